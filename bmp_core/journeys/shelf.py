"""The products that a customer chooses among, and what their prices allow."""

from dataclasses import dataclass

import numpy as np

from bmp_core.inputs.tables import column_name
from bmp_core.journeys.journey import Features
from bmp_core.model.arrays import Floats

PRICE = "price"
LOYALTY = "loyalty"


def product_term(product: str) -> str:
    """The feature that is 1 for buying this product, spelled as a table's header would be."""
    return column_name(f"product {product}")


@dataclass(frozen=True, eq=False)
class Shelf:
    """What purchases say of the products today."""

    products: tuple[str, ...]
    terms: dict[str, Floats]  # each product's price and covariates
    loyalty: bool  # whether having been bought last is a feature
    lowest_prices: Floats  # ever charged
    last_bought: Floats  # the number of customers whose last purchase each product is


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
