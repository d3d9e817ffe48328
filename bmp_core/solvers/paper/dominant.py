"""The paper's polynomial case (BMP-D): one segment asks the most for every action, so it sets the cost.

Two linear programs over expected visits find its policy: the cheapest, then the quickest of those.
The engine's policies are proposals, from which policy iteration goes on where it can improve them.
Where the margin makes another segment ask a little more, the offer is topped up, and the known-segment
bound decides whether the result is still proven.
"""

from contextlib import suppress

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.base.errors import Fault, InputError
from bmp_core.mdp.evaluation import flow_balance
from bmp_core.mdp.graph import reachable, sure_pairs
from bmp_core.mdp.process import NO_PAIR
from bmp_core.mdp.shortest_paths import ShortestPaths, stochastic_shortest_paths
from bmp_core.model.pricing import asking_prices, rounding
from bmp_core.model.problem import Problem
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.engines.program import Program
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent

METHOD = "dominant"
_MOST_ENTRIES = 5_000_000  # Pyomo takes about 400 bytes for each


def dominant_segment(problem: Problem) -> int | None:
    """The segment that asks the most for every useful action, with the margin or without it."""
    if len(problem.segments) == 1:
        return 0
    pairs = _useful_pairs(problem)
    for demands_of in (asking_prices, _reduced_costs):
        demands = demands_of(problem)[:, pairs]
        if len(highest := np.flatnonzero(_is_highest(demands).all(axis=1))):
            return int(highest[0])
    return None


def solve_dominant(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    if dominant_segment(problem) is None:
        raise InputError(Fault("solver.method", _why_none_dominates(problem)))
    incumbent = Incumbent(IncentiveCosts.of(problem), settings, deadline)
    incumbent.compare_with_conservative()
    incumbent.bound_by_known_segments()
    message = ""
    with suppress(OutOfTime):
        message = "" if incumbent.done else _solve_both_programs(incumbent)
    return incumbent.solution(METHOD, message)


def _useful_pairs(problem: Problem) -> Ints:
    """No valid schedule has anyone take another pair, so what segments ask for those does not matter."""
    mdp = problem.mdp
    useful = problem.reach.keeps & (mdp.leaving > 0)
    if not problem.caps[mdp.pairs(mdp.start)].any():  # such as the state that draws each segment's start
        useful[mdp.pairs(mdp.start)] = False
    return np.flatnonzero(useful)


def _reduced_costs(problem: Problem) -> Floats:
    """What a segment gives up by taking each pair: the paper's cost of control, less its epsilon."""
    rewards = problem.segments.rewards
    return problem.mdp.state_max(rewards)[:, problem.mdp.pair_state] - rewards


def _is_highest(demands: Floats) -> Bools:
    return np.asarray(demands >= demands.max(axis=0) - rounding(demands))


def _why_none_dominates(problem: Problem) -> str:
    pairs, names = _useful_pairs(problem), problem.segments.names
    reduced = _reduced_costs(problem)[:, pairs]
    highest = _is_highest(reduced)
    nearest = int(highest.sum(axis=1).argmax())
    broken = int((reduced.max(axis=0) - reduced[nearest]).argmax())
    rival = int(reduced[:, broken].argmax())
    state, action = problem.mdp.label(pairs[broken])
    return (
        f"dominant needs one segment that is the most reluctant to take every action, and there is none. "
        f"The nearest is {names[nearest]!r}, but in state {state!r} the action {action!r} costs it "
        f"{reduced[nearest, broken]:.6g}, and costs {names[rival]!r} {reduced[rival, broken]:.6g}. Use auto."
    )


def _solve_both_programs(incumbent: Incumbent) -> str:
    """Give the policy to the incumbent, and say why if that does not settle it."""
    incentives, problem = incumbent.incentives, incumbent.incentives.problem
    mdp, prices, ends = problem.mdp, incentives.highest_prices, ~problem.reach.live
    usable, first = sure_pairs(mdp, ends, np.isfinite(prices)), incentives.first_steps
    starts = None if first is None else np.unique(mdp.transitions[first].indices)
    usable &= reachable(mdp, np.flatnonzero(usable), starts)[mdp.pair_state]
    if incumbent.conservative_cost is None:
        return "the caps leave no room to top up the dominant segment's offers for the others; use auto"
    if (entries := mdp.transitions[usable].nnz + usable.sum()) > _MOST_ENTRIES:
        return f"the linear program would have {entries:,} entries, too many to hold; use auto"

    def least(costs: Floats) -> ShortestPaths:
        proposal = _proposed_policy(incumbent, np.flatnonzero(usable), costs[usable])
        return stochastic_shortest_paths(
            mdp, np.where(usable, costs, np.inf), ends, incumbent.deadline, proposal
        )

    cheapest = least(prices)
    # The pairs of all policies that cost as little: this states the paper's equality exactly.
    to_go = np.nan_to_num(cheapest.cost, posinf=0.0)
    usable &= prices * incentives.repeats + mdp.jumps @ to_go <= to_go[mdp.pair_state] * (1 + 1e-11)
    usable[cheapest.policy[cheapest.policy != NO_PAIR]] = True
    incumbent.propose(incentives.all_on(least(np.ones(mdp.n_pairs)).policy), METHOD)
    if not incumbent.settled:  # on a slow loop, what is as cheap to rounding can add up
        incumbent.propose(incentives.all_on(cheapest.policy), METHOD)
    return "" if incumbent.settled else "the offers were topped up for other segments, so there is no proof"


def _proposed_policy(incumbent: Incumbent, pairs: Ints, costs: Floats) -> Ints | None:
    """A customer starts in every state, so that no rare state's visits drown in the engine's tolerance."""
    from bmp_core.solvers.engines.engine import run_engine  # Pyomo is slow to import

    if not len(pairs):
        return None
    mdp = incumbent.incentives.problem.mdp
    states = np.unique(mdp.pair_state[pairs])
    program, balance = Program(), flow_balance(mdp, pairs)[states].tocoo()
    visits = program.add_variables("visits", len(pairs))
    program.require("flow", len(states), (balance.row, visits[balance.col], balance.data), lower=1, upper=1)
    program.minimise(visits, costs / (costs.mean() or 1.0))
    answer = run_engine(program, incumbent.settings, incumbent.deadline)
    if answer.values is None or not answer.finished:
        return None
    flow = np.zeros(mdp.n_pairs)
    flow[pairs] = answer.values[visits]
    return mdp.state_argmax(np.where(flow > 0, flow, -np.inf))
