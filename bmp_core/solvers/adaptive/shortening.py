"""Among the strategies that fit a budget, the one with the fewest expected steps, when moves are certain.

Only the dearest segment sets the cost, so the others have money to spare. Spent well, it saves a probe or
a detour. This is a branch and bound over the same walks and splits as the budget search, and its bound is
what each segment would need if it were known. Where the whole strategy is too much to search, its
branches are searched one by one.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np

from bmp_core.solvers.adaptive.effort import Effort, Exhausted
from bmp_core.solvers.adaptive.floors import Floors
from bmp_core.solvers.adaptive.fronts import Front
from bmp_core.solvers.adaptive.ground import SLACK, Ground, Strategy
from bmp_core.solvers.adaptive.menus import Group, Menu, Move, Place, Trail, is_known, members, menus_along
from bmp_core.solvers.clock import Deadline

_EFFORT = 30_000  # for each branch
_THRIFT = 1e-5  # the steps that a whole budget counts as, so that spending only breaks ties
_SHORTER = 1e-10  # less than this is rounding


class _Branch(NamedTuple):
    group: Group
    state: int
    left: float  # of the budget


class _Way(NamedTuple):
    length: float  # the members' steps, weighted by their shares
    menus: dict[Place, Menu]  # none for known segments


def shorten(
    ground: Ground, successor: list[int], floors: Floors, strategy: Strategy, deadline: Deadline
) -> Strategy:
    """A strategy that is no dearer and no longer. Of equally short ones, it spends the least on average."""
    budget = strategy.cost * SLACK
    try:
        fronts = [Front(ground, np.array(successor), k, budget, deadline) for k in members(ground.everyone)]
    except Exhausted:
        return strategy
    root, menus = _Branch(ground.everyone, ground.mdp.start, budget), strategy.menus
    for thrift in (0.0, _THRIFT / budget if budget else 0.0):
        search = _Shortening(ground, successor, floors, fronts, thrift)
        menus = search.improve(root, menus, deadline)
    return Strategy(strategy.cost, menus | search.known_routes(root, menus))


class _Shortening:
    def __init__(
        self, ground: Ground, successor: list[int], floors: Floors, fronts: list[Front], thrift: float
    ) -> None:
        self._ground, self._successor, self._floors, self._fronts = ground, successor, floors, fronts
        self._thrift = thrift
        self._shares: list[float] = ground.shares.tolist()
        self._members: dict[Group, tuple[float, list[tuple[float, Front]]]] = {}

    def improve(self, branch: _Branch, menus: dict[Place, Menu], deadline: Deadline) -> dict[Place, Menu]:
        """A tight limit prunes best, so it starts at the bound and widens until something fits."""
        if self._is_settled(branch) or deadline.passed:
            return menus
        others = {place: menu for place, menu in menus.items() if place[0] & ~branch.group}
        effort, length, least = Effort(_EFFORT, deadline), self._length(branch, menus), self._least(branch)
        allowance, limit = self._weigh(branch.group)[0] / branch.group.bit_count() / 2, -inf
        with suppress(Exhausted):
            while limit < length - _SHORTER:
                limit = min(least + allowance, length - _SHORTER)
                for length, found in self._ever_shorter(branch, limit, effort):  # noqa: B007
                    menus = others | found
                allowance *= 2
            return menus
        for twig in self._follow(branch, menus)[1]:
            menus = self.improve(twig, menus, deadline)
        return menus

    def known_routes(self, branch: _Branch, menus: dict[Place, Menu]) -> dict[Place, Menu]:
        if is_known(branch.group):
            return self._fronts[branch.group.bit_length() - 1].route(branch.state, branch.left)
        twigs = self._follow(branch, menus)[1]
        return {place: menu for twig in twigs for place, menu in self.known_routes(twig, menus).items()}

    def _ever_shorter(self, root: _Branch, limit: float, effort: Effort) -> Iterator[_Way]:
        """Ways under the limit, each shorter than the last. The final one is the shortest."""
        if self._is_settled(root):
            if (least := self._least(root)) < limit:
                yield _Way(least, {})
            return
        ticket, passed = count(), dict[int, list[tuple[float, float]]]()
        frontier: list[tuple[float, int, _Branch, float, Trail]] = [(self._least(root), 0, root, 0.0, None)]
        while frontier and frontier[0][0] < limit:
            _, _, here, walked, trail = heappop(frontier)
            earlier = passed.setdefault(here.state, [])
            if any(length <= walked and left >= here.left for length, left in earlier):
                continue
            earlier.append((walked, here.left))
            effort.spend()
            if self._is_settled(here):
                yield _Way(walked, menus_along(trail))
                return
            for length, menus in self._ever_shorter_splits(here, limit - walked, effort):
                limit = walked + length - _SHORTER
                yield _Way(walked + length, menus | menus_along(trail))
            for move in self._ground.stall(here.state).together(here.group):
                onward, further = self._after(here, move), walked + self._step(move)
                if onward.state != here.state and (estimate := further + self._least(onward)) < limit:
                    # The latest first among equals, which heads straight for the end.
                    heappush(frontier, (estimate, -next(ticket), onward, further, (here.state, move, trail)))

    def _ever_shorter_splits(self, here: _Branch, limit: float, effort: Effort) -> Iterator[_Way]:
        stall = self._ground.stall(here.state)
        estimates: dict[Move, float] = {}

        def estimate(move: Move) -> float:
            if move not in estimates:
                estimates[move] = self._step(move) + self._least(self._after(here, move))
            return estimates[move]

        ranked = {
            k: sorted((estimate(move), move.pair) for move in stall.together(1 << k))
            for k in members(here.group)
        }
        order = sorted(ranked, key=lambda k: -self._ground.known_cost[k, here.state])
        unplaced, rest = {}, 0.0  # by the number of members placed: the least that the others need
        for placed in range(len(order), 0, -1):
            unplaced[placed] = rest
            rest += ranked[order[placed - 1]][0][0]

        def promising(menu: Menu) -> bool:
            effort.spend()
            return sum(map(estimate, menu)) + unplaced[sum(move.takers for move in menu).bit_count()] < limit

        spare = limit - rest
        options = [(k, [pair for least, pair in ranked[k] if least - ranked[k][0][0] < spare]) for k in order]
        for menu in stall.splits(options, promising):
            if way := self._finish(here, menu, limit, effort):
                limit = way.length - _SHORTER
                yield way

    def _finish(self, here: _Branch, menu: Menu, limit: float, effort: Effort) -> _Way | None:
        """The shortest way that begins with this split, if it is under the limit."""
        twigs = sorted((self._after(here, move) for move in menu), key=lambda twig: twig.group.bit_count())
        length = sum(map(self._step, menu)) + sum(map(self._least, twigs))
        menus = {(here.group, here.state): menu}
        for twig in twigs:
            length -= self._least(twig)
            if not (shortest := deque(self._ever_shorter(twig, limit - length, effort), maxlen=1)):
                return None
            length += shortest[0].length
            menus |= shortest[0].menus
        return _Way(length, menus)

    def _follow(self, branch: _Branch, menus: dict[Place, Menu]) -> tuple[float, list[_Branch]]:
        """The length of a branch as far as its split, and the branches that begin there."""
        length, twigs = 0.0, [branch]
        while len(twigs) == 1:
            if twigs[0].state == self._ground.end:
                return length, []
            menu = menus[twigs[0].group, twigs[0].state]
            length, twigs = (
                length + sum(map(self._step, menu)),
                [self._after(twigs[0], move) for move in menu],
            )
        return length, twigs

    def _length(self, branch: _Branch, menus: dict[Place, Menu]) -> float:
        if self._is_settled(branch):
            return self._least(branch)
        length, twigs = self._follow(branch, menus)
        return length + sum(self._length(twig, menus) for twig in twigs)

    def _least(self, branch: _Branch) -> float:
        group, state, left = branch
        if self._floors.at(group, state) > left:
            return inf
        length = 0.0
        for share, front in self._weigh(group)[1]:
            steps, cost, _ = front.fewest(state, left)
            length += share * (steps + self._thrift * cost)
        return length

    def _step(self, move: Move) -> float:
        return self._weigh(move.takers)[0] * (1 + self._thrift * move.amount)

    def _after(self, branch: _Branch, move: Move) -> _Branch:
        return _Branch(move.takers, self._successor[move.pair], branch.left - move.amount)

    def _is_settled(self, branch: _Branch) -> bool:
        return is_known(branch.group) or branch.state == self._ground.end

    def _weigh(self, group: Group) -> tuple[float, list[tuple[float, Front]]]:
        if group not in self._members:
            each = [(self._shares[k], self._fronts[k]) for k in members(group)]
            self._members[group] = sum(share for share, _ in each), each
        return self._members[group]
