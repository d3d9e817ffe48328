"""Among the strategies of one cost, the one with the fewest expected steps, when moves are certain.

Only the dearest segment sets the cost, so the others have money to spare. Spent well, it saves a probe or
a detour. With m the money left, and each segment's steps weighted by its share, the least *length* is

    L(C, s, m) = min over menus of the sum over their actions a of
                 share(takers) + L(takers, next(s, a), m - offer(a)).

A known segment's L is on its Pareto front, and the candidates' sum of those is the bound for a branch and
bound. Where the whole strategy is too much to search, its branches are searched one by one.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from heapq import heappop, heappush
from itertools import accumulate, count
from math import inf
from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Ints, ranges
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.adaptive.menus import (
    Candidates,
    Menu,
    Menus,
    Move,
    Path,
    is_known,
    members,
    menus_along,
)
from bmp_core.solvers.adaptive.problem import TOLERANCE, AdaptiveProblem, Bound, Strategy, WorkLimit
from bmp_core.solvers.shared.incentive_costs import CertainMoves
from bmp_core.solvers.shared.shortest_paths import cheapest_arrivals

_WORK, _LEAST_WORK = 40_000, 1_000  # for the whole strategy, and for any one of its branches
_COST_WEIGHT = 1e-5  # the steps that the whole cost counts as, so that spending only breaks ties
_SHORTER = 1e-10  # less than this is rounding

_Found = tuple[float, Menus]  # a length, and the menus of all but known segments
_MOST_LABELS = 1_000_000
_LABEL = np.dtype([("state", "i8"), ("steps", "i8"), ("cost", "f8"), ("pair", "i8"), ("then", "i8")])


class _Node(NamedTuple):
    candidates: Candidates
    state: int
    left: float


def fewest_steps(adaptive: AdaptiveProblem, bound: Bound, strategy: Strategy, deadline: Deadline) -> Strategy:
    """A strategy that is no dearer and no longer. Of equally short ones, it spends the least on average."""
    limit, successor, menus = strategy.cost * TOLERANCE, np.array(adaptive.successor), dict(strategy.menus)
    try:
        fronts = [ParetoFront(adaptive, successor, k, limit, deadline) for k in members(adaptive.everyone)]
    except OutOfTime:
        return strategy
    roots, cost = [_Node(*root, limit) for root in adaptive.roots], 0.0
    # Steps come first, in a pass of their own: the search for small savings could use up all the work.
    for cost_weight in (0.0, _COST_WEIGHT / limit if limit else 0.0):
        search = _StepSearch(adaptive, bound, fronts, cost_weight, deadline)
        for root in roots:
            menus = search.improve(root, menus, _WORK)
    for candidates, state, left in [leaf for root in roots for leaf in search.leaves(root, menus)]:
        front = fronts[members(candidates)[0]]
        menus |= front.path(state, left)
        cost = max(cost, limit - left + front.fewest(state, left)[1])
    return Strategy(cost, menus)


class ParetoFront:
    """How few steps a known segment needs for the money that is left.

    Bellman-Ford from the end gives c_t(s) = min over a of price(s, a) + c_(t-1)(next(s, a)), the least cost
    within t steps. Each t at which it falls is a *label*: a point on the state's front of steps and cost.
    """

    def __init__(
        self, adaptive: AdaptiveProblem, successor: Ints, segment: int, limit: float, deadline: Deadline
    ) -> None:
        """Only the labels that the segment can afford within `limit`, from its start."""
        mdp, prices = adaptive.mdp, adaptive.incentives.prices[segment]
        pairs = np.flatnonzero(prices < inf)
        pairs = pairs[np.argsort(successor[pairs], kind="stable")]
        first = np.searchsorted(successor[pairs], np.arange(adaptive.end + 2))
        moves, start = CertainMoves(successor, np.ones(mdp.n_pairs)), adaptive.problem.starts.indices[segment]
        arrivals = cheapest_arrivals(replace(mdp, start=start), moves, prices)
        to_beat = np.nextafter(limit * TOLERANCE - arrivals, inf)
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

    def path(self, state: int, left: float) -> Menus:
        menus, label = Menus(), self.fewest(state, left)[2]
        while label:
            state, _, _, pair, label = self._labels[label].item()
            menus[self._known, state] = (Move(pair, float(self._prices[pair]), self._known),)
        return menus


class _StepSearch:
    def __init__(
        self, adaptive: AdaptiveProblem, bound: Bound, fronts: list[ParetoFront], weight: float, end: Deadline
    ) -> None:
        self._adaptive, self._bound, self._cost_weight, self._deadline = adaptive, bound, weight, end
        self._fronts = cache(lambda those: [(float(adaptive.shares[k]), fronts[k]) for k in members(those)])
        self._share = cache(lambda those: float(adaptive.shares[members(those)].sum()))

    def improve(self, node: _Node, menus: Menus, units: int) -> Menus:
        """A tight cutoff prunes best, so it starts near the bound and widens until something is under it."""
        if self._is_leaf(node) or self._deadline.passed:
            return menus
        size, work = node.candidates.bit_count(), WorkLimit(units, self._deadline)
        others = {belief: menu for belief, menu in menus.items() if belief[0] & ~node.candidates}
        length, least = self._length(node, menus), self._least(node)
        allowance, cutoff = self._share(node.candidates) / size / 2, -inf
        with suppress(OutOfTime):
            while cutoff < length - _SHORTER:
                cutoff = min(least + allowance, length - _SHORTER)
                for found in self._improvements(node, cutoff, work):
                    length, menus = found[0], others | found[1]
                allowance *= 2
            return menus
        for child in self._follow(node, menus)[1]:
            part = units * child.candidates.bit_count() // size // 2
            menus = self.improve(child, menus, max(part, _LEAST_WORK))
        return menus

    def leaves(self, node: _Node, menus: Menus) -> list[_Node]:
        if self._is_leaf(node):
            return [node]
        return [leaf for child in self._follow(node, menus)[1] for leaf in self.leaves(child, menus)]

    def _improvements(self, root: _Node, cutoff: float, work: WorkLimit) -> Iterator[_Found]:
        """A* along the walk together. Each find is under the cutoff and the one before; the last is best."""
        ticket, passed = count(), dict[int, list[tuple[float, float]]]()
        frontier: list[tuple[float, int, _Node, float, Path]] = [(self._least(root), 0, root, 0.0, None)]
        while frontier and frontier[0][0] < cutoff:
            estimate, _, here, walked, path = heappop(frontier)
            if self._is_leaf(here):
                yield estimate, menus_along(path)
                return
            earlier = passed.setdefault(here.state, [])
            if any(length <= walked and left >= here.left for length, left in earlier):
                continue
            earlier.append((walked, here.left))
            for length, menus in self._improving_splits(here, cutoff - walked, work):
                cutoff = walked + length - _SHORTER
                yield walked + length, menus | menus_along(path)
            for move in self._adaptive.pricer(here.state).together(here.candidates):
                onward, further = self._after(here, move), walked + self._step(move)
                if onward.state != here.state and (estimate := further + self._least(onward)) < cutoff:
                    # The latest first among equals, which heads straight for the end.
                    heappush(frontier, (estimate, -next(ticket), onward, further, (here.state, move, path)))

    def _improving_splits(self, here: _Node, cutoff: float, work: WorkLimit) -> Iterator[_Found]:
        @cache
        def estimate(move: Move) -> float:
            work.spend()
            return self._step(move) + self._least(self._after(here, move))

        pricer, order = self._adaptive.pricer(here.state), self._adaptive.dearest_first(*here[:2])
        ranked = [sorted((estimate(move), move.pair) for move in pricer.together(1 << k)) for k in order]
        # By the number of candidates who are not yet in the menu: the least that they need.
        missing = list(accumulate((ways[0][0] for ways in reversed(ranked)), initial=0.0))

        def promising(menu: Menu) -> bool:
            work.spend()
            joined = sum(move.takers for move in menu).bit_count()
            return sum(map(estimate, menu)) + missing[len(order) - joined] < cutoff

        spare = cutoff - missing[-1]
        options = [[pair for least, pair in ways if least - ways[0][0] < spare] for ways in ranked]
        for menu in pricer.splits(order, options, promising):
            children = [self._after(here, move) for move in menu]
            children.sort(key=lambda node: node.candidates.bit_count())
            length, menus = sum(map(self._step, menu)) + sum(map(self._least, children)), {here[:2]: menu}
            for child in children:
                length -= self._least(child)
                if not (shortest := deque(self._improvements(child, cutoff - length, work), maxlen=1)):
                    break
                length, menus = length + shortest[0][0], menus | shortest[0][1]
            else:
                cutoff = length - _SHORTER
                yield length, menus

    def _after(self, node: _Node, move: Move) -> _Node:
        return _Node(move.takers, self._adaptive.successor[move.pair], node.left - move.amount)

    def _is_leaf(self, node: _Node) -> bool:
        """Whether nothing is left to find out, so that `_least` is its very length."""
        return is_known(node.candidates) or node.state == self._adaptive.end

    def _step(self, move: Move) -> float:
        return self._share(move.takers) * (1 + self._cost_weight * move.amount)

    def _least(self, node: _Node) -> float:
        """The length that the candidates would need if they were known."""
        (candidates, state, left), length = node, 0.0
        if self._bound(candidates, state) > left:
            return inf
        for share, front in self._fronts(candidates):
            steps, cost, _ = front.fewest(state, left)
            length += share * (steps + self._cost_weight * cost)
        return length

    def _length(self, node: _Node, menus: Menus) -> float:
        if self._is_leaf(node):
            return self._least(node)
        length, children = self._follow(node, menus)
        return length + sum(self._length(child, menus) for child in children)

    def _follow(self, node: _Node, menus: Menus) -> tuple[float, list[_Node]]:
        """The length as far as the candidates split or end, and the nodes that begin there."""
        length = 0.0
        while True:
            menu = menus[node[:2]]
            length, children = length + sum(map(self._step, menu)), [self._after(node, move) for move in menu]
            if len(children) > 1 or self._is_leaf(node := children[0]):
                return length, children
