"""A quick strategy for certain moves, where segments are too alike for the exact search to find one soon.

The candidates follow the route that is cheapest if they never split, and split in the first state where that
pays even if no part ever splits again. Each part then does the same. It is never dearer than not splitting.
"""

from contextlib import suppress
from functools import lru_cache, partial
from math import inf

from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.shortest_paths import ShortestPaths
from bmp_core.solvers.adaptive.menus import Candidates, Menu, Menus, is_known, members
from bmp_core.solvers.adaptive.problem import SLACK, AdaptiveProblem, Bound, Strategy
from bmp_core.solvers.shared.shortest_paths import shortest_paths

_WIDTH = 200  # of the beam over menus
_TRIED = 4  # splits in one state whose parts are routed
_CACHED_ROUTES = 64


class GreedySplit:
    def __init__(self, adaptive: AdaptiveProblem, bound: Bound, deadline: Deadline) -> None:
        self._adaptive, self._bound, self._deadline = adaptive, bound, deadline
        self._successor, self._route = adaptive.successor, lru_cache(_CACHED_ROUTES)(self._find_route)

    def strategy(self, candidates: Candidates, state: int) -> Strategy:
        """The caps must let the candidates stay together. Once time is up, they no longer split."""
        paid, menus = 0.0, Menus()
        while state != self._adaptive.end and not is_known(candidates):
            if menu := self._paying_split(candidates, state):
                parts = [(paid + due, self.strategy(who, self._successor[pair])) for pair, due, who in menu]
                return Strategy.of(parts, menus | {(candidates, state): menu})
            pair = self._route(candidates).policy[state]
            move = next(
                move for move in self._adaptive.pricer(state).together(candidates) if move.pair == pair
            )
            menus[candidates, state] = (move,)
            paid, state = paid + move.amount, self._successor[move.pair]
        return Strategy(paid + self._together(candidates, state), menus)

    def _paying_split(self, candidates: Candidates, state: int) -> Menu | None:
        order, estimate = self._adaptive.dearest_first(candidates, state), partial(self._estimate, candidates)
        best, to_beat = None, self._together(candidates, state) / SLACK
        with suppress(OutOfTime):
            splits, _ = self._adaptive.pricer(state).best_splits(order, _WIDTH, estimate, self._deadline)
            for menu in splits[:_TRIED]:
                if estimate(menu) < to_beat and not self._deadline.passed:
                    cost = max(due + self._together(who, self._successor[pair]) for pair, due, who in menu)
                    if cost < to_beat:
                        best, to_beat = menu, cost
        return best

    def _estimate(self, candidates: Candidates, menu: Menu) -> float:
        """Each part's cost is taken to lie between its bound and the cost of all together, by its size."""
        cost = 0.0
        for pair, amount, takers in menu:
            state, size = self._successor[pair], (takers.bit_count() - 1) / candidates.bit_count()
            bound, whole = self._bound(takers, state), self._together(candidates, state)
            cost = max(cost, amount + (bound + size * (whole - bound) if whole < inf else bound))
        return cost

    def _together(self, candidates: Candidates, state: int) -> float:
        if is_known(candidates) or state == self._adaptive.end:
            return self._bound(candidates, state)
        return float(self._route(candidates).cost[state])

    def _find_route(self, candidates: Candidates) -> ShortestPaths:
        incentives = self._adaptive.incentives
        return shortest_paths(incentives, incentives.prices[members(candidates)].max(axis=0))
