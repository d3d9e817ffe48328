"""What the adaptive searches stand on, and what they produce."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import NO_PAIR
from bmp_core.mdp.reachability import factorise, reachable
from bmp_core.model.pricing import allowed_prices
from bmp_core.solvers.adaptive.menus import Group, Menu, Menus, Place, StatePricer, is_known, members
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.shortest_paths import ShortestPaths, shortest_paths

SLACK = 1 + 1e-9  # a budget's allowance for the order in which floats are summed
_TIE = 1e-13  # costs this close, relatively, are equal
_LEAST_SHARE = 1e-6  # even a segment with no customers today is not probed for nothing
_STALLS = 1_000  # states whose lists are kept


@dataclass(frozen=True, eq=False)
class Strategy:
    """A group that has menus has one wherever it goes. A known segment without any takes its own route."""

    cost: float
    menus: Menus


class AdaptiveProblem:
    def __init__(self, incentives: IncentiveCosts, alone: list[ShortestPaths], deadline: Deadline) -> None:
        self.incentives, self.problem, self.mdp = incentives, incentives.problem, incentives.problem.mdp
        self.everyone: Group = (1 << incentives.n_segments) - 1
        self.end = self.mdp.n_states  # stands for every state that is not live
        self.known_cost: Floats = np.array([np.append(routes.cost, 0.0) for routes in alone])
        self.onward: Floats = np.array([self.mdp.transitions @ routes.cost for routes in alone])
        # Unlike the terrain's, these prices let a segment wait: a declined offer tells the seller something.
        self._prices = np.where(self.onward < np.inf, allowed_prices(self.problem), np.inf)
        self._stalls: dict[int, StatePricer] = {}

        shortest = [self._shortest_of_cheapest(k, routes, deadline) for k, routes in enumerate(alone)]
        self.known_policy: list[Ints] = [routes.policy for routes in shortest]
        self.known_steps: Floats = np.array([routes.cost for routes in shortest])

    def _shortest_of_cheapest(
        self, segment: int, cheapest: ShortestPaths, deadline: Deadline
    ) -> ShortestPaths:
        """A segment's cheapest routes with the fewest steps, which are their `cost`."""
        steps, own = np.zeros(self.mdp.n_states), cheapest.policy[cheapest.policy != NO_PAIR]
        if deadline.passed:
            return ShortestPaths(steps, cheapest.policy)
        totals = self.incentives.prices[segment] + self.onward[segment]
        tied = (totals < np.inf) & (totals <= cheapest.cost[self.mdp.pair_state] * (1 + _TIE))
        tied[own] = True
        if self.incentives.certain or tied.sum() > len(own):
            return shortest_paths(self.incentives, np.where(tied, 1.0, np.inf), deadline)
        steps[self.mdp.pair_state[own]] = factorise(self.mdp, own).solve(np.ones(len(own)))
        return ShortestPaths(steps, cheapest.policy)

    def stall(self, state: int) -> StatePricer:
        if state not in self._stalls:
            if len(self._stalls) == _STALLS:
                self._stalls.clear()
            self._stalls[state] = StatePricer(self.problem, state, self._prices, self.onward)
        return self._stalls[state]

    def dearest_first(self, group: Group, state: int) -> list[int]:
        """The members in the order of a search: those with the least to spare rule out the most."""
        return sorted(members(group), key=lambda k: -self.known_cost[k, state])

    def after(self, menus: list[Menu]) -> Iterator[tuple[Place, float]]:
        """The places that these menus lead to, each with a member's chance of coming there."""
        moves, live = self.mdp.transitions, self.problem.reach.live
        for pair, takers in dict.fromkeys((move.pair, move.takers) for menu in menus for move in menu):
            if not is_known(takers):
                outcomes = slice(moves.indptr[pair], moves.indptr[pair + 1])
                for state, chance in zip(
                    moves.indices[outcomes].tolist(), moves.data[outcomes].tolist(), strict=True
                ):
                    if live[state]:
                        yield (takers, state), chance

    @cached_property
    def onward_steps(self) -> Floats:
        """Segments x pairs: the steps that a known segment takes after a pair."""
        return np.asarray((self.mdp.transitions @ self.known_steps.T).T)

    @cached_property
    def shares(self) -> Floats:
        """Each segment's part in the expected number of steps."""
        sizes = self.problem.segments.sizes
        if sizes is None or not sizes.any():
            sizes = np.ones(self.incentives.n_segments)
        return np.asarray(np.maximum(sizes / sizes.sum(), _LEAST_SHARE))

    @cached_property
    def successor(self) -> Ints | None:
        """By pair, where it surely leads; None if chance can decide, even if only on a second try."""
        moves, live = self.mdp.transitions, self.problem.reach.live
        places = np.where(live[moves.indices], moves.indices, self.end).astype(np.int64)
        lowest, highest = (
            extreme.reduceat(places, moves.indptr[:-1]) for extreme in (np.minimum, np.maximum)
        )
        usable = self.incentives.usable
        matters = usable & reachable(self.mdp, np.flatnonzero(usable))[self.mdp.pair_state]
        return None if (lowest != highest)[matters].any() else np.asarray(lowest)
