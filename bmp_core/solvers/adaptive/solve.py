"""The solve for `style = "adaptive"`."""

import logging
from dataclasses import replace
from math import inf

from bmp_core.base.deadline import Deadline
from bmp_core.base.errors import Fault, InputError
from bmp_core.model.problem import Problem, Style
from bmp_core.model.schedule import Schedule
from bmp_core.model.settings import Method, SolverSettings
from bmp_core.model.solution import Solution, Status
from bmp_core.solvers.adaptive.budget_search import BudgetSearch
from bmp_core.solvers.adaptive.controller import NOBODY, Route, tabulate
from bmp_core.solvers.adaptive.ground import SLACK, AdaptiveProblem, Strategy
from bmp_core.solvers.adaptive.ledger import Ledger
from bmp_core.solvers.adaptive.narrowing import narrow, unlearning
from bmp_core.solvers.adaptive.strangers import route_for_strangers
from bmp_core.solvers.adaptive.weight_search import WeightSearch
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.shortest_paths import shortest_paths
from bmp_core.solvers.stationary.solve import solve_auto

logger = logging.getLogger(__name__)

MOST_SEGMENTS = 60  # a group is the bits of one machine word
_METHODS = (Method.AUTO, Method.SEARCH, Method.CONSERVATIVE)


def solve_adaptive(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    """The cheapest controller found in the time, with a bound that holds for offers with any memory."""
    _check(problem, settings)
    incentives, start = IncentiveCosts.of(problem), problem.mdp.start
    ledger = Ledger(incentives, settings, deadline)
    conservative = shortest_paths(incentives, incentives.highest_prices, deadline)
    ledger.offer(Strategy(float(conservative.cost[start]), {}), Method.CONSERVATIVE)
    conservative_cost = ledger.cost if ledger.strategy else None
    if not deadline.passed:
        ledger.bound_by_known_segments(conservative)

    # The conservative strategy has no menus: it treats everyone as a stranger.
    strangers = route_for_strangers(incentives, conservative, deadline.share(0.2))
    routes = {NOBODY: strangers, (1 << incentives.n_segments) - 1: strangers}
    menu = None
    if settings.method is not Method.CONSERVATIVE and ledger.bound < inf and not deadline.passed:
        ground = AdaptiveProblem(incentives, ledger.alone, deadline)
        routes |= {
            1 << k: Route(policy, incentives.prices[k]) for k, policy in enumerate(ground.known_policy)
        }
        menu = _search(ground, ledger)

    found = replace(ledger.solution(ledger.found_by or settings.method), conservative_cost=conservative_cost)
    if menu and isinstance(menu.schedule, Schedule) and menu.cost * SLACK**2 < ledger.cost:
        return replace(found, method=menu.method, schedule=unlearning(problem, menu.schedule), cost=menu.cost)
    if ledger.strategy:
        return replace(found, schedule=tabulate(problem, ledger.strategy.menus, routes))
    if settings.method is Method.CONSERVATIVE:
        return replace(
            found, message="The caps allow no conservative schedule. Another method may find offers."
        )
    return found


def _check(problem: Problem, settings: SolverSettings) -> None:
    faults = []
    if settings.method not in _METHODS:
        cause = f'{settings.method} does not find adaptive offers; use "auto", "search" or "conservative"'
        faults.append(Fault("solver.method", f'{cause}, or the style "menu"'))
    if (count := len(problem.segments)) > MOST_SEGMENTS:
        cause = f"adaptive offers tell at most {MOST_SEGMENTS} segments apart, not {count}"
        faults.append(Fault("offers.style", f'{cause}; merge some, or use "menu"'))
    if faults:
        raise InputError(*faults)


def _search(ground: AdaptiveProblem, ledger: Ledger) -> Solution | None:
    """Improve the ledger's strategy, then shorten it. Returns the best `menu` solution, if one was sought."""
    search: BudgetSearch | WeightSearch
    if ground.successor is not None:
        search = BudgetSearch(ground, ground.successor, ledger)
    elif ground.incentives.n_segments > 1:
        search = WeightSearch(ground, ledger)
    else:
        ledger.offer(Strategy(ledger.known_segment_bound, {}), Method.SEARCH)
        return None

    deadline, menu = ledger.deadline.share(0.95), None
    if ledger.settings.method is Method.AUTO:
        search.run(deadline.share(0.4))
        if not ledger.settled:
            menu = _try_menu(ground, ledger, deadline.share(0.2))
            # The rest of the time goes to menus only if they can still win, and are ahead or have no rival.
            open_ = menu.status is not Status.OPTIMAL and menu.lower_bound < ledger.cutoff
            if open_ and not ledger.settled and (search.finished or ledger.found_by != Method.SEARCH):
                menu = min(menu, _try_menu(ground, ledger, deadline), key=lambda solution: solution.cost)
    search.run(deadline)
    if ledger.strategy and ledger.found_by != Method.CONSERVATIVE:
        ledger.strategy = search.shorten(ledger.strategy, ledger.deadline)
    return menu


def _try_menu(ground: AdaptiveProblem, ledger: Ledger, deadline: Deadline) -> Solution:
    """A `menu` schedule is adaptive too, though its bound holds only for its own style."""
    logger.info("Trying menu offers, to compare")
    menu = solve_auto(ground.problem.with_style(Style.MENU), ledger.settings, deadline)
    winner = menu.schedule if menu.cost * SLACK < ledger.cost else None
    if isinstance(winner, Schedule) and (strategy := narrow(ground, winner, ledger.deadline)):
        ledger.offer(strategy, menu.method)
    return menu
