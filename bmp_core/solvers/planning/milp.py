"""With certain moves, one mixed-integer program chooses the planners' paths and their offers together.

The binaries y_k are a unit of flow from the start for each segment k. With the rows of `pricing`, and u the
surplus,

    minimise    z
    subject to  sum over k's path of the reduced costs + its u wherever it begins a plan <= z,
                the row of (k, a) = 0 if y_k(a) = 1, and >= the margin for the rivals of that action.

Each condition on y is a big-M, from the most that an offer can be in any schedule that beats the incumbent.
A step is left out, which only lowers the bound; the chosen paths are priced again with it.
"""

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.engines.program import Program, Term
from bmp_core.solvers.planning.backward import evaluate
from bmp_core.solvers.planning.pricing import JointPricer, SurplusRows
from bmp_core.solvers.planning.unrolling import KnownCosts, Unrolled
from bmp_core.solvers.shared.incentive_constraints import Options, program_entries
from bmp_core.solvers.shared.incentive_costs import CertainMoves, IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.shortest_paths import cheapest_arrivals

STEP = "milp"
_MOST_ENTRIES = 2_000_000
_LARGEST = 1e5  # an offer this many times the usual ones drowns in the engine's tolerance for a binary


def solve_paths(
    incumbent: Incumbent, pricer: JointPricer, known: KnownCosts, moves: CertainMoves, deadline: Deadline
) -> None:
    """Improve the incumbent, unless the program is too large, or no offer is known to be high enough."""
    from bmp_core.solvers.engines.engine import run_engine  # Pyomo is slow to import

    unrolled, limit = pricer.unrolled, incumbent.cost * (1 + 1e-6)
    slack = _slack(unrolled, known, moves, limit)
    incentives = IncentiveCosts(unrolled.problem, np.where(slack >= 0, unrolled.incentives.prices, np.inf))
    if program_entries(incentives) > _MOST_ENTRIES:
        return
    options = Options.of(incentives)
    highest = np.minimum(_highest_offers(unrolled, options, moves, slack), limit)
    if not len(options) or highest.max() > _LARGEST * unrolled.unit:
        return
    paths = _PathProgram(unrolled, options, highest, incumbent.bound, limit)
    answer = run_engine(paths.program, incumbent.settings, deadline)
    if answer.values is not None:
        choices = options.choices(np.flatnonzero(answer.values[paths.takes] > 0.5))
        occupancy = evaluate(unrolled, choices, incumbent.deadline)
        if occupancy and (priced := pricer.price(occupancy, incumbent.deadline)):
            incumbent.keep(priced, STEP)
    # The incumbent satisfies the program, so a bound above its cost is the engine's numerical failure.
    if answer.bound * unrolled.unit <= incumbent.cost * (1 + 1e-6):
        incumbent.raise_bound(answer.bound * unrolled.unit, STEP)


def _slack(unrolled: Unrolled, known: KnownCosts, moves: CertainMoves, limit: float) -> Floats:
    """Segments x pairs: what the limit leaves over the cheapest path through each; negative if nothing."""
    mdp, slack = unrolled.mdp, np.full(unrolled.reduced_costs.shape, -1.0)
    for segment, prices in enumerate(unrolled.incentives.prices):
        total, beyond = (np.append(costs[segment], 0.0)[moves.successor] for costs in known)
        onward = np.where(unrolled.in_last_stage, total, beyond)
        through = cheapest_arrivals(mdp, moves, prices)[mdp.pair_state] + prices + onward
        slack[segment, np.isfinite(through)] = limit - through[np.isfinite(through)]
    return slack


def _highest_offers(unrolled: Unrolled, options: Options, moves: CertainMoves, slack: Floats) -> Floats:
    """By pair. An offer is at most the surplus at the start of its plan, plus the reduced costs since."""
    at, mdp = (options.segment, options.pair), unrolled.mdp
    reduced, since = unrolled.reduced_costs[at], np.zeros((len(slack), mdp.n_states + 1))
    state = options.segment, mdp.pair_state[options.pair]
    for stage in range(unrolled.original.horizon - 1):
        now = unrolled.stage[options.pair] == stage
        onward = options.segment[now], moves.successor[options.pair[now]]
        np.maximum.at(since, onward, (since[state] + reduced)[now])
    highest = np.zeros(mdp.n_pairs)
    np.maximum.at(highest, options.pair, slack[at] + unrolled.original.rules.margin + since[state] + reduced)
    return np.minimum(highest, unrolled.problem.caps)


