"""The table of customers: who is where, and which of a run's offers are theirs."""

import json
import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bmp_core.base.arrays import Bools, Hashes, Ints
from bmp_core.base.faults import Faults, listed, quoted, suggestion
from bmp_core.base.text import printable
from bmp_core.tables import UNKNOWN, Labels, Table, TableSettings, read_table
from bmp_core.warehouse.export.files import unguarded
from bmp_core.warehouse.export.groups import hash_customers
from bmp_core.warehouse.export.offers import Audiences, Candidates, OfferIndex
from bmp_core.warehouse.forgotten import Forgotten

logger = logging.getLogger(__name__)

_OVER = np.iinfo(np.int64).max  # a key with no offers, for those whose periods are over


@dataclass(frozen=True, eq=False)
class Customers:
    names: pa.Array
    hashes: Hashes
    states: Labels
    state: Ints  # by the run's numbers; UNKNOWN where it has no such state
    context: Ints  # a stage or a period from 0, or a set
    key: Ints  # of their offers; UNKNOWN where the run has no such state or audience
    audiences: Labels | None


def read_customers(
    source: str | Path,
    campaign: str,
    offers: OfferIndex,
    settings: TableSettings,
    forgotten: Forgotten,
    *,
    keep_unknown: bool,
    any_audience: bool,
) -> Customers:
    """With `any_audience`, a column of audiences is read even if the run has none."""
    wanted = {
        "candidates": offers.sets,
        "stage": offers.horizon > 1 and not offers.sets,
        "period": offers.periods,
        "audience": offers.audiences.names or any_audience,
    }
    optional = [column for column, is_wanted in wanted.items() if is_wanted]
    table = read_table(source, ("customer", "state"), optional, empty=True, settings=settings)
    table = without_forgotten(table, forgotten)
    unknown, states, names = _Unknown(table, keep_unknown), table.labels("state"), table.text("customer")
    state = states.positions_in(offers.states)
    unknown.labels("state", states, state == UNKNOWN, "in the journey", offers.states)
    active = (state != UNKNOWN) & offers.is_live[state]
    if offers.sets:
        context = _sets(table, offers, state, active)
    elif offers.periods:
        context = _periods(unknown, offers.periods, active)
    else:
        context = _counted(table, "stage", offers.horizon, f"from 1 to {offers.horizon}")
    key = np.where(state == UNKNOWN, UNKNOWN, offers.key(context, state))

    audiences = None
    if offers.audiences.names or "audience" in table:
        audiences = _find_audiences(table, names, offers.audiences, active)
        if offers.audiences.decide:
            key = _by_audience(unknown, offers, audiences, key, active)
    if offers.periods:
        key[(context >= offers.periods) & (key != UNKNOWN)] = _OVER
    hashes = hash_customers(campaign, names)
    _reject_repeats(table, hashes)
    table.faults.check()
    for warning in table.faults.warnings:
        logger.warning("%s", warning)
    return Customers(names, hashes, states, state, context, key, audiences)


def without_forgotten(table: Table, forgotten: Forgotten) -> Table:
    """Before any fault can quote them."""
    if not forgotten:
        return table
    names = table.text("customer")
    gone = forgotten.among(names) | forgotten.among(unguarded(names))
    if gone.any():
        logger.warning(
            "%s: left out %s rows of forgotten customers", printable(table.name), f"{gone.sum():,}"
        )
    return table.take(np.flatnonzero(~gone), table.faults)


@dataclass(frozen=True)
class _Unknown:
    """Rows that the run has no offers for: faults, or with `keep` warnings."""

    table: Table
    keep: bool

    def labels(self, column: str, labels: Labels, unknown: Bools, where: str, known: list[str]) -> None:
        def cause(row: int, count: str) -> str:
            name = labels.name(row)
            return f"{column} {quoted(name)}{count} is not {where}{suggestion(name, known)}"

        self.rows(unknown & (labels.codes != UNKNOWN), labels.codes, cause)

    def rows(self, unknown: Bools, kinds: Ints, cause: Callable[[int, str], str]) -> None:
        """Each kind is named once, at its first row. `cause` gets that row, and the count in words."""
        rows = np.flatnonzero(unknown)
        _, first, counts = np.unique(kinds[rows], return_index=True, return_counts=True)
        alike = dict(zip(rows[first].tolist(), counts.tolist(), strict=True))
        noted = self.table.take(None, Faults()) if self.keep else self.table
        noted.reject(rows[first], lambda row: cause(row, f" (in {alike[row]:,} rows)" * (alike[row] > 1)))
        if self.keep:
            self.table.faults.warnings += map(str, noted.faults.found)
        elif alike:
            self.table.faults.add("--keep-unknown", "would list such customers with no offer")


