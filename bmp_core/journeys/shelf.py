"""The products that a customer chooses among, and what their prices allow."""

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.estimation.shelf import PRICE, Shelf, product_term
from bmp_core.journeys.journey import Features


def shelf_caps(features: Features) -> Floats | None:
    """No offer exceeds the price of what is bought. A pair that buys nothing has no cap."""
    if PRICE not in features.names:
        return None
    prices = features.values[:, features.names.index(PRICE)]
    return np.where(prices > 0, prices, np.inf)


def seen_discounts(features: Features, shelf: Shelf) -> Floats | None:
    """How far each pair's price can fall and still have been charged; infinite if it buys no product."""
    if PRICE not in features.names:
        return None
    floor = np.zeros(len(features.values))
    for product, lowest in zip(shelf.products, shelf.lowest_prices, strict=True):
        if (term := product_term(product)) in features.names:
            floor += lowest * features.values[:, features.names.index(term)]
    return np.where(floor > 0, features.values[:, features.names.index(PRICE)] - floor, np.inf)
