"""Target leakage: columns that were written after the purchase, and so seem to explain it.

A fit cannot tell them from real causes, so each gets a warning and nothing is changed.
"""

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.faults import Faults, listed, quoted
from bmp_core.estimation.panel import Panel

_FEWEST = 20  # occasions, of which any fewer may agree by chance
_NEARLY_ALWAYS = 0.95
_CHANCE = 1e-5


def warn_of_leakage(panel: Panel, faults: Faults) -> None:
    bought = np.arange(len(panel.products))[:, None] == panel.chosen
    for term, values in zip(panel.terms[1:], panel.values[1:], strict=True):
        for sign, word in ((1, "highest"), (-1, "lowest")):
            if found := _gives_away(sign * values, panel.offered, bought):
                faults.warn(
                    f"{panel.place}: {quoted(term)} may give the purchase away: where one product has the "
                    f"{word}, it is the one bought on {found[0]:,} of {found[1]:,} occasions. If it is known "
                    "only afterwards, list the columns to use without it in fit.covariates (--covariates)."
                )
                break
    lowered = {}
    day = None if panel.day is None else panel.day.view(np.int64) - panel.day.view(np.int64).min()
    for product, name in enumerate(panel.products):
        prices = panel.values[0, product]  # 0 where it was not on offer
        sold, passed = (np.flatnonzero((prices > 0) & rows) for rows in (bought[product], ~bought[product]))
        if not len(passed):
            continue
        count = _below_every_refusal(prices[sold], prices[passed])
        if day is not None:
            count = max(count, _below_the_days_price(prices, day, sold, passed))
        if count:
            lowered[name] = count
    if lowered:
        faults.warn(
            f"{panel.place}: the price of {listed(list(lowered))} is lower only where it was bought, in "
            f"{sum(lowered.values()):,} rows. If 'price' holds what was paid after a coupon, that fakes a "
            "sensitivity to price; give every row the price that was on offer, bought or not."
        )


def _gives_away(values: Floats, offered: Bools, bought: Bools) -> tuple[int, int] | None:
    """How often the one product with the highest value is bought, and of how many such occasions."""
    values = np.where(offered, values, -np.inf)
    highest = values == values.max(axis=0)
    highest &= (highest.sum(axis=0) == 1) & (offered.sum(axis=0) > 1)
    hits, count = np.count_nonzero(highest & bought), np.count_nonzero(highest)
    # A product that nearly everyone buys is no sign.
    expected = highest.sum(axis=1) @ (bought.sum(axis=1) / np.maximum(offered.sum(axis=1), 1))
    telling = count >= _FEWEST and hits >= _NEARLY_ALWAYS * count and hits - expected >= 0.2 * count
    return (int(hits), int(count)) if telling else None


def _below_every_refusal(sold: Floats, passed: Floats) -> int:
    """The purchases below any price at which the product was passed over, if too many to be chance.

    Demand is smooth in the price, so they should be about as frequent as at the prices just above.
    """
    below = sold < passed.min()
    if not (count := int(np.count_nonzero(below))):
        return 0
    above = np.append(sold[~below], passed)
    near = np.quantile(above, min(1, max(count, _FEWEST) / len(above)), method="higher")
    rate = (np.count_nonzero(sold[~below] <= near) + 2) / (np.count_nonzero(above <= near) + 2)
    return count if rate**count < _CHANCE else 0


def _below_the_days_price(prices: Floats, day: Ints, sold: Ints, passed: Ints) -> int:
    """The purchases below a day's one price for all who did not buy, if next to none are above it."""
    days, refused, n_days = day[passed], prices[passed], day.max() + 1
    price = np.zeros(n_days)
    price[days] = refused  # any one of the day's
    compared = np.bincount(days, minlength=n_days) > 1
    uniform = compared & (np.bincount(days, refused != price[days], n_days) == 0)
    if uniform.sum() < _NEARLY_ALWAYS * compared.sum():
        return 0
    gaps = (prices[sold] - price[day[sold]])[uniform[day[sold]]]
    count = int(np.count_nonzero(gaps < 0))
    return count if count >= _FEWEST and count >= _NEARLY_ALWAYS * np.count_nonzero(gaps) else 0
