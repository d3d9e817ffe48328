"""The default solver, and the methods that are a part of it: `conservative`, `search` and `milp`.

`auto` starts from the conservative schedule and the known-segment bound, which meet where one segment
dominates. A small problem with certain moves then goes to the menu model. On any other, one thread raises the
bound (`proof`) while the rest lower the cost (`search.choice`).
"""

import itertools
from contextlib import suppress

import numpy as np

from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.problem import Problem
from bmp_core.model.settings import Method, SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.paper.dominant import dominant_segment
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.joint_policy import common_policy, price_policy
from bmp_core.solvers.shared.portfolio import run_portfolio
from bmp_core.solvers.shared.shortest_paths import shortest_paths
from bmp_core.solvers.stationary.milp import solve_menu_model
from bmp_core.solvers.stationary.proof import raise_bound, settle_tiny
from bmp_core.solvers.stationary.search.choice import lower_cost

_SMALL_PROBLEM = 2000  # segments x usable pairs
_FEW_MENUS = 3000  # CBC settles as many at once, and nothing need be compiled
_PATIENCE = 8  # fruitless coolings after which `search` stops by itself
_POLISH_SECONDS = 0.3
_POLISH_UP_TO = 200_000  # segments x pairs


def solve_auto(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    """For myopic customers and `menu` or `single` offers."""
    incumbent, method = Incumbent(IncentiveCosts.of(problem), settings, deadline), settings.method
    paths = shortest_paths(incumbent.incentives, incumbent.incentives.highest_prices, deadline)
    if conservative := common_policy(incumbent.incentives, paths):
        incumbent.keep(conservative, "conservative")
        incumbent.conservative_cost = conservative.cost
    incumbent.bound_by_known_segments(paths)
    message = ""
    if method is Method.CONSERVATIVE:
        if not conservative:
            message = "The caps allow no conservative schedule. Another method may find offers."
    elif method is Method.AUTO and incumbent.settled and dominant_segment(problem) is not None:
        method = Method.DOMINANT
    elif not incumbent.done:
        if method is Method.MILP:
            with suppress(OutOfTime):
                message = solve_menu_model(incumbent, deadline)
        elif method is Method.SEARCH:
            searches = [lower_cost(incumbent, number, _PATIENCE) for number in range(settings.threads)]
            run_portfolio(incumbent, searches, deadline)
        else:
            method = _search_and_prove(incumbent)
        polish(incumbent)
    return incumbent.solution(method.value, message)


def _search_and_prove(incumbent: Incumbent) -> Method:
    incentives, deadline, threads = incumbent.incentives, incumbent.deadline, incumbent.settings.threads
    if incentives.certain and incentives.n_segments * incentives.usable.sum() <= _SMALL_PROBLEM:
        with suppress(OutOfTime):
            solve_menu_model(incumbent, deadline.share(0.3, at_most=10), _FEW_MENUS)
        if incumbent.settled:
            return Method.MILP
    settle_tiny(incumbent, deadline)
    searches = [lower_cost(incumbent, number) for number in range(max(1, threads - 1))]
    proof = itertools.chain(raise_bound(incumbent), lower_cost(incumbent, threads))
    run_portfolio(incumbent, [*searches, proof], deadline)
    return Method.AUTO


def polish(incumbent: Incumbent) -> None:
    """Give each segment its cheapest route among those that raise no other segment's offers.

    The worst case says nothing about the cheaper segments, but what they are paid is money too.
    """
    incentives, best, deadline = incumbent.incentives, incumbent.best, Deadline.after(_POLISH_SECONDS)
    if best is None or incentives.prices.size > _POLISH_UP_TO:
        return
    mdp = incentives.problem.mdp
    with suppress(OutOfTime):
        for segment in np.argsort(-best.costs).tolist():
            deadline.check()
            pairs, paid = incentives.joining(best.choices, segment)
            raises = np.delete(paid > best.paid.T[mdp.pair_state[pairs]], segment, axis=1).any(axis=1)
            prices = incentives.prices[segment].copy()
            prices[pairs] = np.where(raises, np.inf, paid[:, segment])
            paths = shortest_paths(incentives, prices, deadline)
            cheaper = paths.cost[mdp.start] < best.costs[segment] * (1 - 1e-9)
            if cheaper and paths.policy[mdp.start] != NO_PAIR:
                choices = best.choices.copy()
                choices[segment] = paths.policy
                best = price_policy(incentives, choices, deadline) or best
    incumbent.keep(best, "polishing")
