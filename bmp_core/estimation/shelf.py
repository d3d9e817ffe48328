"""The products that a customer chooses among, and the names of their terms."""

from dataclasses import dataclass, field
from datetime import date

from bmp_core.base.arrays import Floats
from bmp_core.tables import column_name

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
    basis: str = "from the data"  # how the prices were found, for a summary
    delisted: dict[str, date] = field(default_factory=dict)  # the last day of those no longer on offer
    usual_prices: dict[str, float] = field(default_factory=dict)  # of those whose price is a promotion's