class _PathProgram:
    def __init__(
        self, unrolled: Unrolled, options: Options, highest: Floats, bound: float, limit: float
    ) -> None:
        self._unrolled, self._options, self._most = unrolled, options, unrolled.most_surplus(highest)
        self.program = program = Program()
        self.takes = takes = program.add_variables("takes", len(options), binary=True)
        options.require_flow(program, takes)
        self._acts = options.require_one_action(program, takes)

        upper, each = highest[options.offered] / unrolled.unit, np.arange(len(options.offered))
        offers = program.add_variables("offer", len(upper), upper=upper)
        only_if = (each, offers, 1), (options.offer, takes, -upper[options.offer])
        program.require("offer_is_taken", len(each), *only_if, upper=0)
        options.require_style(program, offers, upper)
        self._rows = SurplusRows(program, unrolled, options.offered, offers, self._most)
        self._require_choices()

        count, unit = options.incentives.n_segments, unrolled.unit
        worst = program.add_variables("worst_case_cost", 1, bound / unit * (1 - 1e-9), limit / unit)
        reduced = unrolled.reduced_costs[options.segment, options.pair] / unit
        owed = (options.segment, takes, reduced), (np.arange(count), worst, -1)
        first = np.flatnonzero(options.stop_state < unrolled.original.mdp.n_states)
        program.require("payment", count, *owed, self._surplus_kept(first), upper=0)
        program.require("least_payment", count, *owed, self._margins_paid(first), upper=0)
        program.minimise(worst)

    def _require_choices(self) -> None:
        """On a segment's path, the action taken is its best, and the others fall short by the margin."""
        unrolled, options, rows, mdp = self._unrolled, self._options, self._rows, self._unrolled.mdp
        margin, level = unrolled.original.rules.margin / unrolled.unit, rows.level.ravel()
        stop = np.repeat(np.arange(len(self._acts)), np.diff(mdp.first_pair)[options.stop_state])
        on_path = rows.row(options.stop_segment[stop], mdp.pairs_of(options.stop_state))
        own = rows.row(options.segment, options.pair)
        not_taken = (on_path, self._acts[stop], -margin), (own, self.takes, margin)
        self.program.require("falls_short", len(level), *rows.terms, *not_taken, lower=level)
        big = self._most[options.segment, mdp.pair_state[options.pair]] / unrolled.unit - level[own]
        upper = np.full(len(level), np.inf)
        upper[own] = level[own] + big
        self.program.require("is_best", len(level), *rows.terms, (own, self.takes, big), upper=upper)

    def _surplus_kept(self, first: Ints) -> Term:
        """By segment: its surplus at the stops on its path where a plan begins."""
        segment, state = self._options.stop_segment[first], self._options.stop_state[first]
        kept, each = self.program.add_variables("surplus_kept", len(first)), np.arange(len(first))
        surplus, big = self._rows.surplus(segment, state), self._most[segment, state] / self._unrolled.unit
        terms = (each, kept, 1), (each, surplus, -1), (each, self._acts[first], -big)
        self.program.require("keeps_surplus", len(each), *terms, lower=-big)
        return segment, kept, 1

    def _margins_paid(self, first: Ints) -> Term:
        """By segment: the least surplus, once a plan. Without it every way of waiting would look cheaper."""
        unrolled, options, program = self._unrolled, self._options, self.program
        at, each = (options.segment, options.pair), np.arange(len(options))
        unpaid = program.add_variables("margin_unpaid", len(options))
        program.require("unpaid_if_taken", len(each), (each, unpaid, 1), (each, self.takes, -1), upper=0)
        moves = options.balance.tocoo()
        free = (unrolled.reduced_costs[at] + unrolled.least_surplus[at] == 0)[moves.col] & (moves.data < 0)
        free &= ~np.isin(moves.row, first)
        entering = (first, self._acts[first], -1), (moves.row[free], unpaid[moves.col[free]], -1)
        leaving = options.stop, unpaid, 1
        program.require("unpaid_flow", len(self._acts), leaving, *entering, lower=0, upper=0)
        return options.segment, unpaid, unrolled.least_surplus[at] / unrolled.unit
