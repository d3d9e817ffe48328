"""A run's offers, ready to be looked up by a customer's state and *context*.

The context is whatever else picks the offers: a planner's stage, an adaptive run's set of candidates, or an
audience and a period.
"""

from dataclasses import dataclass, field
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.warehouse.history import Run

Candidates = tuple[str, ...]


def _no_rows() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Audiences:
    names: list[str] = field(default_factory=list)  # the largest first
    decide: bool = False  # whether offers vary by them
    members: pa.Table | None = None  # customer and audience
    learned: bool = False  # whether they are a fit's latent segments


@dataclass(frozen=True, eq=False)
class OfferIndex:
    """An offer's key is `context * len(states) + state`. With only the states, there are no offers."""

    states: list[str]
    is_live: Bools
    offer_key: Ints = field(default_factory=_no_rows)  # sorted
    offer_action: pa.Array = field(default_factory=lambda: pa.array([], pa.string()))
    offer_amount: Floats = field(default_factory=lambda: np.zeros(0))
    horizon: int = 1
    periods: int = 0  # where offers vary by them
    audiences: Audiences = field(default_factory=Audiences)
    segments: frozenset[str] = frozenset()
    sets: list[Candidates] = field(default_factory=list)  # of an adaptive run; a customer starts in the first
    covered: Ints = field(default_factory=_no_rows)  # the keys of its controller

    def key(self, context: Ints, state: Ints) -> Ints:
        return context * len(self.states) + state


def select(
    connection: duckdb.DuckDBPyConnection, run_id: str, columns: str, view: str, order: str = "ALL"
) -> list[tuple[Any, ...]]:
    query = f"SELECT {columns} FROM {view} WHERE run_id = ? ORDER BY {order}"
    return connection.execute(query, [run_id]).fetchall()


def read_offers(connection: duckdb.DuckDBPyConnection, run: Run) -> OfferIndex:
    own = connection, run.run_id
    columns = "horizon, start_candidates, CASE WHEN by_period THEN periods ELSE 0 END, by_audience"
    ((horizon, start, periods, by_audience),) = select(*own, columns, "run_history")
    states = select(*own, "state, is_live", "history.states")
    covered = select(*own, "DISTINCT candidates, state", "history.controller")
    offers = select(
        *own, "coalesce(stage, period), candidates, audience, state, action, amount", "history.offers"
    )
    audiences = _read_audiences(connection, run, bool(by_audience))
    named: list[list[str]] = [] if start is None else [start, [], *(candidates for candidates, _ in covered)]
    sets = {members: index for index, members in enumerate(dict.fromkeys(map(tuple, named)))}
    numbers = {state: index for index, (state, _) in enumerate(states)}
    blocks = {name: index * max(periods, 1) for index, name in enumerate(audiences.names)}

    def key(time: int | None, candidates: list[str] | None, audience: str | None, state: str) -> int:
        context = (time or 1) - 1 if candidates is None else sets[tuple(candidates)]
        return (context + (0 if audience is None else blocks[audience])) * len(states) + numbers[state]

    offers.sort(key=lambda offer: key(*offer[:4]))
    return OfferIndex(
        list(numbers),
        np.array([is_live for _, is_live in states]),
        np.array([key(*offer[:4]) for offer in offers], dtype=np.int64),
        pa.array([action for *_, action, _ in offers], pa.string()),
        np.array([amount for *_, amount in offers], dtype=float),
        horizon,
        periods,
        audiences,
        frozenset(name for (name,) in select(*own, "segment", "history.outcomes")),
        list(sets),
        np.array([key(None, candidates, None, state) for candidates, state in covered], dtype=np.int64),
    )


def _read_audiences(connection: duckdb.DuckDBPyConnection, run: Run, decide: bool) -> Audiences:
    rows = select(connection, run.run_id, "audience", "history.audiences", "share DESC, audience")
    if len(rows) < 2 and not decide:
        return Audiences()
    source = "FROM history.members WHERE run_id = ? AND audience IS NOT NULL"
    members = connection.sql(f"SELECT customer, audience {source}", params=[run.run_id]).to_arrow_table()
    ((learned,),) = connection.execute(f"SELECT min(probability) < 1 {source}", [run.run_id]).fetchall()
    return Audiences([name for (name,) in rows], decide, members if len(members) else None, bool(learned))
