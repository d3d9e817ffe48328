"""A planner's backward induction as linear rows: a place's surplus against what each action gains."""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.solvers.engines.program import Program, Term
from bmp_core.solvers.planning.stages import Stages


@dataclass(frozen=True, eq=False)
class SurplusRows:
    """A row for each segment and pair. Its terms add up to `level` for a best action, and else to more."""

    places: Ints
    pairs: Ints
    surplus: Ints  # the variables: segments x `places`
    terms: tuple[Term, ...]
    level: Floats  # segments x `pairs`

    def row_of(self, segments: Ints, pairs: Ints) -> Ints:
        return segments * len(self.pairs) + np.searchsorted(self.pairs, pairs)

    def surplus_at(self, segments: Ints, places: Ints) -> Ints:
        return np.asarray(self.surplus[segments, np.searchsorted(self.places, places)])


def add_surplus(program: Program, stages: Stages, offered: Ints, offers: Ints, most: Floats) -> SurplusRows:
    """Cover the places of the `offered` pairs, and all that a customer there considers in the same plan.

    `most` limits the surplus, as segments x places.
    """
    places = np.flatnonzero(_considered(stages, stages.mdp.pair_state[offered]))
    pairs, count = stages.mdp.pairs_of(places), stages.incentives.n_segments
    upper = most[:, places].ravel() / stages.unit
    surplus = program.add_variables("surplus", len(upper), upper=upper).reshape(count, -1)
    rows, onward = np.arange(count * len(pairs)).reshape(count, -1), stages.within_plan[pairs].tocoo()
    terms = (
        (rows, surplus[:, np.searchsorted(places, stages.mdp.pair_state[pairs])], 1),
        (rows[:, onward.row], surplus[:, np.searchsorted(places, onward.col)], -onward.data),
        (rows[:, np.searchsorted(pairs, offered)], offers, -1),
    )
    return SurplusRows(places, pairs, surplus, terms, -stages.regrets[:, pairs] / stages.unit)


def _considered(stages: Stages, places: Ints) -> Bools:
    seen = np.zeros(stages.mdp.n_states, dtype=bool)
    while len(places):
        seen[places] = True
        places = np.unique(stages.within_plan[stages.mdp.pairs_of(places)].indices)
        places = places[~seen[places]]
    return seen
