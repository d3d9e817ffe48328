"""The products that a customer chooses among, and what their prices allow."""

from collections.abc import Mapping, Sequence

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.base.faults import Faults, quoted
from bmp_core.base.text import figure
from bmp_core.estimation.shelf import PRICE, Shelf, product_term
from bmp_core.journeys.journey import Features


def explain_shelf(
    shelf: Shelf | None, products: Sequence[str], given: Mapping[str, float], faults: Faults
) -> None:
    """Say which prices and covariates the journey assumes, and doubt those that may not hold today."""
    if names := [name for name in products if name in given]:
        faults.assume(f"Shelf prices, from journey.prices: {_by_product(given, names)}.")
    if shelf is None:
        return
    terms = {term: dict(zip(shelf.products, values, strict=True)) for term, values in shelf.terms.items()}
    if found := [name for name in products if name not in given]:
        faults.assume(f"Shelf prices, {shelf.basis}: {_by_product(terms[PRICE], found)}.")
    if covariates := [_covariate(term, values, products) for term, values in terms.items() if term != PRICE]:
        faults.assume(f"On the shelf: {'; '.join(covariates)}.")
    for name in found:
        price = f"journey: the shelf price of {quoted(name)}, {figure(terms[PRICE][name])},"
        if name in shelf.delisted:
            faults.warn(
                f"{price} is of {shelf.delisted[name]}, when it was last on offer; set journey.prices."
            )
        elif name in shelf.usual_prices:
            faults.warn(
                f"{price} is that of its last week, and may be a promotion's: it is usually "
                f"{figure(shelf.usual_prices[name])}. Set journey.prices to the price that will hold."
            )


def _by_product(values: Mapping[str, float], names: Sequence[str]) -> str:
    return ", ".join(f"{name} {figure(values[name])}" for name in names)


def _covariate(term: str, values: Mapping[str, float], products: Sequence[str]) -> str:
    if len({values[name] for name in products}) == 1:
        return f"{term} is {figure(values[products[0]])} for all"
    return f"{term} is {_by_product(values, products)}"


def shelf_caps(features: Features) -> Floats | None:
    """No offer exceeds the price of what is bought. A pair that buys nothing has no cap."""
    if PRICE not in features.names:
        return None
    prices = features.column(PRICE)
    return np.where(prices > 0, prices, np.inf)


def seen_discounts(features: Features, shelf: Shelf) -> Floats | None:
    """How far each pair's price can fall and still have been charged; infinite if it buys no product."""
    if PRICE not in features.names:
        return None
    floor = np.zeros(len(features.values))
    for product, lowest in zip(shelf.products, shelf.lowest_prices, strict=True):
        if (term := product_term(product)) in features.names:
            floor += lowest * features.column(term)
    return np.where(floor > 0, features.column(PRICE) - floor, np.inf)
