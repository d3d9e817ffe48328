"""A run's offers by *place*: a state, in one stage or with one set of candidates."""

from dataclasses import dataclass
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.warehouse.history import Run

Candidates = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Places:
    """Place number `context * len(states) + state`, where the context is a stage from 0, or a set."""

    states: list[str]
    is_live: Bools
    segments: frozenset[str]
    horizon: int
    sets: list[Candidates]  # the first is where a customer starts; none unless the offers are adaptive
    covered: Ints  # the places of an adaptive run's controller
    offer_place: Ints  # sorted
    offer_action: pa.Array
    offer_amount: Floats

    def number(self, context: Ints, state: Ints) -> Ints:
        return context * len(self.states) + state


def read_places(connection: duckdb.DuckDBPyConnection, run: Run) -> Places:
    def select(columns: str, view: str, order: str = "ALL") -> list[tuple[Any, ...]]:
        query = f"SELECT {columns} FROM {view} WHERE run_id = ? ORDER BY {order}"
        return connection.execute(query, [run.run_id]).fetchall()

    ((horizon, start),) = select("horizon, start_candidates", "run_history")
    states = select("state, is_live", "history.states")
    covered = select("DISTINCT candidates, state", "history.controller")
    offers = select("stage, candidates, state, action, amount", "history.offers")
    named: list[list[str]] = [] if start is None else [start, [], *(candidates for candidates, _ in covered)]
    sets = {members: index for index, members in enumerate(dict.fromkeys(map(tuple, named)))}
    numbers = {state: index for index, (state, _) in enumerate(states)}

    def place(stage: int | None, candidates: list[str] | None, state: str) -> int:
        context = (stage or 1) - 1 if candidates is None else sets[tuple(candidates)]
        return context * len(states) + numbers[state]

    offers.sort(key=lambda offer: place(*offer[:3]))
    return Places(
        list(numbers),
        np.array([is_live for _, is_live in states]),
        frozenset(name for (name,) in select("segment", "history.outcomes")),
        horizon,
        list(sets),
        np.array([place(None, *row) for row in covered], dtype=np.int64),
        np.array([place(*offer[:3]) for offer in offers], dtype=np.int64),
        pa.array([action for *_, action, _ in offers], pa.string()),
        np.array([amount for *_, amount in offers], dtype=float),
    )
