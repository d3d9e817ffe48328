"""A segment that is left out still sees the offers, and may go round a loop and collect one for ever.

That happens exactly where a paid pair lies in an end component of the segment's best actions that it can
reach. It is prevented by paying the segment to go elsewhere, or by offering less.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.graph import end_components, reachable
from bmp_core.mdp.process import NO_PAIR, Mdp
from bmp_core.mdp.shortest_paths import ShortestPaths, stochastic_shortest_paths
from bmp_core.model.pricing import asking_prices, price_menus, rounding
from bmp_core.model.problem import Problem
from bmp_core.solvers.planning.unrolling import Unrolled, action_values
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts


@dataclass(frozen=True, eq=False)
class Response:
    """What one segment does under a schedule. For a planner, the MDP is unrolled over the stages."""

    mdp: Mdp
    start: Floats  # by state of the first stage
    values: Floats  # by pair: what it is worth to the segment, offers included
    taken: Bools  # the best pairs of the live states that the segment can visit, ties included
    endless: Bools  # those that it is paid for and may take for ever

    @classmethod
    def of(cls, problem: Problem, segment: int, amounts: Floats) -> Self:
        alone = problem.with_segments([segment])
        journey = alone if problem.horizon == 1 else Unrolled.of(alone).problem
        mdp, values = journey.mdp, action_values(alone, amounts)[0]
        best = values >= mdp.state_max(values)[mdp.pair_state] - problem.rules.margin / 2
        best &= journey.reach.live[mdp.pair_state]
        taken = best & reachable(mdp, np.flatnonzero(best), alone.cohorts.start)[mdp.pair_state]
        return cls(mdp, alone.starts.toarray()[0], values, taken, end_components(mdp, taken) & (amounts > 0))

    def cost(self, amounts: Floats) -> float:
        """For a myopic segment that is served."""
        return float(self.start @ MarkovChain(self.mdp, np.flatnonzero(self.taken)).evaluate(amounts))

    def lead(self, pair: int) -> float:
        """Over the next best action of its state."""
        rivals = [other for other in self.mdp.pairs(self.mdp.pair_state[pair]) if other != pair]
        return float(self.values[pair] - self.values[rivals].max(initial=-np.inf))


def steered(problem: Problem, amounts: Floats, left_out: Sequence[int]) -> Floats | None:
    """For myopic customers: offers that also lead each of these segments, in turn, to where it costs no more.

    The others keep their choices. None where some segment finds no such way within the rules.
    """
    mdp, incentives = problem.mdp, IncentiveCosts(problem, asking_prices(problem))
    choices = incentives.no_choices()
    for segment in np.setdiff1d(np.arange(len(choices)), left_out).tolist():
        choices[segment] = mdp.state_argmax(
            np.where(Response.of(problem, segment, amounts).taken, 0, -np.inf)
        )
    for segment in left_out:
        prices = incentives.prices[segment].copy()
        pairs, paid = incentives.joining(choices, segment)
        prices[pairs] = paid[:, segment]
        paths, starts = _ways_out(problem, prices), problem.starts[[segment]].indices
        if np.isinf(paths.cost[starts]).any():
            return None
        met = reachable(mdp, paths.policy[paths.policy != NO_PAIR], starts)
        choices[segment, met] = paths.policy[met]
    amounts, taken = np.zeros(mdp.n_pairs), choices != NO_PAIR
    amounts[choices[taken]] = price_menus(problem, incentives.prices, choices.T).T[taken]
    return amounts if np.isfinite(amounts).all() else None


def dooms(problem: Problem, segment: int, pair: int, amount: float) -> bool:
    """Whether it is proven that this offer, or any larger, has a myopic segment collect offers for ever.

    Every other offer may be anything within its cap, and every tie may fall the seller's way.
    """
    mdp, floors = problem.mdp, np.zeros(problem.mdp.n_pairs)
    floors[pair] = amount
    rewards = problem.segments.rewards[segment]
    best = mdp.state_max(rewards + floors)[mdp.pair_state]
    needed = best - rewards - rounding(np.abs(best) + np.abs(rewards) + amount)
    paths = _ways_out(problem, np.maximum(needed, floors * (1 - 1e-9)))
    return bool(np.isinf(paths.cost[problem.starts[[segment]].indices]).any())


def _ways_out(problem: Problem, prices: Floats) -> ShortestPaths:
    """The cheapest way to an end of the journey, or to and round a loop that pays nothing."""
    mdp, live = problem.mdp, problem.reach.live
    idle = end_components(mdp, (prices == 0) & live[mdp.pair_state])
    staying: Ints = mdp.state_argmax(np.where(idle, 0.0, -np.inf))
    costs = np.where(prices <= problem.caps, prices, np.inf)
    paths = stochastic_shortest_paths(mdp, costs, ~live | (staying != NO_PAIR))
    return replace(paths, policy=np.where(staying == NO_PAIR, paths.policy, staying))
