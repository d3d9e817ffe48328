"""The solve for `style = "adaptive"`."""

import logging
from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.base.errors import Fault, InputError
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.problem import Problem, Style
from bmp_core.model.schedule import Schedule
from bmp_core.model.settings import Method, SolverSettings
from bmp_core.model.solution import Solution, Status
from bmp_core.solvers.adaptive.belief_mdp import BeliefMdp, BeliefPolicy, MenuPool
from bmp_core.solvers.adaptive.bisection import Bisection
from bmp_core.solvers.adaptive.controller import (
    EMPTY,
    PricedPolicy,
    build_controller,
    fallback_policy,
    without_memory,
)
from bmp_core.solvers.adaptive.lagrangian import LagrangianSearch
from bmp_core.solvers.adaptive.menus import Menu, is_known, members
from bmp_core.solvers.adaptive.problem import (
    TOLERANCE,
    AdaptiveIncumbent,
    AdaptiveProblem,
    Strategy,
    first_beliefs,
)
from bmp_core.solvers.shared.common_start import from_common_start
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.shortest_paths import shortest_paths
from bmp_core.solvers.stationary.solve import solve_auto

logger = logging.getLogger(__name__)

MOST_SEGMENTS = 60  # a set of candidates is the bits of one machine word
_MOST_BELIEFS = 200_000  # in the strategy that is made from a `menu` schedule
_METHODS = (Method.AUTO, Method.SEARCH, Method.CONSERVATIVE)


def solve_adaptive(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    """The cheapest controller found in the time, with a bound that holds for offers with any memory."""
    _refuse_unsupported(problem, settings)
    incentives, everyone = IncentiveCosts.of(problem), (1 << len(problem.segments)) - 1
    incumbent = AdaptiveIncumbent(incentives, settings, deadline)
    conservative = shortest_paths(incentives, incentives.highest_prices, deadline)
    incumbent.consider(Strategy(float((problem.starts @ conservative.cost).max()), {}), Method.CONSERVATIVE)
    incumbent.conservative_cost = incumbent.cost if incumbent.strategy else None
    if not deadline.passed:
        incumbent.bound_by_known_segments(conservative)

    fallback, menu = fallback_policy(incentives, conservative, deadline.share(0.2)), None
    policies, roots = {EMPTY: fallback, everyone: fallback}, first_beliefs(problem)
    searching = settings.method is not Method.CONSERVATIVE and len(incumbent.alone) == len(problem.segments)
    if searching and incumbent.bound < inf:
        with suppress(OutOfTime):
            adaptive = AdaptiveProblem(incentives, incumbent.alone, deadline)
            for k, own in enumerate(adaptive.known_policy):
                policies[1 << k] = PricedPolicy(own, incentives.prices[k])
            menu = _search(adaptive, incumbent)
    if incumbent.found_by == Method.CONSERVATIVE:
        roots = [(everyone, state) for _, state in roots]

    found = incumbent.solution(incumbent.found_by or settings.method)
    # Without an empty set of candidates, a segment that is left out could collect offers for ever.
    if menu and menu.cost * TOLERANCE**2 < incumbent.cost and not problem.rules.leave_out:
        assert isinstance(menu.schedule, Schedule)
        controller = without_memory(problem, menu.schedule)
        return replace(found, method=menu.method, schedule=controller, cost=menu.cost)
    if incumbent.strategy:
        return replace(found, schedule=build_controller(problem, roots, incumbent.strategy.menus, policies))
    if settings.method is Method.CONSERVATIVE:
        message = "The caps allow no conservative schedule. Another method may find offers."
        return replace(found, message=message)
    return found


def _refuse_unsupported(problem: Problem, settings: SolverSettings) -> None:
    faults = []
    if settings.method not in _METHODS:
        cause = f'{settings.method} does not find adaptive offers; use "auto", "search" or "conservative"'
        faults.append(Fault("solver.method", f'{cause}, or the style "menu"'))
    if (count := len(problem.segments)) > MOST_SEGMENTS:
        cause = f"adaptive offers tell at most {MOST_SEGMENTS} segments apart, not {count}"
        faults.append(Fault("offers.style", f'{cause}; merge some, or use "menu"'))
    if faults:
        raise InputError(*faults)


def _search(adaptive: AdaptiveProblem, incumbent: AdaptiveIncumbent) -> Solution | None:
    """Improve the strategy, then shorten it. Returns the best `menu` solution, if one was sought."""
    search: Bisection | LagrangianSearch
    if adaptive.successor and adaptive.problem.starts.nnz == len(adaptive.problem.segments):
        search = Bisection(adaptive, incumbent)
    elif all(is_known(candidates) for candidates, _ in adaptive.roots):
        incumbent.consider(Strategy(incumbent.known_segment_bound, {}))
        return None
    else:
        search = LagrangianSearch(adaptive, incumbent)

    deadline, menu = incumbent.deadline.share(0.95), None
    if incumbent.settings.method is Method.AUTO:
        search.run(deadline.share(0.4))
        if not incumbent.settled:
            menu = _try_menu(adaptive, incumbent, deadline.share(0.2))
            # The rest of the time goes to menus only if they can still win, and are ahead or have no rival.
            open_ = menu.status is not Status.OPTIMAL and menu.lower_bound < incumbent.cutoff
            if open_ and not incumbent.settled and (search.finished or incumbent.found_by != Method.SEARCH):
                menu = min(menu, _try_menu(adaptive, incumbent, deadline), key=lambda found: found.cost)
    search.run(deadline)
    if incumbent.strategy and incumbent.found_by != Method.CONSERVATIVE:
        incumbent.strategy = search.shorten(incumbent.strategy, incumbent.deadline)
    return menu


def _try_menu(adaptive: AdaptiveProblem, incumbent: AdaptiveIncumbent, deadline: Deadline) -> Solution:
    """A `menu` schedule is adaptive too, though its bound holds only for its own style."""
    logger.info("Trying menu offers, to compare")
    problem = adaptive.problem.with_style(Style.MENU)
    menu = from_common_start(solve_auto)(problem, incumbent.settings, deadline)
    winner = menu.schedule if menu.cost * TOLERANCE < incumbent.cost else None
    if isinstance(winner, Schedule) and (strategy := _strategy_from(adaptive, winner, incumbent.deadline)):
        incumbent.consider(strategy, menu.method)
    return menu


def _strategy_from(adaptive: AdaptiveProblem, schedule: Schedule, deadline: Deadline) -> Strategy | None:
    """Each segment acts as under the schedule until it is known, and is paid only what the candidates need.

    That is never dearer. It is None where there are too many beliefs.
    """
    rewards, pool = adaptive.problem.segments.rewards, MenuPool()
    choices = [adaptive.mdp.state_argmax(row + schedule.amounts[0]) for row in rewards]
    waiting = [root for root in adaptive.roots if not is_known(root[0])]
    while waiting:
        if (belief := waiting.pop()) in pool.expanded:
            continue
        (candidates, state), menu = belief, Menu()
        for k in members(candidates):
            joined = adaptive.pricer(state).join(menu, k, int(choices[k][state]))
            if joined is None or len(pool) == _MOST_BELIEFS or deadline.passed:
                return None
            menu = joined
        pool.add([menu])
        pool.expanded.add(belief)
        waiting += (onward for onward, _ in adaptive.after([menu]))
    beliefs = BeliefMdp(adaptive, pool)
    return BeliefPolicy(beliefs, np.append(np.arange(beliefs.mdp.n_pairs), NO_PAIR)).strategy()