def _find_audiences(table: Table, names: pa.Array, audiences: Audiences, active: Bools) -> Labels:
    """The run's own audiences have the first codes. `active` marks those whose journey is not over."""
    labels, codes = list(audiences.names), np.full(len(table), UNKNOWN)
    if "audience" in table:
        given = table.labels("audience", blank=True)
        labels = list(dict.fromkeys([*labels, *given.names]))
        codes = given.positions_in(labels)
    if (members := audiences.members) is not None:
        found = pc.index_in(names, members["customer"].cast(names.type))
        own = pc.index_in(members["audience"].take(found), pa.array(labels, pa.string()))
        codes = np.where(codes == UNKNOWN, own.fill_null(UNKNOWN).to_numpy(), codes)
    if audiences.decide and (audiences.learned or len(audiences.names) == 1):
        # With no behaviour to go by, the likeliest segment is the largest.
        if (unseen := int(((codes == UNKNOWN) & active).sum())) and len(audiences.names) > 1:
            table.faults.warn(
                f"{table.name}: the fit has not seen {unseen:,} of the customers, who get the offers of "
                f"the largest audience, {quoted(labels[0])}"
            )
        codes[codes == UNKNOWN] = 0
    return Labels(pa.array(labels, pa.large_string()), codes)


def _by_audience(unknown: _Unknown, offers: OfferIndex, audiences: Labels, key: Ints, active: Bools) -> Ints:
    names, codes = offers.audiences.names, audiences.codes
    unknown.labels("audience", audiences, active & (codes >= len(names)), "one of the run's", names)
    lacking = f"has no audience, and the offers vary by it; give a column audience of {listed(sorted(names))}"
    unknown.rows(active & (codes == UNKNOWN), codes, lambda _, count: f"the customer{count} {lacking}")
    known = (codes != UNKNOWN) & (codes < len(names))
    moved = key + codes * known * max(offers.periods, 1) * len(offers.states)
    return np.where((key == UNKNOWN) | (active & ~known), UNKNOWN, moved)


def _periods(unknown: _Unknown, periods: int, active: Bools) -> Ints:
    period = _counted(unknown.table, "period", 10**9, "from 1")
    after = f"is after the campaign's last, {periods}"
    unknown.rows(
        active & (period >= periods), period, lambda row, count: f"period {period[row] + 1}{count} {after}"
    )
    return period


def _counted(table: Table, column: str, most: int, span: str) -> Ints:
    """A column that counts from 1, as counted from 0."""
    if column not in table:
        return np.zeros(len(table), dtype=np.int64)
    number = table.numbers(column, blank=1)
    known = (number >= 1) & (number <= most) & (number == np.floor(number))
    table.reject(
        ~known & ~np.isnan(number),
        lambda row: f"{column} {quoted(table.cell(column, row))} is not a whole number {span}",
    )
    return np.where(known, number - 1, 0).astype(np.int64)


def _reject_repeats(table: Table, hashes: Hashes) -> None:
    """Equal names have equal hashes, and sorting those takes far less memory than hashing the names."""
    ordered = np.sort(hashes)
    if not (ordered[1:] == ordered[:-1]).any():
        return
    rows = np.flatnonzero(np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]]))
    suspects = table.take(rows, table.faults)
    codes = suspects.labels("customer", blank=True).codes
    _, first, group = np.unique(codes, return_index=True, return_inverse=True)

    def cause(row: int) -> str:
        file, number = suspects.where(first[group[row]])
        earlier = f"row {number}" if file == suspects.where(row)[0] else f"{file}, row {number}"
        return f"customer {quoted(suspects.cell('customer', row))} is also in {earlier}; give each one row"

    suspects.reject((first[group] != np.arange(len(rows))) & (codes != UNKNOWN), cause)


def _sets(table: Table, offers: OfferIndex, state: Ints, active: Bools) -> Ints:
    """Candidates that the controller never has in the customer's state fall back on the empty set."""
    numbers = {members: index for index, members in enumerate(offers.sets)}
    context = np.zeros(len(table), dtype=np.int64)
    if "candidates" in table:
        cells = table.labels("candidates", blank=True)
        parsed = [_parse_set(text, offers.segments) for text in cells.names]
        example = json.dumps(sorted(offers.segments)[:2])
        table.reject(
            np.array([*(members is None for members in parsed), False])[cells.codes],
            lambda row: f"candidates {quoted(cells.name(row))} is not a list of segments such as {example}",
        )
        context = np.array([*(numbers.get(members or (), UNKNOWN) for members in parsed), 0])[cells.codes]
    uncovered = active & ~np.isin(offers.key(context, state), offers.covered) & (context != numbers[()])
    if uncovered.any():
        file, row = table.where(int(uncovered.argmax()))
        table.faults.warn(
            f"{file}, row {row} ({uncovered.sum():,} in all): this run never has these candidates in this "
            "state, so the customer gets the offers of the empty set"
        )
    return np.where(uncovered | (context == UNKNOWN), numbers[()], context)


def _parse_set(text: str, segments: frozenset[str]) -> Candidates | None:
    try:
        members = json.loads(text)
        known = isinstance(members, list) and segments.issuperset(members)
    except (ValueError, TypeError, RecursionError):
        return None
    return tuple(sorted(set(members))) if known else None
