"""From a table of responses to a trial."""

from datetime import date

import numpy as np

from bmp_core.base import limits
from bmp_core.base.arrays import Ints
from bmp_core.base.faults import quoted, refusal
from bmp_core.estimation.offers import EXPLORE
from bmp_core.estimation.responses.responses import Responses
from bmp_core.estimation.rows import amounts, free_name, in_order, one_of, usage
from bmp_core.estimation.settings import FitSettings
from bmp_core.tables import UNKNOWN, Table
from bmp_core.tables.dates import Days
from bmp_core.tables.lookup import rows_by_key

DATE, AUDIENCE = "date", "audience"


def read_responses(table: Table, settings: FitSettings, until: date) -> Responses:
    """Rows after `until` are not looked at, but for their dates. Raises if the table's faults hold any."""
    column = one_of(table, "offer", "amount", "what each person was offered, and 0 for nothing")
    if DATE in table:
        table, _ = table.until(DATE, until)
    rows = len(table)
    table, unused = _complete(table, column)
    customers, customer = in_order(table.labels("customer"))
    audiences, audience = _audiences(table)
    offer, converted = amounts(table, column), table.flags("converted")
    day = table.dates(DATE) if DATE in table else None
    table.faults.check()

    kept = _distinct(table, customer, day, np.column_stack([audience, offer, converted]))
    table.faults.assume(
        usage(table.title, "rows", rows, unused | {"that repeat another": len(table) - len(kept)})
    )
    responses = Responses(
        table.title, customers, audiences, customer, audience, offer, converted, day, settings
    ).subset(kept)
    _check(responses, table)
    table.faults.check()
    return responses


def _complete(table: Table, column: str) -> tuple[Table, dict[str, int]]:
    """An empty cell is neither a refusal nor an offer of nothing."""
    no_outcome = table.labels("converted", blank=True).codes == UNKNOWN
    no_offer = (table.labels(column, blank=True).codes == UNKNOWN) & ~no_outcome
    if no_outcome.any():
        table.faults.warn(
            f"{table.title}: converted is empty in {no_outcome.sum():,} rows, which are left out. "
            "If those people did not convert, write 0, or the conversion is overstated."
        )
    if no_offer.any():
        table.faults.warn(
            f"{table.title}: {column} is empty in {no_offer.sum():,} rows, which are left out. "
            "If those people were offered nothing, write 0."
        )
    if (no_outcome | no_offer).all():
        raise refusal(table.title, f"no row has both {column} and converted")
    unused = {"with no outcome": int(no_outcome.sum()), "with an empty offer": int(no_offer.sum())}
    return table.take(np.flatnonzero(~no_outcome & ~no_offer), table.faults), unused


def _audiences(table: Table) -> tuple[tuple[str, ...], Ints]:
    names, audience = in_order(table.labels(AUDIENCE, blank=True)) if AUDIENCE in table else ((), None)
    if audience is None or not names:
        return ("all",), np.zeros(len(table), dtype=np.int64)
    limits.check_limit(table.title, len(names), limits.AUDIENCES, "audiences")
    if (blank := audience == UNKNOWN).any():
        names, audience = (*names, free_name("unlabelled", names)), np.where(blank, len(names), audience)
        table.faults.assume(f"{table.title}: {blank.sum():,} rows with no audience form {quoted(names[-1])}.")
    return names, audience


def _distinct(table: Table, customer: Ints, day: Days | None, values: np.ndarray) -> Ints:
    """One row for each customer and date, in that order."""
    days = np.zeros_like(customer) if day is None else (day - day.min()).astype(np.int64)
    distinct, first, key = np.unique(
        customer * (days.max() + 1) + days, return_index=True, return_inverse=True
    )
    hint = " on one date" if day is not None else " (a column 'date' would tell two apart)"
    return rows_by_key(
        table,
        key,
        len(distinct),
        values,
        lambda key: f"the response of customer {quoted(table.cell('customer', first[key]))}{hint}",
    )


def _check(responses: Responses, table: Table) -> None:
    faults, place, settings = table.faults, table.title, responses.settings
    if len(np.unique(responses.offer)) < 2:
        cause = f"everyone was offered {responses.offer[0]:g}, so the effect of money cannot be measured"
        faults.add(place, f"{cause}; {EXPLORE}")
    elif settings.any_offer and not responses.tells_any_offer:
        cause = "needs some people who were offered nothing, and at least two amounts for the others"
        faults.add("fit.any_offer", cause)
    elif responses.offer.min() > 0:
        faults.warn(
            f"{place}: everyone was offered something, so the conversion with no offer, and any gain over "
            "it, is extrapolated. Leave some people without an offer."
        )
    if settings.segments is not None:
        faults.add("fit.segments (--segments)", f"cannot be set: the segments are the audiences of {place}")
