"""What every kind of journey is built into, and the checks that they share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import Field
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.faults import Faults, listed, quoted, suggestion
from bmp_core.base.validation import Section
from bmp_core.mdp.graph import reachable
from bmp_core.mdp.process import Mdp
from bmp_core.tables import Table
from bmp_core.tables.extra_columns import account_for

FEATURE_COLUMNS = "customers.feature_columns"


class JourneySection(Section):
    """The keys of `[journey]` that every kind has."""

    reach_tolerance: float = Field(default=0.0, ge=0, lt=1)


class Features(NamedTuple):
    """What a customer gets from each pair, in the units that its weights put a price on."""

    names: tuple[str, ...]
    values: Floats  # pairs x features

    def column(self, name: str) -> Floats:
        return self.values[:, self.names.index(name)]


@dataclass(frozen=True, eq=False)
class Journey:
    mdp: Mdp
    features: Features | None = None  # where the journey brings its own
    ours: Bools | None = None  # the pairs that can carry an offer, such as those that buy our product
    after_buying: Mapping[str, int] | None = None  # the start that follows each product, where it is drawn
    drawn_start: bool = False  # whether the start's one action is no choice, but draws the first state

    @property
    def own_caps(self) -> Floats | None:
        """0 on every pair that is not ours."""
        return None if self.ours is None else np.where(self.ours, np.inf, 0.0)


def certain_moves(next_states: Ints, n_states: int) -> sparse.csr_array:
    pairs = len(next_states)
    return sparse.csr_array((np.ones(pairs), next_states, np.arange(pairs + 1)), shape=(pairs, n_states))


def with_drawn_start(moves: sparse.csr_array, counts: Floats | Ints) -> sparse.csr_array:
    """With one more pair, which leads to each state in proportion to its count."""
    return sparse.vstack([moves, sparse.csr_array(counts[None] / counts.sum())], format="csr")


def checked_mdp(
    states: tuple[str, ...],
    actions: tuple[str, ...],
    pair_state: Ints,
    pair_action: Ints,
    transitions: sparse.csr_array,
    *,
    start: str,
    targets: Sequence[str],
    faults: Faults,
) -> Mdp:
    """The MDP of these pairs, which are sorted by state. A faulty one still serves to check other tables."""
    if not states:
        faults.check()
    before = len(faults.found)
    starts = _mark(states, [start], "journey.start", faults)
    is_target = _mark(states, targets, "journey.targets", faults)
    first_pair = np.searchsorted(pair_state, np.arange(len(states) + 1))
    mdp = Mdp(states, actions, first_pair, pair_action, transitions, int(starts.argmax()), is_target)
    if len(faults.found) == before:
        _check_reach(mdp, faults)
    _warn_of_twins(states, faults)
    return mdp


def _mark(states: tuple[str, ...], names: Sequence[str], setting: str, faults: Faults) -> Bools:
    wanted = set(names)
    marked = np.fromiter((state in wanted for state in states), dtype=bool, count=len(states))
    for name in sorted(wanted - {states[state] for state in np.flatnonzero(marked)}):
        faults.add(setting, f"{quoted(name)} is not a state of the journey{suggestion(name, states)}")
    return marked


def _check_reach(mdp: Mdp, faults: Faults) -> None:
    missed = mdp.is_target & ~reachable(mdp, np.arange(mdp.n_pairs))
    names = listed([mdp.states[state] for state in np.flatnonzero(missed)])
    cause = f"{names} cannot be reached from the start, {quoted(mdp.states[mdp.start])}"
    if np.array_equal(missed, mdp.is_target):
        faults.add("journey.targets", cause)
    elif missed.any():
        faults.warn(f"journey.targets: {cause}")


def _warn_of_twins(states: tuple[str, ...], faults: Faults) -> None:
    """A slip in a next state's name makes a new dead end, which no other table would contradict."""
    if len(set(map(str.casefold, states))) == len(states):
        return
    counts = Counter(map(str.casefold, states))
    twins = sorted((state for state in states if counts[state.casefold()] > 1), key=str.casefold)
    faults.warn(f"journey: {listed(twins)} are separate states, although only their letter case differs")


def table_features(table: Table, columns: Sequence[str] | None) -> Features:
    """By row: the listed `columns` that it has, or else every extra numeric one."""
    names, values = table.features(columns)
    if columns != ():  # which is how a campaign with no use for features asks
        account_for(table, names, "features", FEATURE_COLUMNS, chosen=columns is not None)
    return Features(names, values)
