"""Fills a pool with menus, in the beliefs that a search wants to know about.

A belief is *expanded* with all its menus, as a bound needs. A valid strategy needs a way to the end from
every belief that it meets, so the others get a *rollout*: one menu that soon leads to known segments.
"""

from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from heapq import heapify, heappop, heappush
from itertools import count

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.solvers.adaptive.belief_mdp import MenuPool
from bmp_core.solvers.adaptive.menus import Belief, Candidates, Menu, is_known, members
from bmp_core.solvers.adaptive.problem import AdaptiveProblem

_MOST_MENUS = 400_000
_NEAREST = 10_000  # menus listed before anything is known of where customers go
_BEAM = 3_000  # half-built menus that are tried for each candidate, in an expansion
_ROLLOUT_WIDTH = 4
_PATIENCE = 100  # rollouts after which a way to the end is overdue


class BeliefExpansion:
    """`weights` are those of the belief MDP's costs, and only rank menus."""

    def __init__(self, adaptive: AdaptiveProblem) -> None:
        self._adaptive, self.pool, self._served = adaptive, MenuPool(), set[Belief]()
        self._waiting: list[tuple[float, Belief]] = []  # a heap, which outlasts a deadline
        self.complete = True  # whether no expanded belief had too many menus, as a proof requires

    @property
    def full(self) -> bool:
        return len(self.pool) >= _MOST_MENUS

    def begin(self, weights: Floats, deadline: Deadline) -> None:
        """Roll out from the starts, then expand breadth first, which covers the whole of a small problem."""
        queue = deque(root for root in self._adaptive.roots if not is_known(root[0]))
        self.extend([(root, 1.0) for root in queue], 0, weights, deadline)
        with suppress(OutOfTime):
            soon = deadline.share(0.25)
            while queue and len(self.pool) < _NEAREST:
                if (belief := queue.popleft()) not in self.pool.expanded:
                    menus = self._expand(belief, weights, soon) + self._together(belief)
                    queue += (onward for onward, _ in self._adaptive.after(menus))

    def extend(
        self, reached: Iterable[tuple[Belief, float]], quota: int, weights: Floats, deadline: Deadline
    ) -> None:
        """Give these beliefs, each with its visits, a way to the end. The most visited are expanded."""
        heap, enough = self._waiting, len(self.pool) + quota
        heap += [(-visits, belief) for belief, visits in reached]
        heapify(heap)
        rollouts, splitting = count(1), True
        while heap and not self.full:
            deadline.check()
            (minus_visits, belief), ways = heap[0], []
            if len(self.pool) < enough and belief not in self.pool.expanded:
                ways = self._expand(belief, weights, deadline)[:1] or self._together(belief)
            elif belief not in self._served:
                splitting = splitting and not (next(rollouts) % _PATIENCE == 0 and self._can_stay_together())
                splits = self._splits(belief, weights, _ROLLOUT_WIDTH, deadline)[0] if splitting else []
                ways = splits[:1] or self._together(belief)
                self.pool.add(ways)
            heappop(heap)
            self._served.add(belief)
            for onward, chance in self._adaptive.after(ways):
                heappush(heap, (minus_visits * chance, onward))

    def _can_stay_together(self) -> bool:
        """Segments that are hard to tell apart split in ever new ways. Is there room to stop splitting?"""
        sets = {candidates for _, (candidates, _) in self._waiting}
        return len(sets) * self._adaptive.mdp.n_pairs <= (_MOST_MENUS - len(self.pool)) / 2

    def _expand(self, belief: Belief, weights: Floats, deadline: Deadline) -> list[Menu]:
        """Add the belief's menus to the pool, and return those that split it, best first."""
        width = max(_ROLLOUT_WIDTH, _BEAM // len(self._adaptive.mdp.pairs(belief[1])))
        splits, complete = self._splits(belief, weights, width, deadline)
        self.complete &= complete
        self.pool.expanded.add(belief)
        self.pool.add(splits + self._together(belief))
        return splits

    def _together(self, belief: Belief) -> list[Menu]:
        """A split is progress for good. Without one, it takes all of these to be sure of a way out."""
        return [(move,) for move in self._adaptive.pricer(belief[1]).together(belief[0])]

    def _splits(self, belief: Belief, weights: Floats, width: int, end: Deadline) -> tuple[list[Menu], bool]:
        adaptive, pricer = self._adaptive, self._adaptive.pricer(belief[1])
        own, weight = slice(pricer.pairs.start, pricer.pairs.stop), weights.tolist()
        steps = (weights[-1] * adaptive.shares)[:, None] * adaptive.onward_steps[:, own]
        outlook = (weights[:-1, None] * adaptive.onward[:, own] + steps).tolist()

        @cache
        def sums(takers: Candidates, pair: int) -> tuple[float, float]:
            each = members(takers)
            return sum([weight[k] for k in each]), sum([outlook[k][pair - own.start] for k in each])

        def estimate(menu: Menu) -> float:
            total = 0.0
            for pair, amount, takers in menu:
                paying, later = sums(takers, pair)
                total += paying * amount + later
            return total

        return pricer.best_splits(sorted(members(belief[0]), key=lambda k: -weight[k]), width, estimate, end)
