"""The default solver, and the methods that are a part of it: `conservative`, `search` and `milp`.

`auto` starts from the conservative plan and the known-segment bound, which meet where one segment
dominates. A small problem then goes to the menu model. On any other, one thread searches for cheaper
plans while another raises the bound.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bmp_core.base.deadline import Deadline
from bmp_core.model.problem import Problem
from bmp_core.model.settings import Method, SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.paper.dominant import dominant_segment
from bmp_core.solvers.shared.conservative import plan_for_all
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.portfolio import run_portfolio
from bmp_core.solvers.shared.shortest_paths import shortest_paths
from bmp_core.solvers.stationary.bounds.branching import branch_on_choices
from bmp_core.solvers.stationary.milp import solve_menu_model
from bmp_core.solvers.stationary.search.polishing import polish

_SMALL_PROBLEM = 2000  # segments x usable pairs
_FEW_MENUS = {"certain": 3000, "chance": 150}  # CBC settles as many at once, and nothing need be compiled
_PATIENCE = 8  # fruitless coolings after which `search` stops by itself
_NARROWED_STATES = 80  # beyond this, narrowing menus raises no bound that convoys do not


def solve_auto(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    """For myopic customers and `menu` or `single` offers."""
    incumbent, method = Incumbent(IncentiveCosts.of(problem), settings, deadline), settings.method
    routes = shortest_paths(incumbent.incentives, incumbent.incentives.highest_prices, deadline)
    conservative = plan_for_all(incumbent.incentives, routes)
    if conservative:
        incumbent.keep(conservative, "conservative")
    incumbent.bound_by_known_segments(routes)
    message = ""
    if method is Method.CONSERVATIVE:
        message = (
            "" if conservative else "The caps allow no conservative schedule. Another method may find offers."
        )
    elif method is Method.AUTO and incumbent.settled and dominant_segment(problem) is not None:
        method = Method.DOMINANT
    elif not incumbent.done:
        if method is Method.MILP:
            message = solve_menu_model(incumbent, deadline)
        elif method is Method.SEARCH:
            run_portfolio(
                incumbent, [_search(incumbent, i, _PATIENCE) for i in range(settings.threads)], deadline
            )
        else:
            method = _search_and_prove(incumbent)
        polish(incumbent)
    return replace(
        incumbent.solution(method.value, message),
        conservative_cost=conservative.cost if conservative else None,
    )


def _search_and_prove(incumbent: Incumbent) -> Method:
    incentives = incumbent.incentives
    if incentives.n_segments * incentives.usable.sum() <= _SMALL_PROBLEM:
        few = _FEW_MENUS["certain" if incentives.certain else "chance"]
        solve_menu_model(incumbent, incumbent.deadline.share(0.3, at_most=10), few)
        if incumbent.settled:
            return Method.MILP
    searches = [_search(incumbent, i) for i in range(max(1, incumbent.settings.threads - 1))]
    run_portfolio(incumbent, [*searches, _prove(incumbent)], incumbent.deadline)
    return Method.AUTO


# Kernels are imported late, so that a small solve never loads Numba.


def _search(incumbent: Incumbent, number: int, patience: float = math.inf) -> Iterator[None]:
    rng = np.random.default_rng([incumbent.settings.seed, number])
    if moves := incumbent.incentives.certain:
        from bmp_core.solvers.stationary.search.paths import search_paths

        yield from search_paths(incumbent, moves, rng, patience)
    else:
        from bmp_core.solvers.stationary.search.policies import PolicySearch

        yield from PolicySearch(incumbent, rng).run(patience)


def _prove(incumbent: Incumbent) -> Iterator[None]:
    from bmp_core.solvers.stationary.bounds.conflicts import ConflictSearch
    from bmp_core.solvers.stationary.bounds.convoy import InformationRelaxation
    from bmp_core.solvers.stationary.bounds.deepening import deepen
    from bmp_core.solvers.stationary.bounds.narrowing import MenuSearch
    from bmp_core.solvers.stationary.bounds.shared_states import share_states

    small = incumbent.incentives.problem.reach.live.sum() <= _NARROWED_STATES
    if moves := incumbent.incentives.certain:
        yield from deepen(incumbent, ConflictSearch(incumbent, moves))
    elif shared := share_states(incumbent):
        if incumbent.plan:
            yield from InformationRelaxation(incumbent, shared).climb(
                incumbent.deadline.share(0.1 if small else 1)
            )
        if small or not incumbent.plan:
            yield from deepen(incumbent, MenuSearch(incumbent, shared))
    if small or not incumbent.plan:
        yield from branch_on_choices(incumbent, "branching")
    yield from _search(incumbent, incumbent.settings.threads)
