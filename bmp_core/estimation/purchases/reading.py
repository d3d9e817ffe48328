"""From a table of purchases to a panel. The order of the rows leaves no trace."""

from collections import Counter
from collections.abc import Sequence
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bmp_core.base import limits
from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.faults import Faults, listed, quoted
from bmp_core.base.limits import MAX_PRODUCTS
from bmp_core.estimation.panel import Panel
from bmp_core.estimation.rows import run_starts, sorted_labels
from bmp_core.estimation.settings import FitSettings
from bmp_core.estimation.shelf import LOYALTY, PRICE, product_term
from bmp_core.tables import UNKNOWN, Table, column_name
from bmp_core.tables.dates import Days
from bmp_core.tables.extra_columns import account_for

DATE, AVAILABLE = "date", "available"
PURCHASE_COLUMNS = ("customer", "occasion", "product", PRICE, "chosen")
MEMBER_COLUMNS = ("customer", "segment")
MAX_COVARIATES = 100
MAX_VALUES = 250_000_000  # occasions x products x (price and covariates)
_LARGEST = 1e30  # beyond any real figure, and its square is still a number
_EXACT = 2.0**53  # larger whole numbers share their floats
_NO_ORDER = "is not a number, and with no date column nothing else gives the order of purchases"
# Titles without their spaces, by whether a true cell means that the product could be bought.
_STOCK_TITLES = {
    **dict.fromkeys((AVAILABLE, "isavailable", "availability", "avail", "av", "instock", "isinstock"), True),
    **dict.fromkeys(("unavailable", "isunavailable", "outofstock", "stockout", "oos", "soldout"), False),
}


def read_panel(table: Table, settings: FitSettings, until: date | None = None) -> Panel:
    """Rows after `until` are not looked at, but for their dates. Raises if the table's faults hold any."""
    table, day = table.until(DATE, until, "purchase") if DATE in table else (table, None)
    if (on_offer := _available_rows(table, settings.covariates or ())) is not None:
        marker, rows = on_offer
        table, day = table.take(rows, table.faults).without(marker), None if day is None else day[rows]
    customers, customer = sorted_labels(table.labels("customer"))
    products, product = sorted_labels(table.labels("product"))
    number = _occasion_keys(table, order_matters=settings.loyalty)
    price, chosen = table.numbers(PRICE), table.flags("chosen")
    table.reject(price < 0, lambda row: f"price {table.cell(PRICE, row)} is negative")
    covariates, values = _covariates(table, settings)
    terms, columns = (PRICE, *covariates), (price, *values.T)
    for term, column in zip(terms, columns, strict=True):
        _check_size(table, term, column)
    limits.check_limit(table.title, len(products), MAX_PRODUCTS, "products")
    _check_terms(table, products, covariates, settings)
    table.faults.check()

    occasion, first_row = _number_occasions(customer, number, day)
    shape = (len(terms), len(products), len(first_row))
    limits.check_limit(table.title, int(np.prod(shape)), MAX_VALUES, "values (occasions x products x terms)")
    _check_occasions(table, occasion, first_row, product, chosen)
    table.faults.check()

    grid, offered = np.zeros(shape), np.zeros(shape[1:], dtype=bool)
    cell = product * len(first_row) + occasion
    for layer, column in zip((*grid, offered), (*columns, True), strict=True):
        layer.ravel()[cell] = column
    bought = np.empty(len(first_row), dtype=np.int64)
    bought[occasion[chosen]] = product[chosen]
    days = None if day is None else day[first_row]
    return Panel(table.title, customers, products, terms, grid, offered, bought, customer[first_row], days)


