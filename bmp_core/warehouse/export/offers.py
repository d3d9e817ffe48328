"""A run's offers, ready to be looked up by a customer's state and *context*.

The context is whatever else picks the offers: a planner's stage, an adaptive run's set of candidates, or an
audience and a period.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.warehouse.ledger import Ledger
from bmp_core.warehouse.parts import tuples

Candidates = tuple[str, ...]


def _no_rows() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Audiences:
    names: list[str] = field(default_factory=list)  # the largest first
    decide: bool = False  # whether offers vary by them
    members: pa.Table | None = None  # those that have an audience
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


def read_offers(ledger: Ledger, run_id: str) -> OfferIndex:
    run, states = ledger.entry(run_id), ledger.table(run_id, "states").sort_by("state")
    periods = run["periods"] if run["by_period"] else 0
    audiences = _read_audiences(ledger, run_id, bool(run["by_audience"]))
    controller = tuples(ledger.table(run_id, "controller"), "candidates", "state")
    covered = sorted({(tuple(candidates), state) for candidates, state in controller})
    start = run["start_candidates"]
    named = [] if start is None else [tuple(start), (), *(candidates for candidates, _ in covered)]
    sets = {members: index for index, members in enumerate(dict.fromkeys(named))}
    numbers = {state: index for index, state in enumerate(states["state"].to_pylist())}
    blocks = {name: index * max(periods, 1) for index, name in enumerate(audiences.names)}

    def key(state: str, candidates: Sequence[str] | None, time: int | None, audience: str | None) -> int:
        context = (time or 1) - 1 if candidates is None else sets[tuple(candidates)]
        return (context + (0 if audience is None else blocks[audience])) * len(states) + numbers[state]

    offers = ledger.table(run_id, "offers")
    rows = tuples(offers, "state", "candidates", "period" if periods else "stage", "audience")
    offers = offers.append_column("key", pa.array([key(*row) for row in rows], pa.int64()))
    offers = offers.sort_by([("key", "ascending"), ("action", "ascending")])
    return OfferIndex(
        list(numbers),
        states["is_live"].to_numpy(),
        offers["key"].to_numpy(),
        offers["action"].combine_chunks(),
        offers["amount"].to_numpy(),
        run["horizon"],
        periods,
        audiences,
        frozenset(ledger.table(run_id, "outcomes")["segment"].to_pylist()),
        list(sets),
        np.array([key(state, candidates, None, None) for candidates, state in covered], dtype=np.int64),
    )


def _read_audiences(ledger: Ledger, run_id: str, decide: bool) -> Audiences:
    audiences = ledger.table(run_id, "audiences")
    if len(audiences) < 2 and not decide:
        return Audiences()
    names = audiences.sort_by([("share", "descending"), ("audience", "ascending")])["audience"].to_pylist()
    members = ledger.table(run_id, "members")
    members = members.filter(members["audience"].is_valid())
    learned = bool((members["probability"].to_numpy() < 1).any())
    return Audiences(names, decide, members if len(members) else None, learned)
