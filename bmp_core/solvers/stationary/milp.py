"""The menu model: a binary for each state and menu, a flow for each segment, the largest payment minimised.

With certain moves the binaries are the flows, so there is no big-M. With chance moves the flows are
expected visits, tied to the binaries by proven limits. Where there are none, branching takes over.
"""

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.engines.program import Program
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.portfolio import run_portfolio
from bmp_core.solvers.shared.visit_bounds import flow_balance, visit_limits
from bmp_core.solvers.stationary.bounds.branching import branch_on_choices
from bmp_core.solvers.stationary.menus import Menus, list_menus
from bmp_core.solvers.stationary.pruning import prune

STEP = "milp"
MENU_LIMIT = 200_000
_MOST_VISITS = 1e5  # a larger constant would drown in the engine's tolerance for a binary
_SCALE = 1000.0  # money is scaled to about this, since the engine's tolerances are absolute


def solve_menu_model(incumbent: Incumbent, deadline: Deadline, limit: int = MENU_LIMIT) -> str:
    """Improve the board, and say why, if the model did not settle it."""
    incentives, budget = incumbent.incentives, incumbent.cost * (1 + 1e-9)
    pruned = prune(incentives, np.array([routes.cost for routes in incumbent.alone]), budget, deadline)
    menus = list_menus(incentives, pruned, limit, deadline) if pruned else None
    if menus is None:
        return "" if deadline.passed else f"There are more than {limit:,} menus to list: use the method auto."
    unit = (
        budget if np.isfinite(budget) else max(incumbent.bound, menus.paid.max(initial=0.0))
    ) / _SCALE or 1.0
    program = Program()
    chosen = program.add_variables("chosen", len(menus), binary=True)
    worst = program.add_variables("worst_case_cost", 1, upper=budget / unit * (1 + 1e-6))
    program.require("one_menu_a_state", incentives.problem.mdp.n_states, (menus.state, chosen, 1), upper=1)
    for segment in range(incentives.n_segments):
        if not _add_segment(program, incentives, menus, segment, chosen, worst, budget, unit, deadline):
            run_portfolio(incumbent, [branch_on_choices(incumbent, STEP)], deadline)
            return ""
    program.minimise(worst)

    from bmp_core.solvers.engines.engine import (
        run_engine,  # Pyomo is slow to import, and most solves end without it
    )

    answer = run_engine(program, incumbent.settings, deadline)
    if answer.values is not None:
        picked = menus.where(answer.values[chosen] > 0.5)
        choices = incentives.no_choices()
        choices[:, picked.state] = picked.pairs.T
        incumbent.propose(choices, STEP)
    # The best plan satisfies the model, so a bound above its cost is the engine's numerical failure.
    if answer.bound * unit <= incumbent.cost * (1 + 1e-6):
        incumbent.raise_bound(answer.bound * unit, STEP)
    if answer.finished and not incumbent.settled:
        run_portfolio(incumbent, [branch_on_choices(incumbent, STEP)], deadline)
    return f"The engine {incumbent.settings.engine} ended with: {answer.message}."


def _add_segment(
    program: Program,
    incentives: IncentiveCosts,
    menus: Menus,
    segment: int,
    chosen: Ints,
    worst: Ints,
    budget: float,
    unit: float,
    deadline: Deadline,
) -> bool:
    """Add one segment's flow and payment. False if its visits have no usable limit."""
    mdp = incentives.problem.mdp
    visiting = np.flatnonzero(menus.pairs[:, segment] != NO_PAIR)
    pairs, paid = menus.pairs[visiting, segment], menus.paid[visiting, segment]
    uses: Floats | float = 1.0
    if incentives.certain:
        flow, uses = chosen[visiting], incentives.certain.repeats[pairs]
    else:
        # Menus that treat this segment alike share one flow.
        deals, deal = np.unique(np.column_stack([pairs, paid]), axis=0, return_inverse=True)
        pairs, paid = deals[:, 0].astype(np.int64), deals[:, 1]
        cheapest = np.unique(pairs, return_index=True)[1]
        least, most = visit_limits(mdp, pairs[cheapest], paid[cheapest], budget, deadline.share(0.2))
        least, most = least[mdp.pair_state[pairs]], most[mdp.pair_state[pairs]]
        most = np.minimum(most, np.divide(budget, paid, out=np.full(len(paid), np.inf), where=paid > 0))
        if most.max(initial=0.0) > _MOST_VISITS:
            return False
        flow, rows = program.add_variables(f"visits_{segment}", len(pairs)), np.arange(len(pairs))
        for name, limit, side in (("most", most, {"upper": 0}), ("least", least, {"lower": 0})):
            terms = (rows, flow, 1), (deal, chosen[visiting], -limit[deal])
            program.require(f"{name}_visits_{segment}", len(pairs), *terms, **side)
    live = np.flatnonzero(incentives.problem.reach.live)
    balance, start = flow_balance(mdp, pairs)[live].multiply(uses).tocoo(), live == mdp.start
    moving = balance.row, flow[balance.col], balance.data
    program.require(f"flow_{segment}", len(live), moving, lower=start, upper=start)
    program.require(f"payment_{segment}", 1, (0, flow, paid * uses / unit), (0, worst, -1), upper=0)
    return True
