"""How few steps a known segment needs for the money that is left, when moves are certain.

With c_t(s) the least cost of ending from s within t steps, Bellman-Ford from the end gives

    c_t(s) = min over a of  price(s, a) + c_(t-1)(next(s, a)).

Each t at which c_t(s) falls is a *label*: a point on the state's Pareto front of steps and cost.
"""

from dataclasses import replace
from math import inf

import numpy as np

from bmp_core.base.arrays import Ints, ranges
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.adaptive.menus import Menus, Move
from bmp_core.solvers.adaptive.problem import SLACK, AdaptiveProblem
from bmp_core.solvers.shared.incentive_costs import CertainMoves
from bmp_core.solvers.shared.shortest_paths import cheapest_arrivals

_MOST_LABELS = 1_000_000
_LABEL = np.dtype([("state", "i8"), ("steps", "i8"), ("cost", "f8"), ("pair", "i8"), ("then", "i8")])


class ParetoFront:
    def __init__(
        self, adaptive: AdaptiveProblem, successor: Ints, segment: int, limit: float, deadline: Deadline
    ) -> None:
        """Only the labels that the segment can afford within `limit`, from its start."""
        mdp, prices = adaptive.mdp, adaptive.incentives.prices[segment]
        pairs = np.flatnonzero(prices < inf)
        pairs = pairs[np.argsort(successor[pairs], kind="stable")]
        first = np.searchsorted(successor[pairs], np.arange(adaptive.end + 2))
        moves, start = CertainMoves(successor, np.ones(mdp.n_pairs)), adaptive.problem.starts.indices[segment]
        to_beat = np.nextafter(
            limit * SLACK - cheapest_arrivals(replace(mdp, start=start), moves, prices), inf
        )
        rounds, count = [np.array([(adaptive.end, 0, 0.0, NO_PAIR, 0)], dtype=_LABEL)], 1
        while len(last := rounds[-1]):
            if count > _MOST_LABELS or deadline.passed:
                raise OutOfTime
            starts, stops = first[last["state"]], first[last["state"] + 1]
            pair, then = pairs[ranges(starts, stops)], np.repeat(np.arange(len(last)), stops - starts)
            state, cost = mdp.pair_state[pair], prices[pair] + last["cost"][then]
            kept = np.flatnonzero(cost < to_beat[state])
            kept = kept[np.lexsort((cost[kept], state[kept]))]
            kept = kept[np.diff(state[kept], prepend=-1) > 0]
            to_beat[state[kept]] = cost[kept]
            found = np.empty(len(kept), dtype=_LABEL)
            found["state"], found["steps"], found["cost"] = state[kept], len(rounds), cost[kept]
            found["pair"], found["then"] = pair[kept], then[kept] + count - len(last)
            rounds.append(found)
            count += len(found)
        self._known, self._prices, self._labels = 1 << segment, prices, np.concatenate(rounds)
        self._order = np.argsort(self._labels["state"], kind="stable")
        self._first = np.searchsorted(self._labels["state"][self._order], np.arange(adaptive.end + 2))
        self._at: dict[int, list[tuple[float, float, int]]] = {}

    def fewest(self, state: int, left: float) -> tuple[float, float, int]:
        """The steps, cost and number of the shortest affordable label; the steps are infinite with none."""
        if state not in self._at:
            numbers = self._order[self._first[state] : self._first[state + 1]]
            steps, costs = (self._labels[field][numbers].tolist() for field in ("steps", "cost"))
            self._at[state] = list(zip(steps, costs, numbers.tolist(), strict=True))
        for label in self._at[state]:
            if label[1] <= left:
                return label
        return inf, 0.0, 0

    def route(self, state: int, left: float) -> Menus:
        menus, label = Menus(), self.fewest(state, left)[2]
        while label:
            state, _, _, pair, label = self._labels[label].item()
            menus[self._known, state] = (Move(pair, float(self._prices[pair]), self._known),)
        return menus
