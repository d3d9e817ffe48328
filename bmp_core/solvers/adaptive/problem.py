"""What the adaptive searches are given, and what they produce."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from math import inf

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.graph import reachable
from bmp_core.mdp.process import NO_PAIR
from bmp_core.mdp.shortest_paths import ShortestPaths
from bmp_core.model.pricing import allowed_prices
from bmp_core.model.problem import Problem
from bmp_core.model.settings import Method
from bmp_core.solvers.adaptive.menus import Belief, Candidates, Menu, Menus, StatePricer, is_known, members
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.shortest_paths import shortest_paths

TOLERANCE = 1 + 1e-9  # a factor on costs, for the order in which they were summed
_TIE = 1 + 1e-13
_LEAST_SHARE = 1e-6  # even a segment with no customers today is not probed for nothing
_CACHED_STATES = 1_000

Bound = Callable[[Candidates, int], float]  # a lower bound on what a belief costs


@dataclass(frozen=True, eq=False)
class Strategy:
    """Candidates who have menus have one wherever they go. A known segment with none takes its own path."""

    cost: float
    menus: Menus

    @classmethod
    def of(cls, branches: Iterable[tuple[float, "Strategy"]], first: Menus) -> "Strategy":
        """These first menus, and then the branches, each after what is paid on the way to it."""
        cost, menus = 0.0, Menus()
        for paid, branch in branches:
            cost, menus = max(cost, paid + branch.cost), menus | branch.menus
        return cls(cost, menus | first)


class AdaptiveIncumbent(Incumbent):
    strategy: Strategy | None = None

    @property
    def cost(self) -> float:
        return self.strategy.cost if self.strategy else inf

    @property
    def settled(self) -> bool:
        """Unless a gap is allowed, the conservative strategy settles nothing: one as cheap may be shorter."""
        return super().settled and (self.settings.gap > 0 or self.found_by != Method.CONSERVATIVE)

    def consider(self, strategy: Strategy, step: str = Method.SEARCH) -> None:
        as_cheap = self.found_by == Method.CONSERVATIVE and strategy.cost <= self.cost * TOLERANCE**2
        if as_cheap or strategy.cost * TOLERANCE < self.cost:
            self.strategy, self.found_by = strategy, str(step)
            self._record(self.found_by)

    def show_progress(self) -> None:
        self._record("search")


class WorkLimit:
    """Work is counted, not timed, so that a search ends the same way on any machine."""

    def __init__(self, units: int, deadline: Deadline) -> None:
        self._left, self._deadline = units, deadline

    def spend(self) -> None:
        self._left -= 1
        if self._left < 0 or (self._left % 64 == 0 and self._deadline.passed):
            raise OutOfTime


def first_beliefs(problem: Problem) -> list[Belief]:
    """Each live start, with the segments that can start there: the state shows that much, and no more."""
    candidates: dict[int, Candidates] = {}
    for segment, state in zip(problem.cohorts.segment.tolist(), problem.cohorts.start.tolist(), strict=True):
        candidates[state] = candidates.get(state, 0) | 1 << segment
    return [(candidates[state], state) for state in sorted(candidates) if problem.reach.live[state]]


class AdaptiveProblem:
    """The `known_` and `onward` arrays are by segment, were it known: from a state, and after a pair."""

    def __init__(self, incentives: IncentiveCosts, alone: list[ShortestPaths], deadline: Deadline) -> None:
        self.incentives, self.problem, self.mdp = incentives, incentives.problem, incentives.problem.mdp
        self.everyone: Candidates = (1 << incentives.n_segments) - 1
        self.roots = first_beliefs(self.problem)
        self.end = self.mdp.n_states  # stands for every state that is not live
        with np.errstate(invalid="ignore"):  # the sizes may all be 0
            self.shares = np.fmax(self.problem.segments.shares, _LEAST_SHARE)  # of the expected steps
        self.known_cost: Floats = np.array([np.append(paths.cost, 0.0) for paths in alone])
        self.onward: Floats = np.array([self.mdp.transitions @ paths.cost for paths in alone])
        shortest = [self._shortest_of_cheapest(k, paths, deadline) for k, paths in enumerate(alone)]
        self.known_policy: list[Ints] = [paths.policy for paths in shortest]
        self.known_steps: Floats = np.array([paths.cost for paths in shortest])
        # Unlike `incentives`, these prices let a segment wait: a declined offer tells the seller something.
        prices = np.where(self.onward < inf, allowed_prices(self.problem), inf)
        pricer = partial(StatePricer, self.problem, prices=prices, onward=self.onward)
        self.pricer = lru_cache(_CACHED_STATES)(pricer)

    def _shortest_of_cheapest(self, k: int, cheapest: ShortestPaths, deadline: Deadline) -> ShortestPaths:
        """A segment's cheapest paths with the fewest steps, which are their `cost`."""
        deadline.check()
        mdp, prices, own = self.mdp, self.incentives.prices[k], cheapest.policy[cheapest.policy != NO_PAIR]
        totals = prices + self.onward[k]
        tied = (totals < inf) & (totals <= cheapest.cost[mdp.pair_state] * _TIE)
        tied[own] = True
        if self.incentives.certain or tied.sum() > len(own):
            paths = shortest_paths(self.incentives, np.where(tied, 1.0, inf), deadline)
            pairs = paths.policy[paths.policy != NO_PAIR]
            # On a slow loop, what looks like a tie in one step can add up.
            if (
                self.successor
                or (MarkovChain(mdp, pairs).evaluate(prices) <= cheapest.cost * TOLERANCE).all()
            ):
                return paths
        return ShortestPaths(MarkovChain(mdp, own).evaluate(np.ones(mdp.n_pairs)), cheapest.policy)

    def dearest_first(self, candidates: Candidates, state: int) -> list[int]:
        """The order of a search: those with the least to spare rule out the most."""
        return sorted(members(candidates), key=lambda k: -self.known_cost[k, state])

    def after(self, menus: list[Menu]) -> Iterator[tuple[Belief, float]]:
        """The beliefs, but known segments', that these menus lead to, each with a taker's chance of it."""
        moves, live = self.mdp.transitions, self.problem.reach.live
        for pair, takers in dict.fromkeys((move.pair, move.takers) for menu in menus for move in menu):
            if not is_known(takers):
                row = slice(moves.indptr[pair], moves.indptr[pair + 1])
                outcomes = zip(moves.indices[row].tolist(), moves.data[row].tolist(), strict=True)
                yield from (((takers, state), chance) for state, chance in outcomes if live[state])

    @cached_property
    def onward_steps(self) -> Floats:
        return np.asarray((self.mdp.transitions @ self.known_steps.T).T)

    @cached_property
    def successor(self) -> list[int]:
        """By pair, where it surely leads. Empty if chance can decide, even if only on a second try."""
        moves, usable = self.mdp.transitions, self.incentives.usable
        states = np.where(self.problem.reach.live[moves.indices], moves.indices, self.end)
        lowest, highest = (end.reduceat(states, moves.indptr[:-1]) for end in (np.minimum, np.maximum))
        met = reachable(self.mdp, np.flatnonzero(usable), self.problem.cohorts.start)
        return [] if (lowest != highest)[usable & met[self.mdp.pair_state]].any() else lowest.tolist()
