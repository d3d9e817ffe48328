"""Branch and bound on the planners' choices, outward from the start. It needs no constants, so it is exact
with chance moves, loops and caps alike. Each node is bounded by the program that prices a behaviour.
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
from bmp_core.mdp.reachability import factorise, steps_to
from bmp_core.solvers.planning.backward import Occupancy, crowded, price_backward
from bmp_core.solvers.planning.floors import LowerBounds
from bmp_core.solvers.planning.pricing import Frontier, Pricer
from bmp_core.solvers.shared.incumbent import Incumbent

STEP = "milp"


@dataclass(frozen=True)
class Node:
    taken: tuple[tuple[int, int], ...] = ()  # segments, and their pairs
    barred: tuple[int, ...] = ()  # pairs with no offer, for the single style


class Tree:
    def __init__(self, incumbent: Incumbent, pricer: Pricer, floors: LowerBounds) -> None:
        self._incumbent, self._pricer, self._floors, self._stages = incumbent, pricer, floors, pricer.stages

    def run(self, deadline: Deadline) -> None:
        incumbent, newest_first = self._incumbent, itertools.count(0, -1)
        waiting = [(incumbent.bound, next(newest_first), Node())]
        closed = math.inf  # the least bound of the nodes that will not be opened
        while waiting and not incumbent.done and not deadline.passed:
            bound, _, node = heapq.heappop(waiting)
            for child_bound, child in self._open(node, bound, deadline):
                if child is None or child_bound >= incumbent.cutoff:
                    closed = min(closed, child_bound)
                else:
                    heapq.heappush(waiting, (child_bound, next(newest_first), child))
            incumbent.raise_bound(min(closed, waiting[0][0] if waiting else math.inf), STEP)

    def _open(self, node: Node, bound: float, deadline: Deadline) -> Iterator[tuple[float, Node | None]]:
        """Bounds that together cover the node, each with the node that may refine it."""
        if not (followed := self._follow(node)):
            return
        stages, (conduct, frontier) = self._stages, followed
        finished, amounts = not len(frontier.place), None
        if node.taken:
            barred = np.isin(np.arange(stages.mdp.n_pairs), node.barred)
            quote = self._pricer.quote(conduct, deadline, barred, frontier=frontier, whole_steps=finished)
            bound, amounts = max(bound, quote.bound), quote.amounts
        if bound >= self._incumbent.cutoff:
            yield bound, None
        elif amounts is not None and crowded(stages, amounts).any():
            yield from ((bound, child) for child in self._by_offer(node, amounts))
        elif not finished:
            yield from self._by_choice(node, bound, conduct, frontier)
        else:
            if plan := price_backward(stages, conduct, amounts):
                self._incumbent.keep(plan, STEP)
            yield bound, None

    def _follow(self, node: Node) -> tuple[Occupancy, Frontier] | None:
        """The visits until each segment first meets a place with no choice; None if one never does."""
        mdp, live = self._stages.mdp, self._stages.incentives.problem.reach.live
        choices = self._incumbent.incentives.no_choices()
        for segment, pair in node.taken:
            choices[segment, mdp.pair_state[pair]] = pair
        visits, chance = np.zeros(choices.shape), np.zeros(choices.shape)
        met = np.zeros(choices.shape, dtype=bool)
        met[:, mdp.start], chance[:, mdp.start] = True, 1.0
        for segment in np.flatnonzero(choices[:, mdp.start] != NO_PAIR).tolist():
            made = choices[segment] != NO_PAIR
            pairs = choices[segment, made]
            if np.isinf(steps_to(mdp, ~made, np.isin(np.arange(mdp.n_pairs), pairs))).any():
                return None
            visits[segment, made] = factorise(mdp, pairs).solve(chance[segment, made], "T")
            moves = mdp.transitions[pairs]
            met[segment, moves.indices], chance[segment] = True, visits[segment, made] @ moves
        at = np.nonzero(met & live & (choices == NO_PAIR))
        return Occupancy(choices, visits), Frontier(at[0], at[1], chance[at], self._floors)

    def _by_choice(
        self, node: Node, bound: float, conduct: Occupancy, frontier: Frontier
    ) -> Iterator[tuple[float, Node]]:
        """Decide the likeliest arrival. Among equals a segment that lags goes first, to meet its rivals."""
        mdp, made = self._stages.mdp, (conduct.choices != NO_PAIR).sum(axis=1)
        first = np.lexsort((made[frontier.segment], -frontier.chance.round(9)))[0]
        segment, place = frontier.segment[first], frontier.place[first]
        own = frontier.segment == segment
        prices, to_go = self._stages.incentives.prices[segment], self._floors.beyond_surplus[segment]
        chosen = conduct.choices[segment] != NO_PAIR
        floor = conduct.visits[segment, chosen] @ prices[conduct.choices[segment, chosen]]
        floor += frontier.chance[own] @ to_go[frontier.place[own]]
        for pair in mdp.pairs(place):
            detour = self._stages.regrets[segment, pair] + (mdp.transitions[[pair]] @ to_go)[0] - to_go[place]
            if np.isfinite(prices[pair] + detour):
                child = replace(node, taken=(*node.taken, (int(segment), pair)))
                yield max(bound, floor + frontier.chance[first] * detour), child

    def _by_offer(self, node: Node, amounts: Floats) -> Iterator[Node]:
        """In a place with several offers, the largest is either not made or the only one."""
        mdp = self._stages.mdp
        place = int(crowded(self._stages, amounts).argmax())
        largest = int(mdp.state_argmax(amounts)[place])
        yield replace(node, barred=(*node.barred, largest))
        yield replace(node, barred=(*node.barred, *(pair for pair in mdp.pairs(place) if pair != largest)))
