"""Branch and bound on the planners' choices, outward from the starts.

A node is a behaviour with a frontier, and limits on some offers. Its bound is the program of `pricing`,
proven from the duals. It branches on the choice at a frontier state, on which of a state's offers is the
single one, or on an offer that falls between two steps. It needs no big constants and takes no engine's word,
so it is exact with chance moves, loops and caps alike.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.planning.backward import Occupancy, evaluate_partial
from bmp_core.solvers.planning.pricing import JointPricer, Limits, barred
from bmp_core.solvers.planning.unrolling import KnownCosts
from bmp_core.solvers.shared.incumbent import Incumbent

STEP = "milp"


@dataclass(frozen=True)
class Node:
    taken: tuple[tuple[int, int], ...] = ()  # segments, and their pairs
    limits: Limits = ()

    def limited(self, *limits: tuple[int, float, float]) -> "Node":
        return replace(self, limits=(*self.limits, *limits))


class BranchAndBound:
    def __init__(self, incumbent: Incumbent, pricer: JointPricer, known: KnownCosts) -> None:
        self._incumbent, self._pricer, self._known, self._unrolled = incumbent, pricer, known, pricer.unrolled
        self._last: Occupancy | None = None
        problem = self._unrolled.problem
        paths = self._unrolled.incentives.certain and problem.starts.nnz == len(problem.segments)
        self._cost_step = problem.rules.step if paths else None  # every cost is a multiple of it

    def run(self, deadline: Deadline) -> None:
        incumbent, newest_first = self._incumbent, itertools.count(0, -1)
        waiting = [(incumbent.bound, next(newest_first), Node())]
        closed = math.inf  # the least bound of the nodes that will not be opened
        while waiting and not incumbent.done:
            bound, _, node = heapq.heappop(waiting)
            for child_bound, child in self._open(node, bound, deadline):
                if child is None or child_bound >= incumbent.cutoff:
                    closed = min(closed, child_bound)
                else:
                    heapq.heappush(waiting, (child_bound, next(newest_first), child))
            incumbent.raise_bound(min(closed, waiting[0][0] if waiting else math.inf), STEP)

    def _open(self, node: Node, bound: float, deadline: Deadline) -> Iterator[tuple[float, Node | None]]:
        """Bounds that together cover the node, each with the node that may refine it."""
        choices, amounts = self._incumbent.incentives.no_choices(), None
        for segment, pair in node.taken:
            choices[segment, self._unrolled.mdp.pair_state[pair]] = pair
        if not (occupancy := evaluate_partial(self._unrolled, choices, deadline, self._last)):
            return
        self._last = occupancy
        if node.taken:
            amounts, least = self._pricer.solve(occupancy, deadline, node.limits)
            if self._cost_step and math.isfinite(least):
                least = math.ceil(least * (1 - 1e-9) / self._cost_step) * self._cost_step
            bound = max(bound, least)
        if bound >= self._incumbent.cutoff:
            yield bound, None
        elif amounts is not None and self._pricer.multiple_offers(amounts).any():
            yield from ((bound, child) for child in self._by_offer(node, amounts))
        elif occupancy.frontier.any():
            yield from self._by_choice(node, bound, occupancy)
        elif amounts is None:
            yield bound, None
        else:
            yield from self._by_amount(node, bound, occupancy, amounts, deadline)

    def _by_choice(self, node: Node, bound: float, occupancy: Occupancy) -> Iterator[tuple[float, Node]]:
        """Decide the likeliest arrival. Among equals a segment that lags goes first, to meet its rivals."""
        mdp, made, at = self._unrolled.mdp, occupancy.choices != NO_PAIR, np.nonzero(occupancy.frontier)
        first = np.lexsort((made.sum(axis=1)[at[0]], -occupancy.visits[at].round(9)))[0]
        k, state = int(at[0][first]), at[1][first]
        prices, visits = self._unrolled.incentives.prices[k], occupancy.visits[k]
        to_go = self._known.beyond_surplus[k]
        others = occupancy.frontier[k] & (np.arange(mdp.n_states) != state)
        rest = visits[made[k]] @ prices[occupancy.choices[k, made[k]]] + visits[others] @ to_go[others]
        for pair in mdp.pairs(state):
            if np.isfinite(onward := prices[pair] + (mdp.transitions[[pair]] @ to_go)[0]):
                yield max(bound, rest + visits[state] * onward), replace(node, taken=(*node.taken, (k, pair)))

    def _by_offer(self, node: Node, amounts: Floats) -> Iterator[Node]:
        """In a state with several offers, the largest is either not made or the only one."""
        mdp, state = self._unrolled.mdp, int(self._pricer.multiple_offers(amounts).argmax())
        largest = int(mdp.state_argmax(amounts)[state])
        yield node.limited((largest, 0, 0))
        yield node.limited(*barred(pair for pair in mdp.pairs(state) if pair != largest))

    def _by_amount(
        self, node: Node, bound: float, occupancy: Occupancy, amounts: Floats, deadline: Deadline
    ) -> Iterator[tuple[float, Node | None]]:
        """Price a whole behaviour. With a step, the engine's whole numbers are a proposal."""
        pricer, step, whole = self._pricer, self._unrolled.problem.rules.step, None
        if step and all(high == 0 for *_, high in node.limits):
            whole = pricer.solve(occupancy, deadline.share(0.2), node.limits, whole_steps=True)[0]
        priced = pricer.make_valid(occupancy, amounts if whole is None else whole, deadline)
        if priced := priced or pricer.price(occupancy, deadline):
            self._incumbent.keep(priced, STEP)
        if step and (off := abs(amounts - np.rint(amounts / step) * step) - 1e-14 * amounts).max() > 0:
            weight = np.bincount(occupancy.choices.ravel() + 1, occupancy.visits.ravel(), len(off) + 1)[1:]
            below = math.floor(amounts[pair := int((off * weight).argmax())] / step)
            yield bound, node.limited((pair, 0, below * step))
            yield bound, node.limited((pair, (below + 1) * step, math.inf))
        else:
            yield bound, None
