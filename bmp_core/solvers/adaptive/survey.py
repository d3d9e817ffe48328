"""Fills a book with menus, in the places that a search wants to know about."""

from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from heapq import heapify, heappop, heappush
from itertools import count

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.adaptive.chart import MenuPool
from bmp_core.solvers.adaptive.effort import Exhausted
from bmp_core.solvers.adaptive.ground import AdaptiveProblem
from bmp_core.solvers.adaptive.menus import Group, Menu, Place, members

_MOST_MENUS = 400_000
_NEAREST = 10_000  # menus listed before anything is known of where customers go
_BEAM = 3_000  # half-built menus that are tried for each member, when a place is listed
_SKETCH_WIDTH = 4
_PATIENCE = 100  # sketches after which a way to the end is overdue


class BeliefExpansion:
    """A place is *listed*, with all its menus, or *sketched*, with one that soon leads to known segments."""

    def __init__(self, ground: AdaptiveProblem) -> None:
        self._ground, self.book = ground, MenuPool(ground)
        self._sketched: set[Place] = set()
        self._waiting: list[tuple[float, Place]] = []  # a heap, which outlasts a deadline
        self.complete = True  # whether no listed place had too many menus, as a proof requires

    @property
    def full(self) -> bool:
        return len(self.book) >= _MOST_MENUS

    def begin(self, weights: Floats, deadline: Deadline) -> None:
        """Sketch a way from the start, then list breadth first, which covers the whole of a small problem."""
        queue = deque([(self._ground.everyone, self._ground.mdp.start)])
        self.extend([(queue[0], 1.0)], 0, weights, deadline)
        with suppress(Exhausted):
            soon = deadline.share(0.25)
            while queue and len(self.book) < _NEAREST:
                if (place := queue.popleft()) not in self.book.listed:
                    menus = self._list(place, weights, soon) + self._together(place)
                    queue += (onward for onward, _ in self._ground.after(menus))

    def extend(
        self, reached: Iterable[tuple[Place, float]], quota: int, weights: Floats, deadline: Deadline
    ) -> None:
        """Give these places, each with its visits, a way to the end. The most visited ones are listed."""
        heap, enough = self._waiting, len(self.book) + quota
        heap += [(-visits, place) for place, visits in reached]
        heapify(heap)
        sketches, splitting = count(1), True
        while heap and not self.full:
            if deadline.passed:
                raise Exhausted
            minus_visits, place = heap[0]
            ways = []
            if len(self.book) < enough and place not in self.book.listed:
                ways = self._list(place, weights, deadline)[:1] or self._together(place)
            elif place not in self._sketched:
                splitting = splitting and not (next(sketches) % _PATIENCE == 0 and self._can_stay_together())
                splits = self._splits(place, weights, _SKETCH_WIDTH, deadline)[0] if splitting else []
                ways = splits[:1] or self._together(place)
                self.book.add(ways)
            heappop(heap)
            self._sketched.add(place)
            for onward, chance in self._ground.after(ways):
                heappush(heap, (minus_visits * chance, onward))

    def _can_stay_together(self) -> bool:
        """Segments that are hard to tell apart split in ever new ways. Is there room to stop splitting?"""
        groups = {group for _, (group, _) in self._waiting}
        return len(groups) * self._ground.mdp.n_pairs <= (_MOST_MENUS - len(self.book)) / 2

    def _list(self, place: Place, weights: Floats, deadline: Deadline) -> list[Menu]:
        """Add the place's menus to the book, and return those that split it, best first."""
        width = max(_SKETCH_WIDTH, _BEAM // len(self._ground.mdp.pairs(place[1])))
        splits, complete = self._splits(place, weights, width, deadline)
        self.complete &= complete
        self.book.listed.add(place)
        self.book.add(splits + self._together(place))
        return splits

    def _together(self, place: Place) -> list[Menu]:
        """A split shrinks the group for good. Without one, it takes all of these to be sure of a way out."""
        return [(move,) for move in self._ground.stall(place[1]).together(place[0])]

    def _splits(
        self, place: Place, weights: Floats, width: int, deadline: Deadline
    ) -> tuple[list[Menu], bool]:
        (group, state), ground = place, self._ground
        stall = ground.stall(state)
        own = slice(stall.pairs.start, stall.pairs.stop)
        steps = (weights[-1] * ground.shares)[:, None] * ground.onward_steps[:, own]
        outlook, weight = (weights[:-1, None] * ground.onward[:, own] + steps).tolist(), weights.tolist()

        @cache
        def sums(takers: Group, pair: int) -> tuple[float, float]:
            each = members(takers)
            return sum([weight[k] for k in each]), sum([outlook[k][pair - own.start] for k in each])

        def guess(menu: Menu) -> float:
            total = 0.0
            for pair, amount, takers in menu:
                paying, later = sums(takers, pair)
                total += paying * amount + later
            return total

        return stall.best_splits(sorted(members(group), key=lambda k: -weight[k]), width, guess, deadline)
