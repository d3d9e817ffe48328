"""Offers for some segments under which none of the others collects for ever.

A segment that is left out still sees the offers. Its cost is infinite exactly where it can reach an end
component of its best actions that has a paid pair.

The solver sees only the served segments, so its bound holds whatever the others do. Where one of those would
collect for ever, it is paid to go elsewhere if that can be done. Otherwise one of its offers is capped, and
the solver is asked again: a depth-first search over caps. A cap that is proven to be needed loses no valid
schedule, so the bound under it still holds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.graph import end_components, reachable
from bmp_core.mdp.process import NO_PAIR, Mdp
from bmp_core.mdp.shortest_paths import ShortestPaths, stochastic_shortest_paths
from bmp_core.model.pricing import asking_prices, price_menus, rounding, tidy
from bmp_core.model.problem import Problem, Rules
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.planning.unrolling import Unrolled, action_values
from bmp_core.solvers.shared.common_start import Solver
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts

_SOLVES, _SOLVES_AFTER_SUCCESS = 200, 20

_Cap = tuple[int, float, bool]  # a pair, its cap, and whether that is proven to be needed


def solve_for(
    solver: Solver, problem: Problem, served: Sequence[int], settings: SolverSettings, deadline: Deadline
) -> Solution:
    """The solution has no schedule where none was found, and its bound then says whether one can exist."""
    left_out = tuple(k for k in range(len(problem.segments)) if k not in served)

    def solve(rules: Rules, share: float) -> Solution:
        return solver(replace(problem, rules=rules).with_segments(served), settings, deadline.share(share))

    first = solve(problem.rules, 0.7)
    if isinstance(first.schedule, Controller):
        controller = _with_left_out(problem, first.schedule, served, left_out)
        return replace(first, schedule=controller, left_out=left_out)
    best, bound = replace(first, schedule=None, cost=math.inf), first.lower_bound
    waiting, seen, allowance = [(problem.caps, True)], set[bytes](), _SOLVES
    while waiting and allowance and not (seen and deadline.passed):
        caps, needed = waiting.pop()
        if caps.tobytes() in seen:
            continue
        found = solve(replace(problem.rules, caps=caps), 0.1) if seen else first
        seen.add(caps.tobytes())
        allowance, bound = allowance - 1, max(bound, found.lower_bound if needed else 0.0)
        if found.schedule is None or found.cost >= best.cost:
            continue
        amounts = found.schedule.amounts.ravel()
        unbounded = _unbounded_response(problem, amounts, left_out)
        valid = _redirected(problem, found, served, left_out) if unbounded else found
        if valid and valid.cost < best.cost:
            best, allowance = valid, min(allowance, _SOLVES_AFTER_SUCCESS)
        if unbounded and best.cost > found.cost * (1 + 1e-9):
            for pair, cap, proven in reversed(_new_caps(problem, served, unbounded)):
                lower, own = caps.copy(), pair % problem.mdp.n_pairs
                lower[own] = min(caps[own], float(tidy(np.array(max(cap, 0.0)))))
                waiting.append((lower, needed and proven))
    return replace(
        best,
        lower_bound=min(bound, best.cost),
        known_segment_bound=first.known_segment_bound,
        conservative_cost=first.conservative_cost if best is first else None,
        left_out=left_out,
    )


@dataclass(frozen=True, eq=False)
class BestResponse:
    """What one segment does under a schedule. For a planner, the MDP is unrolled over the stages."""

    segment: int
    mdp: Mdp
    amounts: Floats  # by pair
    values: Floats  # by pair: what it is worth to the segment, offers included
    taken: Bools  # the best pairs of the live states that the segment can visit, ties included
    recurrent: Bools  # those that it is paid for and may take for ever

    @classmethod
    def of(cls, problem: Problem, segment: int, amounts: Floats) -> Self:
        alone = problem.with_segments([segment])
        journey = alone if problem.horizon == 1 else Unrolled.of(alone).problem
        mdp, values = journey.mdp, action_values(alone, amounts)[0]
        best = _best_pairs(journey, values)
        taken = best & reachable(mdp, np.flatnonzero(best), alone.cohorts.start)[mdp.pair_state]
        return cls(segment, mdp, amounts, values, taken, end_components(mdp, taken) & (amounts > 0))

    def lead(self, pair: int) -> float:
        """Over the next best action of its state."""
        rivals = [other for other in self.mdp.pairs(self.mdp.pair_state[pair]) if other != pair]
        return float(self.values[pair] - self.values[rivals].max(initial=-np.inf))


def _best_pairs(problem: Problem, values: Floats) -> Bools:
    """Those of live states, ties included."""
    mdp = problem.mdp
    best = values >= mdp.state_max(values)[mdp.pair_state] - problem.rules.margin / 2
    return best & problem.reach.live[mdp.pair_state]


def _unbounded_response(problem: Problem, amounts: Floats, left_out: Sequence[int]) -> BestResponse | None:
    """That of the first segment that collects for ever."""
    responses = (BestResponse.of(problem, k, amounts) for k in left_out)
    return next((response for response in responses if response.recurrent.any()), None)


def _redirected(
    problem: Problem, found: Solution, served: Sequence[int], left_out: Sequence[int]
) -> Solution | None:
    """For myopic customers: offers that also lead each left-out segment, in turn, to where it costs no more.

    The others keep their choices. None where some segment finds no such way within the rules.
    """
    if problem.horizon > 1 or found.schedule is None:
        return None
    mdp, incentives = problem.mdp, IncentiveCosts(problem, asking_prices(problem))
    choices = incentives.no_choices()
    for segment in served:
        taken = BestResponse.of(problem, segment, found.schedule.amounts[0]).taken
        choices[segment] = mdp.state_argmax(np.where(taken, 0, -np.inf))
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
    if np.isinf(amounts).any() or _unbounded_response(problem, amounts, left_out):
        return None
    costs = [problem.starts[[k]] @ MarkovChain(mdp, choices[k, taken[k]]).evaluate(amounts) for k in served]
    return replace(found, schedule=Schedule(amounts[None]), cost=float(np.max(costs)))


def _new_caps(problem: Problem, served: Sequence[int], response: BestResponse) -> list[_Cap]:
    """The caps to try, each of which would turn the segment from one of its offers."""
    amounts, paid = response.amounts, np.flatnonzero(response.taken & (response.amounts > 0))
    paid = paid[np.lexsort((-amounts[paid], ~response.recurrent[paid]))].tolist()  # those on the loop first
    if problem.horizon == 1:
        asked = asking_prices(problem.with_segments(served)).min(axis=0)
        for pair in paid:
            # An offer below what any served segment asks is of no use to them.
            if asked[pair] > 0 and _forces_infinite_cost(problem, response.segment, pair, asked[pair]):
                return [(pair, asked[pair] * (1 - 1e-6), True)]
    return [(pair, amounts[pair] - response.lead(pair) - problem.rules.margin, False) for pair in paid]


def _forces_infinite_cost(problem: Problem, segment: int, pair: int, amount: float) -> bool:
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


def _with_left_out(
    problem: Problem, controller: Controller, served: Sequence[int], left_out: Sequence[int]
) -> Controller:
    """The served segments' controller, with rows for the others, and no offer that they collect for ever.

    Whoever acts as a candidate would ends the journey as one. So they can loop only in the empty set, whose
    offers are no part of the cost, and withdrawing some of those loses nothing.
    """
    mdp, live = problem.mdp, np.flatnonzero(problem.reach.live[problem.mdp.pair_state])
    sets = [tuple(served[k] for k in members) for members in controller.candidates if members]
    kept, offers = controller.row_set < len(sets), np.zeros(mdp.n_pairs)
    offers[controller.row_pair[~kept]] = controller.amounts[~kept]
    withdrawn = True
    while withdrawn:
        withdrawn = False
        for rewards in problem.segments.rewards[list(left_out)]:
            if (
                recurrent := end_components(mdp, _best_pairs(problem, rewards + offers)) & (offers > 0)
            ).any():
                offers[recurrent], withdrawn = 0.0, True
    # Where only the others start, the first set gets rows that offer nothing, and lead to the empty set.
    covered = mdp.pair_state[controller.row_pair[controller.row_set == 0]]
    first = live[np.isin(mdp.pair_state[live], np.setdiff1d(problem.cohorts.start, covered))]
    row_set = np.concatenate([controller.row_set[kept], 0 * first, np.full(len(live), len(sets))])
    row_pair = np.concatenate([controller.row_pair[kept], first, live])
    amounts = np.concatenate([controller.amounts[kept], np.zeros(len(first)), offers[live]])
    next_set = np.append(controller.next_set[kept], np.full(len(first) + len(live), len(sets)))
    order = np.lexsort((row_pair, row_set))
    return Controller((*sets, ()), row_set[order], row_pair[order], amounts[order], next_set[order])
