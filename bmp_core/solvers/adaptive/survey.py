"""Fills a book with menus, in the places that a search wants to know about."""

from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from heapq import heapify, heappop, heappush, nsmallest

from bmp_core.model.arrays import Floats
from bmp_core.solvers.adaptive.chart import Book
from bmp_core.solvers.adaptive.effort import Exhausted
from bmp_core.solvers.adaptive.ground import Ground
from bmp_core.solvers.adaptive.menus import Group, Menu, Place, members
from bmp_core.solvers.clock import Deadline

_MOST_MENUS = 400_000
_NEAREST = 10_000  # menus listed before anything is known of where customers go
_BEAM = 3_000  # half-built menus that are tried for each member, when a place is listed
_SKETCH_WIDTH = 4


class Survey:
    """A place is *listed*, with all its menus, or *sketched*, with one that soon leads to known segments."""

    def __init__(self, ground: Ground) -> None:
        self._ground, self.book = ground, Book(ground)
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
                    queue += (onward for onward, _ in self._ground.after(self._list(place, weights, soon)))

    def extend(
        self, reached: Iterable[tuple[Place, float]], quota: int, weights: Floats, deadline: Deadline
    ) -> None:
        """Give these places, each with its visits, a way to the end. The most visited ones are listed."""
        heap, enough = self._waiting, len(self.book) + quota
        heap += [(-visits, place) for place, visits in reached]
        heapify(heap)
        while heap and not self.full:
            minus_visits, place = heap[0]
            if len(self.book) < enough and place not in self.book.listed:
                ways = _ways_on(self._list(place, weights, deadline))
            elif place not in self._sketched:
                ways = _ways_on(self._best(place, weights, _SKETCH_WIDTH, deadline)[0])
                self.book.add(ways)
            else:
                ways = []
            heappop(heap)
            self._sketched.add(place)
            for onward, chance in self._ground.after(ways):
                heappush(heap, (minus_visits * chance, onward))

    def _list(self, place: Place, weights: Floats, deadline: Deadline) -> list[Menu]:
        width = max(_SKETCH_WIDTH, _BEAM // len(self._ground.mdp.pairs(place[1])))
        menus, complete = self._best(place, weights, width, deadline)
        self.complete &= complete
        self.book.listed.add(place)
        self.book.add(menus)
        return menus

    def _best(self, place: Place, weights: Floats, width: int, deadline: Deadline) -> tuple[list[Menu], bool]:
        """A beam search for the most promising menus, best first, and whether it dropped none."""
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

        menus, complete = list[Menu]([()]), True
        for k in sorted(members(group), key=lambda k: -weight[k]):
            if deadline.passed:
                raise Exhausted
            pairs = [pair for _, pair in stall.options(k)]
            menus = [joined for menu in menus for pair in pairs if (joined := stall.join(menu, k, pair))]
            if len(menus) > width:
                menus, complete = nsmallest(width, menus, key=guess), False
        splits = [menu for menu in menus if len(menu) > 1]
        return sorted([*splits, *((move,) for move in stall.together(group))], key=guess), complete


def _ways_on(menus: list[Menu]) -> list[Menu]:
    """The best split, which shrinks the group for good. Failing that, it takes every menu to be sure."""
    return [menu for menu in menus if len(menu) > 1][:1] or menus
