"""The menu model: a binary z(m) for each menu, a flow for each segment, the largest payment minimised.

    minimise w   subject to   sum of z(m) over a state's menus <= 1,
                              x_k leaves the start once, and is conserved in every live state,
                              x_k(m) <= M z(m),      sum_m paid_k(m) repeats(m) x_k(m) <= w.

The flow x_k counts departures from a state, so self-loops are folded into the payments. With certain moves
x_k = z, there is no M, and the engine's bound is a proof. With chance moves its answer is only a proposal
(`engines.trust`), so M may be a guess, and the product's own search proves or refutes it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints, ranges
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.evaluation import flow_balance
from bmp_core.mdp.graph import returning
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.pricing import price_menus
from bmp_core.model.settings import Method
from bmp_core.solvers.engines.program import Program
from bmp_core.solvers.engines.trust import is_trusted
from bmp_core.solvers.paper import bigm
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.joint_policy import expected_visits, pairs_taken
from bmp_core.solvers.stationary.proof import prove_or_refute
from bmp_core.solvers.stationary.pruning import Pruned, prune

STEP = "milp"
MENU_LIMIT = 200_000
_ROOM = 4.0  # M on a cycle, as a multiple of the departures on a segment's own path
_PROPOSING = 0.4  # the share of the time for an engine that can prove nothing
_SCALE = 1000.0  # money is scaled to about this, since the engine's tolerances are absolute
_BATCH = 20_000  # menus priced between two looks at the clock


@dataclass(frozen=True, eq=False)
class MenuList:
    """Sorted by state."""

    state: Ints
    pairs: Ints  # menus x segments; `NO_PAIR` for a segment that is absent
    paid: Floats  # menus x segments

    def __len__(self) -> int:
        return len(self.state)

    def where(self, kept: Bools) -> "MenuList":
        return MenuList(self.state[kept], self.pairs[kept], self.paid[kept])


def list_menus(incentives: IncentiveCosts, pruned: Pruned, limit: int, deadline: Deadline) -> MenuList | None:
    """Every menu that survives the pruning; None if there are more than `limit`."""
    ceilings, present = pruned.ceilings, pruned.present
    mdp, segment = incentives.problem.mdp, np.arange(incentives.n_segments)
    allowed = np.isfinite(incentives.prices) & (incentives.prices <= ceilings)
    state = np.unique(mdp.pair_state[allowed.any(axis=0)])
    shape = (len(state), len(segment))
    menus = MenuList(state, np.full(shape, NO_PAIR), np.zeros(shape))
    for k in segment:  # one more visitor only raises the offers, so a menu that has failed is not extended
        options = np.flatnonzero(allowed[k])
        first = np.searchsorted(mdp.pair_state[options], np.arange(mdp.n_states + 1))
        counts = np.diff(first)[menus.state]
        if counts.sum() > 4 * limit:
            return None
        pairs = np.repeat(menus.pairs, counts, axis=0)
        pairs[:, k] = options[ranges(first[menus.state], first[menus.state + 1])]
        paid = np.empty(pairs.shape)
        for first_row in range(0, len(pairs), _BATCH):
            deadline.check()
            rows = slice(first_row, first_row + _BATCH)
            paid[rows] = price_menus(incentives.problem, incentives.prices, pairs[rows])
        within = (pairs == NO_PAIR) | (paid <= ceilings[segment, pairs])
        affordable = np.isfinite(paid[:, k]) & within.all(axis=1)
        joined = MenuList(np.repeat(menus.state, counts), pairs, paid).where(affordable)
        menus = _merged(menus.where(~present[k, menus.state]), joined)
        if len(menus) > limit:
            return None
    return menus.where((menus.pairs != NO_PAIR).any(axis=1))


def _merged(first: MenuList, second: MenuList) -> MenuList:
    state = np.concatenate([first.state, second.state])
    order = np.argsort(state, kind="stable")
    pairs, paid = np.concatenate([first.pairs, second.pairs]), np.concatenate([first.paid, second.paid])
    return MenuList(state[order], pairs[order], paid[order])


def solve_menu_model(incumbent: Incumbent, deadline: Deadline, limit: int = MENU_LIMIT) -> str:
    """Improve the incumbent, and say why, if the model did not settle it."""
    incentives, cutoff = incumbent.incentives, incumbent.cost * (1 + 1e-9)
    pruned = prune(incentives, np.array([paths.cost for paths in incumbent.alone]), cutoff, deadline)
    menus = list_menus(incentives, pruned, limit, deadline)
    if menus is None:
        return f"There are more than {limit:,} menus to list: use the method auto."
    largest = cutoff if np.isfinite(cutoff) else max(incumbent.bound, menus.paid.max(initial=0.0))
    unit = largest / _SCALE or 1.0
    program = Program()
    chosen = program.add_variables("chosen", len(menus), binary=True)
    worst = program.add_variables("worst_case_cost", 1, upper=cutoff / unit * (1 + 1e-6))
    program.require("one_menu_a_state", incentives.problem.mdp.n_states, (menus.state, chosen, 1), upper=1)
    for segment in range(incentives.n_segments):
        deadline.check()
        _add_segment(program, incumbent, menus, segment, chosen, worst, unit)
    program.minimise(worst)

    from bmp_core.solvers.engines.engine import run_engine  # Pyomo is slow to import

    alone = incumbent.settings.method is Method.MILP  # `auto` goes on to its searches by itself
    proposing = alone and not is_trusted(program)
    answer = run_engine(program, incumbent.settings, deadline.share(_PROPOSING) if proposing else deadline)
    if answer.values is not None:
        picked = menus.where(answer.values[chosen] > 0.5)
        choices = incentives.no_choices()
        choices[:, picked.state] = picked.pairs.T
        incumbent.propose(choices, STEP)
    # The incumbent satisfies the model, so a bound above its cost is the engine's numerical failure.
    if answer.bound * unit <= incumbent.cost * (1 + 1e-6):
        incumbent.raise_bound(answer.bound * unit, STEP)
    if alone and (answer.finished or proposing) and not incumbent.settled:
        prove_or_refute(incumbent, deadline)
    if incumbent.settled:
        return ""
    return f"The engine {incumbent.settings.engine} ended with: {answer.message}."


solve_bigm = partial(bigm.solve_bigm, prove=prove_or_refute)


def _add_segment(
    program: Program,
    incumbent: Incumbent,
    menus: MenuList,
    segment: int,
    chosen: Ints,
    worst: Ints,
    unit: float,
) -> None:
    incentives, mdp = incumbent.incentives, incumbent.incentives.problem.mdp
    visiting = np.flatnonzero(menus.pairs[:, segment] != NO_PAIR)
    pairs, paid, flow = menus.pairs[visiting, segment], menus.paid[visiting, segment], chosen[visiting]
    if not incentives.certain:
        # Menus that treat this segment alike share one flow.
        distinct, group = np.unique(np.column_stack([pairs, paid]), axis=0, return_inverse=True)
        pairs, paid = distinct[:, 0].astype(np.int64), distinct[:, 1]
        most = _most_departures(incumbent, segment, pairs)
        flow, rows = program.add_variables(f"departures_{segment}", len(pairs)), np.arange(len(pairs))
        terms = (rows, flow, 1), (group, chosen[visiting], -most[group])
        program.require(f"departs_if_chosen_{segment}", len(pairs), *terms, upper=0)
    live, repeats = np.flatnonzero(incentives.problem.reach.live), incentives.repeats[pairs]
    balance, start = flow_balance(mdp, pairs)[live].multiply(repeats).tocoo(), live == mdp.start
    moving = balance.row, flow[balance.col], balance.data
    program.require(f"flow_{segment}", len(live), moving, lower=start, upper=start)
    program.require(f"payment_{segment}", 1, (0, flow, paid * repeats / unit), (0, worst, -1), upper=0)


def _most_departures(incumbent: Incumbent, segment: int, pairs: Ints) -> Floats:
    """1 off any cycle. On one, a few times what the segment's cheapest way needs."""
    incentives, mdp = incumbent.incentives, incumbent.incentives.problem.mdp
    own = pairs_taken(incentives, incumbent.alone[segment].policy)
    assert own is not None, "the model is built only where every segment has a way"
    usual = (expected_visits(incentives, own) * mdp.leaving[own]).max(initial=1.0)
    return np.where(returning(mdp, np.unique(pairs))[pairs], _ROOM * usual, 1.0)
