"""The menus of one state, built and priced one segment at a time.

The constraints are those of `model.pricing`: offer(a) - offer(b) >= lead(k, a, b), for each k that takes a.
A search visits few of a state's menus and drops most of them half built. One more segment only adds
constraints, so Bellman-Ford goes on from the offers that are already there.
"""

from collections.abc import Callable, Iterator
from heapq import nsmallest
from math import inf
from typing import NamedTuple

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline
from bmp_core.model.pricing import FLOAT_ERROR, required_lead, rounding
from bmp_core.model.problem import Problem

_CACHED_LEADS = 500  # for a state, beyond each segment's own

Candidates = int  # a set of segments, with one bit for each
Belief = tuple[Candidates, int]  # and a state


def members(candidates: Candidates) -> list[int]:
    return [k for k in range(candidates.bit_length()) if candidates >> k & 1]


def is_known(candidates: Candidates) -> bool:
    return candidates.bit_count() == 1


class Move(NamedTuple):
    """One action of a menu."""

    pair: int
    amount: float
    takers: Candidates


Menu = tuple[Move, ...]
Menus = dict[Belief, Menu]
Path = tuple[int, Move, "Path"] | None  # a linked list, from the last state and move backward


def menus_along(path: Path) -> Menus:
    menus: Menus = {}
    while path:
        state, move, path = path
        menus[move.takers, state] = (move,)
    return menus


class StatePricer:
    """Its lists run over segments, then over the state's own pairs."""

    def __init__(self, problem: Problem, state: int, prices: Floats, onward: Floats) -> None:
        self.pairs = problem.mdp.pairs(state)
        own = slice(self.pairs.start, self.pairs.stop)
        self._rules, self._rewards = problem.rules, problem.segments.rewards[:, own]
        self._caps: list[float] = problem.caps[own].tolist()
        self._prices: list[list[float]] = prices[:, own].tolist()
        self._totals: list[list[float]] = (prices[:, own] + onward[:, own]).tolist()
        self._leads: dict[tuple[Candidates, int], list[tuple[float, float]]] = {}
        self._most_error = 1e-12 * float(abs(self._rewards).max()) + 1e-7 * self._rules.margin

    def options(self, segment: int) -> list[tuple[float, int]]:
        """The segment's pairs, each after the least that its journey can then cost, cheapest first."""
        return sorted(way for way in zip(self._totals[segment], self.pairs, strict=True) if way[0] < inf)

    def together(self, candidates: Candidates) -> Iterator[Move]:
        """The moves that all the candidates can be made to take."""
        asked = zip(*(self._prices[k] for k in members(candidates)), strict=True)
        for pair, prices in zip(self.pairs, asked, strict=True):
            if (amount := max(prices)) < inf:
                yield Move(pair, amount, candidates)

    def splits(
        self, segments: list[int], options: list[list[int]], promising: Callable[[Menu], bool]
    ) -> Iterator[Menu]:
        """The menus that split these segments, given each one's pairs in order of preference.

        A half-built menu that is not `promising` is dropped: more segments can only make it dearer.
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
            deadline.check()
            pairs = [pair for _, pair in self.options(k)]
            menus = [joined for menu in menus for pair in pairs if (joined := self.join(menu, k, pair))]
            if len(menus) > width:
                menus, complete = nsmallest(width, menus, key=score), False
        return sorted((menu for menu in menus if len(menu) > 1), key=score), complete

    def join(self, menu: Menu, segment: int, pair: int) -> Menu | None:
        """The least offers under which one more segment takes `pair`, whose move comes first, or None."""
        first, takers, before, moves = self.pairs.start, 1 << segment, -inf, []
        for move in menu:
            if move.pair == pair:
                before, takers = move.amount, takers | move.takers
            else:
                moves.append(move)
        amount = self._outbid(pair, max(before, self._prices[segment][pair - first]), 1 << segment, moves)
        if amount == inf:
            return None
        moves.insert(0, Move(pair, amount, takers))
        if amount == before:
            return tuple(moves)
        risen, leads = moves[:1], self._leads_of(takers, pair)
        for _ in moves:  # pass each rise on to those whom it tempts
            rivals, risen = risen, []
            for i, (other, paid, theirs) in enumerate(moves):
                due = self._outbid(other, paid, theirs, rivals) if i or rivals[0].pair != pair else paid
                if due > paid:
                    if due == inf or due + leads[other - first][0] > amount + self._most_error:
                        return None  # over the cap, or a rise that comes back, and so has no end
                    moves[i] = Move(other, due, theirs)
                    risen.append(moves[i])
            if not risen:
                return tuple(moves)
        return None

    def _outbid(self, pair: int, amount: float, takers: Candidates, rivals: list[Move]) -> float:
        """The amount, raised until the takers prefer `pair` to the rivals; infinite if over its cap."""
        first, leads = self.pairs.start, self._leads.get((takers, pair)) or self._leads_of(takers, pair)
        for rival, offer, _ in rivals:
            lead, error = leads[rival - first]
            if offer + lead > amount and (surely := offer + lead - error - FLOAT_ERROR * offer) > amount:
                cap = self._caps[pair - first]
                amount = inf if surely > cap else min(offer + lead, cap)
        return amount

    def _leads_of(self, takers: Candidates, pair: int) -> list[tuple[float, float]]:
        """How far the offer for `pair` must exceed each other one for all the takers, and the rounding."""
        leads = self._leads.get((takers, pair))
        if leads is None:
            lowest = takers & -takers
            if lowest == takers:
                rewards, own = self._rewards[takers.bit_length() - 1], pair - self.pairs.start
                lead = required_lead(rewards[own], rewards, self._rules.margin, self._rules.step)
                lead[own], error = -inf, rounding(abs(rewards) + (abs(rewards[own]) + self._rules.margin))
                leads = list(zip(lead.tolist(), error.tolist(), strict=True))
            else:
                leads = list(map(max, self._leads_of(lowest, pair), self._leads_of(takers ^ lowest, pair)))
            if len(self._leads) < _CACHED_LEADS or lowest == takers:
                self._leads[takers, pair] = leads
        return leads
