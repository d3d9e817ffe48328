"""Fills a book with menus, in the places that a search wants to know about."""

from collections import deque
from collections.abc import Iterable
from functools import cache
from heapq import heapify, heappop, heappush, nsmallest

from bmp_core.model.arrays import Floats
from bmp_core.solvers.adaptive.chart import Book
from bmp_core.solvers.adaptive.ground import Ground
from bmp_core.solvers.adaptive.menus import Group, Menu, Place, members
from bmp_core.solvers.clock import Deadline

_MOST_MENUS = 400_000
_WIDTH = 500  # menus listed in one place
_SKETCH_WIDTH = 4


class Survey:
    """A place is *listed*, with all its menus, or *sketched*, with one that soon leads to known segments."""

    def __init__(self, ground: Ground) -> None:
        self._ground, self.book = ground, Book(ground)
        self._sketched: set[Place] = set()
        self.complete = True  # whether no listed place had too many menus, as a proof requires

    @property
    def full(self) -> bool:
        return len(self.book) >= _MOST_MENUS

    def list_nearest(self, quota: int, weights: Floats, deadline: Deadline) -> None:
        """List places breadth first, which is the whole of a small problem."""
        queue = deque([(self._ground.everyone, self._ground.mdp.start)])
        while queue and len(self.book) < quota and not deadline.passed:
            if (place := queue.popleft()) not in self.book.listed:
                queue += dict.fromkeys(onward for onward, _ in self._ground.after(self._list(place, weights)))

    def extend(
        self, reached: Iterable[tuple[Place, float]], quota: int, weights: Floats, deadline: Deadline
    ) -> None:
        """Give these places, each with its visits, a way to the end. The most visited ones are listed."""
        heap = [(-visits, place) for place, visits in reached]
        heapify(heap)
        enough = len(self.book) + quota
        while heap and not self.full and not deadline.passed:
            minus_visits, place = heappop(heap)
            listing = len(self.book) < enough and place not in self.book.listed
            if place in self._sketched and not listing:
                continue
            self._sketched.add(place)
            menus = self._list(place, weights) if listing else self._best(place, weights, _SKETCH_WIDTH)[0]
            # A split shrinks the group for good. Without one, only all the ways on are sure to hold a way out.
            ways = [menu for menu in menus if len(menu) > 1][:1] or menus
            if not listing:
                for menu in ways:
                    self.book.add(menu)
            for onward, chance in self._ground.after(ways):
                heappush(heap, (minus_visits * chance, onward))

    def _list(self, place: Place, weights: Floats) -> list[Menu]:
        menus, complete = self._best(place, weights, _WIDTH)
        self.complete &= complete
        self.book.listed.add(place)
        for menu in menus:
            self.book.add(menu)
        return menus

    def _best(self, place: Place, weights: Floats, width: int) -> tuple[list[Menu], bool]:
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
            pairs = [pair for _, pair in stall.options(k)]
            menus = [joined for menu in menus for pair in pairs if (joined := stall.join(menu, k, pair))]
            if len(menus) > width:
                menus, complete = nsmallest(width, menus, key=guess), False
        splits = [menu for menu in menus if len(menu) > 1]
        return sorted([*splits, *((move,) for move in stall.together(group))], key=guess), complete
