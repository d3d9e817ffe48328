"""An export read back with its customers' outcomes: one row for each customer who was assigned."""

import contextlib
from dataclasses import dataclass
from datetime import date
from enum import IntEnum
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.faults import listed, quoted, refusal
from bmp_core.tables import UNKNOWN, Labels, Table, TableSettings, read_table
from bmp_core.warehouse.export.customers import without_forgotten
from bmp_core.warehouse.export.files import by_row, unguarded, write_batches
from bmp_core.warehouse.export.groups import STATUSES, CustomerStatus
from bmp_core.warehouse.forgotten import Forgotten


class Arm(IntEnum):
    TREATED = 0  # whether or not their state had an offer
    HELD_OUT = 1
    EXPLORING = 2


@dataclass(frozen=True, eq=False)
class Assignments:
    """What the first export that lists each customer says."""

    customers: pa.Array
    arm: Ints
    amount: Floats  # the largest of the customer's offers
    audience: Labels | None
    run: Labels | None
    switched: int  # customers whom a later export puts in another arm

    @property
    def has_both_arms(self) -> bool:
        return 0 < int((self.arm == Arm.HELD_OUT).sum()) < len(self.arm)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """In the order of the assignments. A customer with several rows converts if any does."""

    reported: Bools
    converted: Bools
    revenue: Floats | None
    spend: Floats | None
    repeated: int  # customers with several rows
    unmatched: int  # customers who are not in the export


def read_assignments(source: str | Path, settings: TableSettings, forgotten: Forgotten) -> Assignments:
    """`source` is one export, or a glob of those of several nights."""
    as_written = settings.model_copy(update={"decimal": settings.decimal or "."})
    table = read_table(source, ("customer", "status", "amount"), ("audience", "run_id"), settings=as_written)
    table = without_forgotten(table, forgotten)
    customer, statuses = _customers(table), table.labels("status")
    status = statuses.positions_in(STATUSES)
    table.reject(
        (status == UNKNOWN) & (statuses.codes != UNKNOWN),
        lambda row: f"status {quoted(statuses.name(row))} is none of {listed(STATUSES)}",
    )
    amount = table.numbers("amount", blank=0.0)
    audience, run = (
        table.labels(key, blank=True) if key in table else None for key in ("audience", "run_id")
    )
    table.faults.check()

    arm = np.select(
        [status == CustomerStatus.HOLDOUT, status == CustomerStatus.EXPLORE], [Arm.HELD_OUT, Arm.EXPLORING]
    )
    # A run's id begins with its day, so the ids sort by time.
    night = np.zeros(len(table), np.int64) if run is None else run.positions_in(sorted(run.names))
    order = np.lexsort((night, customer.codes))
    first = order[np.diff(customer.codes[order], prepend=-1) > 0]
    largest = np.zeros(len(first))
    np.maximum.at(largest, customer.codes, amount * (night == night[first][customer.codes]))
    audience, run = (each and Labels(each.values, each.codes[first]) for each in (audience, run))
    switched = len(np.unique(customer.codes[arm != arm[first][customer.codes]]))
    return Assignments(customer.values, arm[first], largest, audience, run, switched)


def read_outcomes(
    source: str | Path, customers: pa.Array, settings: TableSettings, forgotten: Forgotten
) -> Outcomes:
    table = read_table(source, ("customer", "converted"), ("revenue", "spend"), settings=settings)
    table = without_forgotten(table, forgotten)
    table = table.take(np.flatnonzero(table.labels("converted", blank=True).codes != UNKNOWN), table.faults)
    names, converted = _customers(table), table.flags("converted")
    amounts = [table.numbers(key, blank=0.0) if key in table else None for key in ("revenue", "spend")]
    table.faults.check()

    position = pc.index_in(names.values, customers).fill_null(UNKNOWN).to_numpy()
    customer = position[names.codes]
    if not (known := customer != UNKNOWN).any():
        example = listed(customers[:2].to_pylist())
        raise refusal(table.name, f"has an outcome for none of the export's customers, such as {example}")

    def total(values: Floats | Bools) -> Floats:
        return np.bincount(customer[known], values[known], len(customers)).astype(float)

    rows = total(known)
    revenue, spend = (None if values is None else total(values) for values in amounts)
    repeated, unmatched = int((rows > 1).sum()), int((position == UNKNOWN).sum())
    return Outcomes(rows > 0, total(converted) > 0, revenue, spend, repeated, unmatched)


def lists_only_converts(outcomes: Outcomes) -> bool:
    """As a table of orders does. Then a customer with no row is known not to have converted."""
    return bool((outcomes.reported == outcomes.converted).all())


def write_responses(assignments: Assignments, outcomes: Outcomes, output: Path) -> int:
    """A table for `customers.responses`, of the customers whose outcome is known. Gives their number."""
    columns = {
        "customer": assignments.customers.cast(pa.string()),
        "offer": assignments.amount,
        "converted": outcomes.converted,
    }
    if (audience := assignments.audience) is not None:
        columns["audience"] = by_row(audience.values, audience.codes)
    if (run := assignments.run) is not None:
        with contextlib.suppress(ValueError):  # an id that bmp did not write
            days = pa.array([date.fromisoformat(name[:10]) for name in run.names], pa.date32())
            columns["date"] = by_row(days, run.codes)
    table = pa.table(columns).filter(outcomes.reported | lists_only_converts(outcomes))
    write_batches(iter([table]), output)
    return len(table)


def _customers(table: Table) -> Labels:
    """Either table may have been through a CSV export, and so have guarded names."""
    labels = table.labels("customer")
    plain = pc.dictionary_encode(unguarded(labels.values))
    return Labels(
        plain.dictionary, np.append(plain.indices.to_numpy().astype(np.int64), UNKNOWN)[labels.codes]
    )
