"""A journey that is written out, one row for each state, action and next state."""

from typing import Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.faults import quoted
from bmp_core.journeys.journey import Journey, JourneySection, checked_mdp
from bmp_core.tables import UNKNOWN, Table, column_name
from bmp_core.tables.lookup import joint_keys, united
from bmp_core.tables.settings import Label, LabelList, TableSource

# Room for probabilities that were rounded to six digits, and none for a forgotten 1 in 10,000.
SUM_TOLERANCE = 1e-5
SHARED = "; its segment is not read, since all segments share their transitions and differ only in rewards"


class TableJourney(JourneySection):
    kind: Literal["table"] = "table"
    transitions: TableSource
    start: Label
    targets: LabelList = Field(min_length=1)


def table_journey(settings: TableJourney, table: Table) -> Journey:
    states, state, next_state = united(table.labels("state"), table.labels("next_state"))
    actions = table.labels("action")
    pair, first_row = _number_pairs(state, joint_keys(state, actions.codes, len(actions.names)))
    probability = _probabilities(table, pair, first_row)
    # A faulty probability still counts as a way, so that its target is not called unreachable as well.
    moves = (pair != UNKNOWN) & (next_state != UNKNOWN) & (probability != 0)
    transitions = sparse.csr_array(
        (np.nan_to_num(probability[moves], nan=1.0), (pair[moves], next_state[moves])),
        shape=(len(first_row), len(states)),
    )
    mdp = checked_mdp(
        states,
        actions.names,
        state[first_row],
        actions.codes[first_row],
        transitions,
        start=settings.start,
        targets=settings.targets,
        faults=table.faults,
    )
    return Journey(mdp)


def _number_pairs(state: Ints, keys: Ints) -> tuple[Ints, Ints]:
    """Each row's pair and each pair's first row. A state's pairs keep the order of the table."""
    rows = np.flatnonzero(keys != UNKNOWN)
    _, first, inverse = np.unique(keys[rows], return_index=True, return_inverse=True)
    order = np.lexsort((first, state[rows[first]]))
    pair = np.full(len(keys), UNKNOWN)
    pair[rows] = np.argsort(order)[inverse]
    return pair, rows[first[order]]


def _probabilities(table: Table, pair: Ints, first_row: Ints) -> Floats:
    """Each row's probability, scaled so that a pair's sum to exactly 1; NaN where they are faulty."""
    given = "probability" in table
    probability = table.numbers("probability") if given else np.ones(len(table))
    outside = (probability < 0) | (probability > 1 + SUM_TOLERANCE)
    table.reject(outside, lambda row: f"probability {table.cell('probability', row)} is not between 0 and 1")
    probability[outside] = np.nan
    # Shifted by one, so that the first sum takes the rows without a pair.
    sums = np.bincount(pair + 1, probability, len(first_row) + 1)
    wrong = np.abs(sums - 1) > SUM_TOLERANCE

    hint = SHARED if any("segment" in column_name(title) for title in table.unread) else ""

    def cause(row: int) -> str:
        name = f"state {quoted(table.cell('state', row))}, action {quoted(table.cell('action', row))}"
        total = sums[pair[row] + 1]
        if given:
            return f"the probabilities of {name} sum to {total:.8g}, not 1{hint}"
        return f"{name} has {total:.0f} rows, and there is no probability column to share them out{hint}"

    table.reject(np.sort(first_row[wrong[1:]]), cause)
    return np.where(probability == 0, 0, probability / np.where(wrong, np.nan, sums)[pair + 1])
