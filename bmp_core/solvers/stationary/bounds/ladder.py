"""The journey as a convoy climbs down it: level by level, a level being the fewest steps to a target."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints, ranges
from bmp_core.mdp.reachability import steps_to
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.stationary.kernels.convoys import Moves

_BAND = 5  # levels above its goal through which a straggler is followed


@dataclass(frozen=True, eq=False)
class Layer:
    """The way from one level to the next below, its goal.

    A member's rows in a table are: ended, each place of the goal, each of `strays`, and lost from sight.
    """

    level: int
    places: Ints  # ended, then the level's own
    step: Moves  # from `places`; outcomes index `landings`
    landings: Ints  # the rows that one step can lead to
    landing_places: Ints  # -1 for lost from sight
    strays: Ints  # where a member that misses the goal is followed
    detours: Moves  # from `strays`; outcomes are rows
    may_end: bool  # whether a straggler's journey can end before the goal


class DistanceLayers:
    """Places are the live states in the order of their levels. Place 0 is every end of the journey."""

    def __init__(self, incentives: IncentiveCosts) -> None:
        mdp = incentives.problem.mdp
        distance = steps_to(mdp, mdp.is_target, incentives.usable)
        states = np.flatnonzero(incentives.problem.reach.live & np.isfinite(distance))
        states = states[np.argsort(distance[states], kind="stable")]
        self.place = np.zeros(mdp.n_states, np.int64)
        self.place[states] = 1 + np.arange(len(states))
        self.level = np.append(0, distance[states]).astype(np.int64)
        self.start = int(self.place[mdp.start])
        self.height, self.top = int(self.level[self.start]), int(self.level[-1])
        self._first_place = np.searchsorted(self.level, np.arange(self.top + _BAND + 1))

        pairs = mdp.pairs_of(states)
        pairs = pairs[incentives.usable[pairs]]
        source = np.append(0, self.place[mdp.pair_state[pairs]])
        self._first_pair = np.searchsorted(source, np.arange(len(self.level) + 1))
        self._action = np.append(0, pairs - mdp.first_pair[mdp.pair_state[pairs]] + 1)
        self.actions = int(np.diff(mdp.first_pair)[states].max())

        # A member who stays put meets the same menu again, so its repeats are folded into one step.
        moves = mdp.transitions.tocoo()
        leaves = moves.col != mdp.pair_state[moves.row]
        onward = sparse.csr_array(
            (
                (moves.data * incentives.repeats[moves.row])[leaves],
                (moves.row[leaves], self.place[moves.col[leaves]]),
            ),
            shape=(mdp.n_pairs, len(self.level)),
        )
        self._onward = sparse.vstack([sparse.eye_array(1, len(self.level)), onward[pairs]], format="csr")
        self.outcomes = int(np.diff(self._onward.indptr).max())
        self._highest_end = int(self.level[source[self._onward[:, [0]].nonzero()[0]]].max())
        fallen = self._onward.tocoo()
        self.falls_back = bool((self.level[fallen.col] >= self.level[source[fallen.row]])[1:].any())
        self.rung = cache(self._rung)

    @property
    def widths(self) -> Floats:
        """The places of each rung up to the start's."""
        return np.diff(self._first_place[1 : self.height + 2]) + 1.0

    @property
    def widest(self) -> int:
        """No table has a longer axis, of pairs or of landings."""
        first = self._first_place
        in_sight = first[_BAND + 1 :] - first[: -_BAND - 1] if self.falls_back else np.diff(first)
        return int(max(np.diff(self._first_pair[first]).max(), in_sight.max())) + 2

    def _rung(self, level: int) -> Layer:
        goal, own, above, unseen = self._first_place[[max(level - 1, 1), level, level + 1, level + _BAND]]
        places = np.append(0, np.arange(own, above))
        step = self._moves(places)
        if not (step.outcome >= own).any():
            unseen = own
        strays = np.arange(own, unseen)
        detours = self._moves(strays)

        def rows(outcome: Ints) -> Ints:
            return np.where(outcome > 0, np.minimum(outcome, unseen) - goal + 1, 0)

        landings, landing = np.unique(rows(step.outcome), return_inverse=True)
        step, detours = step._replace(outcome=landing), detours._replace(outcome=rows(detours.outcome))
        row_places = np.concatenate([[0], np.arange(goal, unseen), [-1]])
        return Layer(
            level, places, step, landings, row_places[landings], strays, detours, level <= self._highest_end
        )

    def _moves(self, places: Ints) -> Moves:
        starts, stops = self._first_pair[places], self._first_pair[places + 1]
        first_pair, pairs = np.append(0, np.cumsum(stops - starts)), ranges(starts, stops)
        onward = self._onward[pairs]
        first_outcome, outcome = onward.indptr.astype(np.int64), onward.indices.astype(np.int64)
        return Moves(first_pair, self._action[pairs], first_outcome, outcome, onward.data)