def _available_rows(table: Table, covariates: Sequence[str]) -> tuple[str, Ints] | None:
    """The column that marks rows as unavailable, and the other rows; None if no row is so marked."""
    listed = set(map(column_name, covariates))
    columns = {column.replace("_", ""): column for column in table.others if column not in listed}
    for title in (title for title in _STOCK_TITLES if title in columns):
        column, unchecked = columns[title], table.take(None, Faults())
        # A count of units in stock serves as well as true and false.
        values = (table if title == AVAILABLE else unchecked).features([column])[1][:, 0]
        unavailable = values <= 0 if _STOCK_TITLES[title] else values > 0
        bought = unavailable & unchecked.flags("chosen")
        if title == AVAILABLE:
            table.reject(
                bought, lambda row: f"{quoted(table.cell('product', row))} is chosen, but not available"
            )
        elif bought.any() or unchecked.faults.found:
            continue  # it means something else, such as a wait for delivery
        if (dropped := unavailable & ~bought).any():
            count = np.count_nonzero(dropped)
            table.faults.assume(
                f"{table.name}: {count:,} rows are no options, as {quoted(column)} marks them."
            )
            return column, np.flatnonzero(~dropped)
    return None


def _occasion_keys(table: Table, *, order_matters: bool) -> Floats | Ints:
    """By row: equal for the rows of one occasion, and rising with time within a customer's day."""
    numbers = table.take(None, Faults()).numbers("occasion")
    if (np.abs(numbers) < _EXACT).all():
        return numbers
    labels = table.labels("occasion")
    known = labels.codes != UNKNOWN
    is_text = np.isnan(numbers) & known
    keys = {"length": pc.utf8_length(labels.values), "text": labels.values}  # so that A-9 comes before A-10
    if is_text.any() and DATE in table:
        keys = {"time": _lowest(table.take(None, Faults()).times(DATE).view(np.int64), labels.codes)} | keys
    elif is_text.any() and order_matters:
        table.reject(is_text, lambda row: f"occasion {quoted(labels.name(row))} {_NO_ORDER}")
    elif is_text.any():
        table.faults.warn(
            f"{table.name}: there are no dates, so the occasions' ids are taken for their order."
        )
    elif known.any():
        keys = {"number": _lowest(numbers, labels.codes)} | keys
    order = pc.sort_indices(pa.table(keys), [(key, "ascending") for key in keys]).to_numpy()
    ranks: Ints = np.append(np.argsort(order), UNKNOWN)[labels.codes]
    return ranks


def _lowest(values: Floats | Ints, labels: Ints) -> pa.Array:
    """By label."""
    known = labels != UNKNOWN
    lowest = np.full(labels.max() + 1, values[known].max(initial=0))
    np.minimum.at(lowest, labels[known], values[known])
    return pa.array(lowest)


def _number_occasions(customer: Ints, number: Floats | Ints, day: Days | None) -> tuple[Ints, Ints]:
    """Each row's occasion, counted by customer, date and number, and each occasion's first row."""
    keys = (number, customer) if day is None else (number, day.view(np.int64), customer)
    order = np.lexsort(keys)
    first = run_starts(*(key[order] for key in keys))
    occasion = np.empty(len(order), dtype=np.int64)
    occasion[order] = np.cumsum(first) - 1
    return occasion, order[first]


def _check_occasions(table: Table, occasion: Ints, first_row: Ints, product: Ints, chosen: Bools) -> None:
    def name(row: int) -> str:
        when = f" on {table.cell(DATE, row)}" if DATE in table else ""
        return (
            f"occasion {table.cell('occasion', row)} of customer {quoted(table.cell('customer', row))}{when}"
        )

    rows = np.arange(len(occasion))
    cell = occasion * (product.max() + 1) + product
    first = np.full(cell.max() + 1, len(rows))
    np.minimum.at(first, cell, rows)
    repeated = first[cell] != rows
    table.reject(repeated, lambda row: f"{name(row)} lists {quoted(table.cell('product', row))} twice")

    count = np.bincount(occasion[chosen & ~repeated], minlength=len(first_row))
    unchosen = np.bincount(occasion[chosen], minlength=len(first_row)) == 0
    table.reject(np.sort(first_row[unchosen]), lambda row: f"{name(row)} has no chosen row; it needs one")
    table.reject(
        np.sort(first_row[count > 1]),
        lambda row: (
            f"{name(row)} has {count[occasion[row]]} chosen rows; give each purchase its own occasion"
        ),
    )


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
