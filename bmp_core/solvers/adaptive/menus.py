"""The menus of one state, built and priced one segment at a time.

The constraints are those of `model.pricing`. A search visits few of a state's menus and drops most of
them half built, so here each newcomer only corrects the offers that are already there.
"""

from collections.abc import Callable, Iterator
from heapq import nsmallest
from math import inf
from typing import NamedTuple

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline
from bmp_core.model.pricing import ROUNDING, round_up
from bmp_core.model.problem import Problem
from bmp_core.solvers.adaptive.effort import Exhausted

_LEADS = 500  # kept for a state, beyond each segment's own

Group = int  # a set of segments, with one bit for each
Place = tuple[Group, int]  # a group in a state


def members(group: Group) -> list[int]:
    return [k for k in range(group.bit_length()) if group >> k & 1]


def is_known(group: Group) -> bool:
    return group.bit_count() == 1


class Move(NamedTuple):
    """One action of a menu."""

    pair: int
    amount: float
    takers: Group


Menu = tuple[Move, ...]
Menus = dict[Place, Menu]
Trail = tuple[int, Move, "Trail"] | None  # a walk, from its last state and move backward


def menus_along(trail: Trail) -> Menus:
    menus: Menus = {}
    while trail:
        state, move, trail = trail
        menus[move.takers, state] = (move,)
    return menus


class StatePricer:
    """One state. Its lists run over segments, then over the state's own pairs."""

    def __init__(self, problem: Problem, state: int, prices: Floats, onward: Floats) -> None:
        self.pairs = problem.mdp.pairs(state)
        own = slice(self.pairs.start, self.pairs.stop)
        self._rules, self._rewards = problem.rules, problem.segments.rewards[:, own]
        self._caps: list[float] = (problem.caps[own] + ROUNDING).tolist()
        self._prices: list[list[float]] = prices[:, own].tolist()
        self._totals: list[list[float]] = (prices[:, own] + onward[:, own]).tolist()
        self._leads: dict[tuple[Group, int], list[float]] = {}

    def options(self, segment: int) -> list[tuple[float, int]]:
        """The segment's pairs, each after the least that its journey can then cost, cheapest first."""
        return sorted(way for way in zip(self._totals[segment], self.pairs, strict=True) if way[0] < inf)

    def together(self, group: Group) -> Iterator[Move]:
        """The moves that the whole group can be made to take."""
        asked = zip(*(self._prices[k] for k in members(group)), strict=True)
        for pair, prices in zip(self.pairs, asked, strict=True):
            if (amount := max(prices)) < inf:
                yield Move(pair, amount, group)

    def splits(
        self, segments: list[int], options: list[list[int]], promising: Callable[[Menu], bool]
    ) -> Iterator[Menu]:
        """The menus that split these segments, given each one's pairs in order of preference.

        A half-built menu that is not `promising` is dropped: more members can only make it dearer.
        """
        stack: list[tuple[Menu, int, int]] = [((), 0, pair) for pair in reversed(options[0])]
        while stack:
            before, depth, pair = stack.pop()
            menu, last = self.join(before, segments[depth], pair), depth + 1 == len(options)
            if menu is None or (last and len(menu) == 1) or not promising(menu):
                continue
            if last:
                yield menu
            else:
                stack += [(menu, depth + 1, pair) for pair in reversed(options[depth + 1])]

    def best_splits(
        self, segments: list[int], width: int, score: Callable[[Menu], float], deadline: Deadline
    ) -> tuple[list[Menu], bool]:
        """A beam search for the splits with the lowest scores, in that order, and whether it dropped none."""
        menus, complete = list[Menu]([()]), True
        for k in segments:
            if deadline.passed:
                raise Exhausted
            pairs = [pair for _, pair in self.options(k)]
            menus = [joined for menu in menus for pair in pairs if (joined := self.join(menu, k, pair))]
            if len(menus) > width:
                menus, complete = nsmallest(width, menus, key=score), False
        return sorted((menu for menu in menus if len(menu) > 1), key=score), complete

    def join(self, menu: Menu, segment: int, pair: int) -> Menu | None:
        """The least offers under which one more segment takes `pair`, whose move comes first, or None."""
        first, takers = self.pairs.start, 1 << segment
        amount, lead = self._prices[segment][pair - first], self._lead(takers, pair)
        before, others = -inf, []
        for move in menu:
            if move.pair == pair:
                before, takers = move.amount, takers | move.takers
            else:
                amount = max(amount, move.amount + lead[move.pair - first])
                others.append(move)
        if amount <= before + ROUNDING:
            return Move(pair, before, takers), *others
        return self._settle(Move(pair, amount, takers), others)

    def _settle(self, raised: Move, others: list[Move]) -> Menu | None:
        """Bellman-Ford: pass a rise on to those whom it tempts. A rise that comes back has no end."""
        first, risen = self.pairs.start, [raised]
        lead = self._lead(raised.takers, raised.pair)
        for _ in range(len(others) + 1):
            if any(move.amount > self._caps[move.pair - first] for move in risen):
                return None
            rivals, risen = risen, []
            for i, (pair, amount, takers) in enumerate(others):
                theirs = self._lead(takers, pair)
                needed = max([rival.amount + theirs[rival.pair - first] for rival in rivals])
                if needed > amount + ROUNDING:
                    if needed + lead[pair - first] > raised.amount + ROUNDING:
                        return None
                    others[i] = Move(pair, needed, takers)
                    risen.append(others[i])
            if not risen:
                return raised, *others
        return None

    def _lead(self, takers: Group, pair: int) -> list[float]:
        """How far the offer for `pair` must exceed each other one, for all of these takers."""
        lead = self._leads.get((takers, pair))
        if lead is None:
            lowest = takers & -takers
            if lowest == takers:
                rewards, own = self._rewards[takers.bit_length() - 1], pair - self.pairs.start
                lead = round_up(rewards - rewards[own] + self._rules.margin, self._rules.step).tolist()
                lead[own] = -inf
            else:
                lead = list(map(max, self._lead(lowest, pair), self._lead(takers ^ lowest, pair)))
            if len(self._leads) < _LEADS or lowest == takers:
                self._leads[takers, pair] = lead
        return lead
