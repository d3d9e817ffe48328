"""A quick strategy for certain moves, where segments are too alike for the exact search to find one soon.

A group follows the route that is cheapest if it never splits, and splits in the first state where that
pays even if no part ever splits again. Each part then does the same.
"""

from contextlib import suppress
from functools import lru_cache, partial
from math import inf

from bmp_core.base.deadline import Deadline
from bmp_core.solvers.adaptive.effort import Exhausted
from bmp_core.solvers.adaptive.floors import LowerBounds
from bmp_core.solvers.adaptive.ground import SLACK, AdaptiveProblem, Strategy
from bmp_core.solvers.adaptive.menus import Group, Menu, Menus, is_known, members
from bmp_core.solvers.shared.shortest_paths import ShortestPaths, shortest_paths

_WIDTH = 200  # of the beam over menus
_TRIED = 4  # splits in one state whose parts are routed
_ROUTES = 64  # groups whose routes are kept


class GreedySplit:
    def __init__(
        self, ground: AdaptiveProblem, successor: list[int], floors: LowerBounds, deadline: Deadline
    ) -> None:
        self._ground, self._successor, self._floors, self._deadline = ground, successor, floors, deadline
        self._route = lru_cache(_ROUTES)(self._find_route)

    def strategy(self, group: Group, state: int) -> Strategy:
        """The caps must let the group stay together. Once time is up, groups no longer split."""
        paid, menus = 0.0, Menus()
        while state != self._ground.end and not is_known(group):
            if menu := self._paying_split(group, state):
                parts = [self.strategy(move.takers, self._successor[move.pair]) for move in menu]
                menus |= {place: later for part in parts for place, later in part.menus.items()}
                cost = max(move.amount + part.cost for move, part in zip(menu, parts, strict=True))
                return Strategy(paid + cost, menus | {(group, state): menu})
            pair = self._route(group).policy[state]
            move = next(move for move in self._ground.stall(state).together(group) if move.pair == pair)
            menus[group, state] = (move,)
            paid, state = paid + move.amount, self._successor[move.pair]
        return Strategy(paid + self._together(group, state), menus)

    def _paying_split(self, group: Group, state: int) -> Menu | None:
        order, guess = self._ground.dearest_first(group, state), partial(self._guess, group)
        best, to_beat = None, self._together(group, state) / SLACK
        with suppress(Exhausted):
            splits, _ = self._ground.stall(state).best_splits(order, _WIDTH, guess, self._deadline)
            for menu in splits[:_TRIED]:
                if guess(menu) < to_beat and not self._deadline.passed:
                    cost = max(
                        amount + self._together(takers, self._successor[pair])
                        for pair, amount, takers in menu
                    )
                    if cost < to_beat:
                        best, to_beat = menu, cost
        return best

    def _guess(self, group: Group, menu: Menu) -> float:
        """Each part's cost is taken to lie between its floor and the whole group's, by its size."""
        cost = 0.0
        for pair, amount, takers in menu:
            state, size = self._successor[pair], (takers.bit_count() - 1) / group.bit_count()
            floor, whole = self._floors.at(takers, state), self._together(group, state)
            cost = max(cost, amount + (floor + size * (whole - floor) if whole < inf else floor))
        return cost

    def _together(self, group: Group, state: int) -> float:
        if is_known(group) or state == self._ground.end:
            return self._floors.at(group, state)
        return float(self._route(group).cost[state])

    def _find_route(self, group: Group) -> ShortestPaths:
        incentives = self._ground.incentives
        return shortest_paths(incentives, incentives.prices[members(group)].max(axis=0))
