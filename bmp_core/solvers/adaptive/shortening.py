"""Among the strategies that fit a budget, the one with the fewest expected steps, when moves are certain.

Only the dearest segment sets the cost, so the others have money to spare. Spent well, it saves a probe or
a detour. This is a branch and bound over the same walks and splits as the budget search. Where the whole
strategy is too much to search, its branches are searched one by one.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from heapq import heappop, heappush
from itertools import accumulate, count
from math import inf
from typing import NamedTuple

from bmp_core.base.arrays import Ints
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.adaptive.effort import Effort, Exhausted
from bmp_core.solvers.adaptive.floors import LowerBounds
from bmp_core.solvers.adaptive.fronts import Front
from bmp_core.solvers.adaptive.ground import SLACK, AdaptiveProblem, Strategy
from bmp_core.solvers.adaptive.lengths import Branch, StepObjective
from bmp_core.solvers.adaptive.menus import Menu, Menus, Move, Trail, members, menus_along

_EFFORT, _LEAST_EFFORT = 40_000, 1_000  # for the whole strategy, and for any one of its branches
_THRIFT = 1e-5  # the steps that the whole budget counts as, so that spending only breaks ties
_SHORTER = 1e-10  # less than this is rounding


class _Way(NamedTuple):
    length: float
    menus: Menus  # none for known segments


def shorten(
    ground: AdaptiveProblem, successor: Ints, floors: LowerBounds, strategy: Strategy, deadline: Deadline
) -> Strategy:
    """A strategy that is no dearer and no longer. Of equally short ones, it spends the least on average."""
    budget = strategy.cost * SLACK
    try:
        fronts = [Front(ground, successor, k, budget, deadline) for k in members(ground.everyone)]
    except Exhausted:
        return strategy
    root, menus = Branch(ground.everyone, ground.mdp.start, budget), dict(strategy.menus)
    # Steps come first, in a pass of their own: the search for small savings could use up all the effort.
    for thrift in (0.0, _THRIFT / budget if budget else 0.0):
        ruler = StepObjective(ground, successor.tolist(), floors, fronts, thrift)
        menus = _improve(ground, ruler, root, menus, _EFFORT, deadline)

    cost = 0.0
    for group, state, left in ruler.leaves(root, menus):
        front = fronts[members(group)[0]]
        menus |= front.route(state, left)
        cost = max(cost, budget - left + front.fewest(state, left)[1])
    return Strategy(cost, menus)


def _improve(
    ground: AdaptiveProblem,
    ruler: StepObjective,
    branch: Branch,
    menus: Menus,
    units: int,
    deadline: Deadline,
) -> Menus:
    """A tight limit prunes best, so it starts near the bound and widens until something fits."""
    if ruler.is_leaf(branch) or deadline.passed:
        return menus
    size, search = branch.group.bit_count(), _Search(ground, ruler, Effort(units, deadline))
    others = {place: menu for place, menu in menus.items() if place[0] & ~branch.group}
    length, least = ruler.length(branch, menus), ruler.least(branch)
    allowance, limit = ruler.share(branch.group) / size / 2, -inf
    with suppress(Exhausted):
        while limit < length - _SHORTER:
            limit = min(least + allowance, length - _SHORTER)
            for way in search.ever_shorter(branch, limit):
                length, menus = way.length, others | way.menus
            allowance *= 2
        return menus
    for twig in ruler.follow(branch, menus)[1]:
        part = units * twig.group.bit_count() // size // 2
        menus = _improve(ground, ruler, twig, menus, max(part, _LEAST_EFFORT), deadline)
    return menus


class _Search:
    def __init__(self, ground: AdaptiveProblem, ruler: StepObjective, effort: Effort) -> None:
        self._ground, self._ruler, self._effort = ground, ruler, effort

    def ever_shorter(self, root: Branch, limit: float) -> Iterator[_Way]:
        """Ways under the limit, each shorter than the last. The final one is the shortest."""
        ruler, ticket, passed = self._ruler, count(), dict[int, list[tuple[float, float]]]()
        frontier: list[tuple[float, int, Branch, float, Trail]] = [(ruler.least(root), 0, root, 0.0, None)]
        while frontier and frontier[0][0] < limit:
            estimate, _, here, walked, trail = heappop(frontier)
            if ruler.is_leaf(here):
                yield _Way(estimate, menus_along(trail))
                return
            earlier = passed.setdefault(here.state, [])
            if any(length <= walked and left >= here.left for length, left in earlier):
                continue
            earlier.append((walked, here.left))
            for length, menus in self._ever_shorter_splits(here, limit - walked):
                limit = walked + length - _SHORTER
                yield _Way(walked + length, menus | menus_along(trail))
            for move in self._ground.stall(here.state).together(here.group):
                onward, further = ruler.after(here, move), walked + ruler.step(move)
                if onward.state != here.state and (estimate := further + ruler.least(onward)) < limit:
                    # The latest first among equals, which heads straight for the end.
                    heappush(frontier, (estimate, -next(ticket), onward, further, (here.state, move, trail)))

    def _ever_shorter_splits(self, here: Branch, limit: float) -> Iterator[_Way]:
        ruler, stall = self._ruler, self._ground.stall(here.state)

        @cache
        def estimate(move: Move) -> float:
            self._effort.spend()
            return ruler.step(move) + ruler.least(ruler.after(here, move))

        order = self._ground.dearest_first(here.group, here.state)
        ranked = [sorted((estimate(move), move.pair) for move in stall.together(1 << k)) for k in order]
        # By the number of members who are still to be placed: the least that they need.
        unplaced = list(accumulate((ways[0][0] for ways in reversed(ranked)), initial=0.0))

        def promising(menu: Menu) -> bool:
            self._effort.spend()
            placed = sum(move.takers for move in menu).bit_count()
            return sum(map(estimate, menu)) + unplaced[len(order) - placed] < limit

        spare = limit - unplaced[-1]
        options = [[pair for least, pair in ways if least - ways[0][0] < spare] for ways in ranked]
        for menu in stall.splits(order, options, promising):
            if way := self._finish(here, menu, limit):
                limit = way.length - _SHORTER
                yield way

    def _finish(self, here: Branch, menu: Menu, limit: float) -> _Way | None:
        """The shortest way that begins with this split, if it is under the limit."""
        ruler, menus = self._ruler, {(here.group, here.state): menu}
        twigs = sorted((ruler.after(here, move) for move in menu), key=lambda twig: twig.group.bit_count())
        length = sum(map(ruler.step, menu)) + sum(map(ruler.least, twigs))
        for twig in twigs:
            length -= ruler.least(twig)
            if not (shortest := deque(self.ever_shorter(twig, limit - length), maxlen=1)):
                return None
            length += shortest[0].length
            menus |= shortest[0].menus
        return _Way(length, menus)
