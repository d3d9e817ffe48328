"""From the tables of purchases and members to a panel and clusters. The order of the rows leaves no trace."""

from collections import Counter
from datetime import date

import numpy as np

from bmp_core.base import limits
from bmp_core.base.arrays import Floats
from bmp_core.base.faults import listed, quoted
from bmp_core.base.limits import MAX_PRODUCTS
from bmp_core.estimation.panel import Clusters, Panel
from bmp_core.estimation.purchases.availability import available_rows
from bmp_core.estimation.purchases.occasions import DATE as DATE
from bmp_core.estimation.purchases.occasions import check_occasions, number_occasions, occasion_numbers
from bmp_core.estimation.rows import in_order
from bmp_core.estimation.settings import FitSettings
from bmp_core.estimation.shelf import LOYALTY, PRICE, product_term
from bmp_core.tables import UNKNOWN, Table, column_name
from bmp_core.tables.dates import Days
from bmp_core.tables.extra_columns import account_for

PURCHASE_COLUMNS = ("customer", "occasion", "product", PRICE, "chosen")
MEMBER_COLUMNS = ("customer", "segment")
MAX_COVARIATES = 100
MAX_VALUES = 250_000_000  # occasions x products x (price and covariates)
_LARGEST = 1e30  # beyond any real figure, and its square is still a number


def read_panel(table: Table, settings: FitSettings, until: date | None = None) -> Panel:
    """Rows after `until` are not looked at, but for their dates. Raises if the table's faults hold any."""
    table, day = _until(table, until)
    if (on_offer := available_rows(table, settings.covariates or ())) is not None:
        marker, rows = on_offer
        table, day = table.take(rows, table.faults).without(marker), None if day is None else day[rows]
    customers, customer = in_order(table.labels("customer"))
    products, product = in_order(table.labels("product"))
    number = occasion_numbers(table, order_matters=settings.loyalty)
    price, chosen = table.numbers(PRICE), table.flags("chosen")
    table.reject(price < 0, lambda row: f"price {table.cell(PRICE, row)} is negative")
    covariates, values = _covariates(table, settings)
    terms, columns = (PRICE, *covariates), (price, *values.T)
    for term, column in zip(terms, columns, strict=True):
        _check_size(table, term, column)
    limits.check_limit(table.title, len(products), MAX_PRODUCTS, "products")
    _check_terms(table, products, covariates, settings)
    table.faults.check()

    occasion, first_row = number_occasions(customer, number, day)
    shape = (len(terms), len(products), len(first_row))
    limits.check_limit(table.title, int(np.prod(shape)), MAX_VALUES, "values (occasions x products x terms)")
    check_occasions(table, occasion, first_row, product, chosen)
    table.faults.check()

    grid, offered = np.zeros(shape), np.zeros(shape[1:], dtype=bool)
    for layer, column in zip(grid, columns, strict=True):
        layer[product, occasion] = column
    offered[product, occasion] = True
    bought = np.empty(len(first_row), dtype=np.int64)
    bought[occasion[chosen]] = product[chosen]
    days = None if day is None else day[first_row]
    return Panel(table.title, customers, products, terms, grid, offered, bought, customer[first_row], days)


def read_clusters(table: Table) -> Clusters:
    """Faults are noted, not raised."""
    customers, customer = in_order(table.labels("customer"))
    names, segment = in_order(table.labels("segment"))
    limits.check_limit(table.title, len(names), limits.SEGMENTS, "segments")
    rows = np.flatnonzero((customer != UNKNOWN) & (segment != UNKNOWN))
    named, at = np.unique(customer[rows], return_index=True)
    first = np.full(len(customers), UNKNOWN)
    first[named] = segment[rows[at]]
    table.reject(
        rows[segment[rows] != first[customer[rows]]],
        lambda row: (
            f"customer {quoted(customers[customer[row]])} is in two segments, "
            f"{quoted(names[first[customer[row]]])} and {quoted(names[segment[row]])}"
        ),
    )
    return Clusters(table.title, names, customers, first)


def _until(table: Table, until: date | None) -> tuple[Table, Days | None]:
    if DATE not in table:
        return table, None
    return table.until(DATE, until, "purchase")


def _covariates(table: Table, settings: FitSettings) -> tuple[tuple[str, ...], Floats]:
    """In the order of their names, so that the order of the columns leaves no trace either."""
    if settings.covariates is None:
        names = sorted(table.numeric_others())
    else:
        names = sorted(set(map(column_name, settings.covariates)) - {PRICE})
        if taken := [name for name in names if name in (*PURCHASE_COLUMNS, DATE)]:
            table.faults.add("fit.covariates", f"{listed(taken)} cannot be a covariate")
        if missing := [name for name in names if name not in table]:
            table.faults.add(
                table.name, f"the header lacks {listed(missing)} of fit.covariates (--covariates)"
            )
        names = [name for name in names if name not in taken + missing]
    limits.check_limit(table.title, len(names), MAX_COVARIATES, "covariates")
    account_for(
        table, names, "covariates", "fit.covariates (--covariates)", chosen=settings.covariates is not None
    )
    return table.features(names)


def _check_size(table: Table, term: str, values: Floats) -> None:
    cause = f"is over the limit of {_LARGEST:g}"
    table.reject(np.abs(values) > _LARGEST, lambda row: f"{quoted(term)} {values[row]:g} {cause}")


def _check_terms(
    table: Table, products: tuple[str, ...], covariates: tuple[str, ...], settings: FitSettings
) -> None:
    """Every coefficient needs a name of its own."""
    if settings.loyalty and LOYALTY in covariates:
        cause = "the column 'loyalty' has the name of the term for the product bought last"
        table.faults.add(table.name, f"{cause}; rename it, or set fit.loyalty = false (--no-loyalty)")
    for term, count in Counter([*map(product_term, products), *covariates]).items():
        alike = listed([product for product in products if product_term(product) == term])
        if count > 1 and term in covariates:
            table.faults.add(table.name, f"the column {quoted(term)} has the name of the term for {alike}")
        elif count > 1:
            table.faults.add(table.name, f"the products {alike} differ only in letter case or spacing")
