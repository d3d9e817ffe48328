"""Which products a customer is taken to choose among."""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Bools
from bmp_core.base.faults import Faults, listed, quoted, suggestion
from bmp_core.estimation.orders.lines import Codes, Lines
from bmp_core.estimation.rows import free_name
from bmp_core.estimation.settings import FitSettings
from bmp_core.tables import UNKNOWN

RECENT_DAYS = 28
_FEWEST_LINES = 30  # too few to follow a product's price by, unless they are a good share of all
_GOOD_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Assortment:
    products: tuple[str, ...]  # in sorted order; then `other` and `nothing`, where there are such
    position: Codes  # for each product of the lines, and last for a blank; UNKNOWN if it is none of them
    other: int | None  # stands for all the rare products
    nothing: int | None


def choose_assortment(
    lines: Lines, ours: str | None, named: tuple[str, ...] | None, settings: FitSettings, faults: Faults
) -> Assortment:
    """The `named` products, or else all, with the rare ones folded into one. `ours` is never folded."""
    sold = np.bincount(lines.product + 1, minlength=len(lines.products) + 1)[1:]
    names = [name for name, count in zip(lines.products, sold, strict=True) if count]
    if ours is not None and ours not in names:
        hint = suggestion(ours, names) or f"; there are {listed(names)}"
        faults.add("journey.product", f"{quoted(ours)} is not among the products that were sold{hint}")
    for name in sorted(set(named or ()) - {*names, ours or ""}):
        faults.warn(
            f"journey.products: {quoted(name)} has not been sold, and is left out{suggestion(name, names)}"
        )
    faults.check()

    wanted = set(named or [ours])
    kept = np.array([name in wanted for name in lines.products], dtype=bool) & (sold > 0)
    folded = np.zeros_like(kept)
    if named is None:
        kept = _commonest(lines, kept, settings.max_products)
        folded = ~kept & (sold > 0)
    products = [lines.products[product] for product in np.flatnonzero(kept)]
    position = np.append(np.where(kept, np.cumsum(kept) - 1, UNKNOWN), UNKNOWN).astype(np.int32)
    other = nothing = None
    if folded.any():
        other = position[:-1][folded] = len(products)
        products.append(free_name("other", products))
        faults.assume(
            f"{folded.sum():,} rarer products, with {sold[folded].sum() / sold.sum():.1%} of the lines, "
            f"count as one, {quoted(products[-1])}, at a fixed price (fit.max_products, journey.products)."
        )
    if settings.no_purchase:
        nothing = len(products)
        products.append(free_name("nothing", products))
    return Assortment(tuple(products), position, other, nothing)


def _commonest(lines: Lines, ours: Bools, most: int) -> Bools:
    """By their share of all lines or of the recent ones, so that a launch is soon seen."""
    product, recent = lines.product + 1, lines.day > lines.day.max() - RECENT_DAYS
    sold, lately = (np.bincount(codes, minlength=len(ours) + 1)[1:] for codes in (product, product[recent]))
    share = np.maximum(sold / max(sold.sum(), 1), lately / max(lately.sum(), 1))
    kept = ours | (sold >= min(_FEWEST_LINES, max(1, _GOOD_SHARE * sold.sum())))
    kept[np.lexsort((-share, ~kept, ~ours))[most:]] = False
    return np.asarray(kept)
