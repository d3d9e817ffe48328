"""The table of customers: who is where, and who is held out."""

import json
import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bmp_core.base.arrays import Ints
from bmp_core.base.faults import Faults, quoted, suggestion
from bmp_core.tables import UNKNOWN, Labels, Table, TableSettings, read_table
from bmp_core.warehouse.catalog import open_duckdb
from bmp_core.warehouse.export.places import Candidates, Places

logger = logging.getLogger(__name__)

Lots = NDArray[np.uint64]
_BATCH = 2**19


@dataclass(frozen=True, eq=False)
class Customers:
    names: pa.Array
    states: Labels
    context: Ints
    place: Ints  # UNKNOWN where the run does not know the state
    lots: Lots


def read_customers(
    source: str | Path, campaign: str, places: Places, settings: TableSettings, *, keep_unknown: bool
) -> Customers:
    optional = ("candidates",) if places.sets else ("stage",) if places.horizon > 1 else ()
    table = read_table(source, ("customer", "state"), optional, empty=True, settings=settings)
    states = table.labels("state")
    state = states.positions_in(places.states)
    _name_unknown_states(table, states, state, places, keep=keep_unknown)
    context = _sets(table, places, state) if places.sets else _stages(table, places.horizon)
    names = table.text("customer")
    lots = draw_lots(campaign, names)
    _reject_repeats(table, lots)
    table.faults.check()
    for warning in table.faults.warnings:
        logger.warning("%s", warning)
    place = np.where(state == UNKNOWN, UNKNOWN, places.number(context, state))
    return Customers(names, states, context, place, lots)


def draw_lots(campaign: str, names: pa.Array) -> Lots:
    """A number for each customer that depends on nothing but its name and the campaign's.

    Holdout groups are cut from it, so it must never change.
    """
    lots = np.empty(len(names), dtype=np.uint64)
    with open_duckdb() as connection:
        for first in range(0, len(names), _BATCH):
            connection.register("customers", pa.table({"customer": names[first : first + _BATCH]}))
            query = "SELECT ('0x' || left(md5(? || ':' || customer), 16))::UBIGINT AS lot FROM customers"
            lots[first : first + _BATCH] = connection.execute(query, [campaign]).fetchnumpy()["lot"]
    return lots


def _reject_repeats(table: Table, lots: Lots) -> None:
    """Equal names have equal lots, and sorting those takes far less memory than hashing the names."""
    ordered = np.sort(lots)
    if not (ordered[1:] == ordered[:-1]).any():
        return
    rows = np.flatnonzero(np.isin(lots, ordered[1:][ordered[1:] == ordered[:-1]]))
    suspects = table.take(rows, table.faults)
    codes = suspects.labels("customer", blank=True).codes
    _, first, group = np.unique(codes, return_index=True, return_inverse=True)

    def cause(row: int) -> str:
        file, number = suspects.where(first[group[row]])
        earlier = f"row {number}" if file == suspects.where(row)[0] else f"{file}, row {number}"
        return f"customer {quoted(suspects.cell('customer', row))} is also in {earlier}; give each one row"

    suspects.reject((first[group] != np.arange(len(rows))) & (codes != UNKNOWN), cause)


def _name_unknown_states(table: Table, states: Labels, state: Ints, places: Places, *, keep: bool) -> None:
    rows = np.flatnonzero((state == UNKNOWN) & (states.codes != UNKNOWN))
    _, first, counts = np.unique(states.codes[rows], return_index=True, return_counts=True)
    customers = dict(zip(rows[first].tolist(), counts.tolist(), strict=True))

    def cause(row: int) -> str:
        name, count = states.name(row), customers[row]
        rows = f" (in {count:,} rows)" if count > 1 else ""
        return f"state {quoted(name)}{rows} is not in the journey{suggestion(name, places.states)}"

    noted = table.take(None, Faults()) if keep else table
    noted.reject(rows[first], cause)
    if keep:
        table.faults.warnings += map(str, noted.faults.found)
    elif customers:
        table.faults.add("--keep-unknown", "would list such customers with no offer")


def _stages(table: Table, horizon: int) -> Ints:
    if "stage" not in table:
        return np.zeros(len(table), dtype=np.int64)
    stage = table.numbers("stage", blank=1)
    known = np.isin(stage, np.arange(1, horizon + 1))
    table.reject(
        ~known & ~np.isnan(stage),
        lambda row: f"stage {quoted(table.cell('stage', row))} is not a whole number from 1 to {horizon}",
    )
    return np.where(known, stage - 1, 0).astype(np.int64)


def _sets(table: Table, places: Places, state: Ints) -> Ints:
    """Candidates that the controller never has in the customer's state fall back on the empty set."""
    numbers = {members: index for index, members in enumerate(places.sets)}
    context = np.zeros(len(table), dtype=np.int64)
    if "candidates" in table:
        cells = table.labels("candidates", blank=True)
        parsed = [_parse_set(text, places.segments) for text in cells.names]
        example = json.dumps(sorted(places.segments)[:2])
        table.reject(
            np.array([*(members is None for members in parsed), False])[cells.codes],
            lambda row: f"candidates {quoted(cells.name(row))} is not a list of segments such as {example}",
        )
        context = np.array([*(numbers.get(members or (), UNKNOWN) for members in parsed), 0])[cells.codes]
    going = (state != UNKNOWN) & places.is_live[state]
    astray = going & ~np.isin(places.number(context, state), places.covered) & (context != numbers[()])
    if astray.any():
        file, row = table.where(int(astray.argmax()))
        table.faults.warn(
            f"{file}, row {row} ({astray.sum():,} in all): this run never has these candidates in this "
            "state, so the customer gets the offers of the empty set"
        )
    return np.where(astray | (context == UNKNOWN), numbers[()], context)


def _parse_set(text: str, segments: frozenset[str]) -> Candidates | None:
    try:
        members = json.loads(text)
        known = isinstance(members, list) and segments.issuperset(members)
    except (ValueError, TypeError, RecursionError):
        return None
    return tuple(sorted(set(members))) if known else None
