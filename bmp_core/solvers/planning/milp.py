"""With certain moves, one mixed-integer program chooses the planners' paths and their offers together.

The binaries are each segment's path. It is charged its regrets, and its surplus wherever it starts a plan.
A step is left out, which only lowers the bound; the chosen paths are priced again with it.
"""

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.engines.program import Program, Term
from bmp_core.solvers.planning.backward import follow
from bmp_core.solvers.planning.floors import LowerBounds
from bmp_core.solvers.planning.pricing import Pricer
from bmp_core.solvers.planning.stages import Stages
from bmp_core.solvers.planning.surplus import add_surplus
from bmp_core.solvers.shared.incentive_constraints import Options, program_entries
from bmp_core.solvers.shared.incentive_costs import CertainMoves, IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.shortest_paths import cheapest_arrivals

STEP = "milp"
_MOST_ENTRIES = 2_000_000
_LARGEST = 1e5  # an offer this many times the usual ones drowns in the engine's tolerance for a binary


def solve_paths(
    incumbent: Incumbent, pricer: Pricer, floors: LowerBounds, moves: CertainMoves, deadline: Deadline
) -> None:
    """Improve the board, unless the program is too large, or no offer is known to be high enough."""
    from bmp_core.solvers.engines.engine import run_engine  # Pyomo is slow to import

    stages, budget = pricer.stages, incumbent.cost * (1 + 1e-6)
    slack = _slack(stages, floors, moves, budget)
    incentives = IncentiveCosts(
        stages.incentives.problem, np.where(slack >= 0, stages.incentives.prices, np.inf)
    )
    if program_entries(incentives) > _MOST_ENTRIES:
        return
    options = Options.of(incentives)
    highest = np.minimum(_highest_offers(stages, options, moves, slack), budget)
    if not len(options) or highest.max() > _LARGEST * stages.unit:
        return
    paths = _PathProgram(stages, options, highest, incumbent.bound, budget)
    answer = run_engine(paths.program, incumbent.settings, deadline)
    if answer.values is not None:
        conduct = follow(stages, options.choices(np.flatnonzero(answer.values[paths.takes] > 0.5)))
        if conduct and (plan := pricer.plan(conduct, incumbent.deadline)):
            incumbent.keep(plan, STEP)
    # The best plan satisfies the program, so a bound above its cost is the engine's numerical failure.
    if answer.bound * stages.unit <= incumbent.cost * (1 + 1e-6):
        incumbent.raise_bound(answer.bound * stages.unit, STEP)


def _slack(stages: Stages, floors: LowerBounds, moves: CertainMoves, budget: float) -> Floats:
    """Segments x pairs: what the budget leaves over the cheapest path through each; negative if nothing."""
    mdp, slack = stages.mdp, np.full(stages.regrets.shape, -1.0)
    last = stages.stage == stages.problem.horizon - 1
    for segment, prices in enumerate(stages.incentives.prices):
        in_all, beyond = (np.append(row[segment], 0.0) for row in (floors.in_all, floors.beyond_surplus))
        onward = np.where(last, in_all[moves.successor], beyond[moves.successor])
        through = cheapest_arrivals(mdp, moves, prices)[mdp.pair_state] + prices + onward
        slack[segment, np.isfinite(through)] = budget - through[np.isfinite(through)]
    return slack


def _highest_offers(stages: Stages, options: Options, moves: CertainMoves, slack: Floats) -> Floats:
    """By pair. An offer is at most the surplus at the start of its plan, plus the regrets since."""
    at, mdp = (options.segment, options.pair), stages.mdp
    regrets, since = stages.regrets[at], np.zeros((len(slack), mdp.n_states + 1))
    place = options.segment, mdp.pair_state[options.pair]
    for stage in range(stages.problem.horizon - 1):
        now = stages.stage[options.pair] == stage
        onward = options.segment[now], moves.successor[options.pair[now]]
        np.maximum.at(since, onward, (since[place] + regrets)[now])
    highest = np.zeros(mdp.n_pairs)
    np.maximum.at(highest, options.pair, slack[at] + stages.problem.rules.margin + since[place] + regrets)
    return np.minimum(highest, stages.incentives.problem.caps)


class _PathProgram:
    def __init__(
        self, stages: Stages, options: Options, highest: Floats, bound: float, budget: float
    ) -> None:
        self._stages, self._options, self._most = stages, options, stages.surplus(highest)
        self.program = program = Program()
        self.takes = takes = program.add_variables("takes", len(options), binary=True)
        options.require_flow(program, takes)
        self._acts = options.require_one_action(program, takes)

        upper, each = highest[options.offered] / stages.unit, np.arange(len(options.offered))
        offers = program.add_variables("offer", len(upper), upper=upper)
        only_if = (each, offers, 1), (options.offer, takes, -upper[options.offer])
        program.require("offer_is_taken", len(each), *only_if, upper=0)
        options.require_style(program, offers, upper)
        self._rows = add_surplus(program, stages, options.offered, offers, self._most)
        self._require_choices()

        worst = program.add_variables(
            "worst_case_cost", 1, bound / stages.unit * (1 - 1e-9), budget / stages.unit
        )
        count, regrets = (
            options.incentives.n_segments,
            stages.regrets[options.segment, options.pair] / stages.unit,
        )
        owed = (options.segment, takes, regrets), (np.arange(count), worst, -1)
        first = np.flatnonzero(options.stop_state < stages.problem.mdp.n_states)
        program.require("payment", count, *owed, self._surplus_kept(first), upper=0)
        program.require("payment_floor", count, *owed, self._margins_paid(first), upper=0)
        program.minimise(worst)

    def _require_choices(self) -> None:
        """On a segment's path, the action taken is its best, and the others fall short by the margin."""
        stages, options, rows, mdp = self._stages, self._options, self._rows, self._stages.mdp
        margin, level = stages.problem.rules.margin / stages.unit, rows.level.ravel()
        stop = np.repeat(np.arange(len(self._acts)), np.diff(mdp.first_pair)[options.stop_state])
        on_path = rows.row_of(options.stop_segment[stop], mdp.pairs_of(options.stop_state))
        own = rows.row_of(options.segment, options.pair)
        not_taken = (on_path, self._acts[stop], -margin), (own, self.takes, margin)
        self.program.require("falls_short", len(level), *rows.terms, *not_taken, lower=level)
        big = self._most[options.segment, mdp.pair_state[options.pair]] / stages.unit - level[own]
        upper = np.full(len(level), np.inf)
        upper[own] = level[own] + big
        self.program.require("is_best", len(level), *rows.terms, (own, self.takes, big), upper=upper)

    def _surplus_kept(self, first: Ints) -> Term:
        """By segment: its surplus at the stops on its path where a plan begins."""
        segment, place = self._options.stop_segment[first], self._options.stop_state[first]
        kept, each = self.program.add_variables("surplus_kept", len(first)), np.arange(len(first))
        surplus, big = self._rows.surplus_at(segment, place), self._most[segment, place] / self._stages.unit
        terms = (each, kept, 1), (each, surplus, -1), (each, self._acts[first], -big)
        self.program.require("keeps_surplus", len(each), *terms, lower=-big)
        return segment, kept, 1

    def _margins_paid(self, first: Ints) -> Term:
        """By segment: the floors' margin, once a plan. Without it every way of waiting would look cheaper."""
        stages, options, program = self._stages, self._options, self.program
        at, each = (options.segment, options.pair), np.arange(len(options))
        unpaid = program.add_variables("margin_unpaid", len(options))
        program.require("unpaid_if_taken", len(each), (each, unpaid, 1), (each, self.takes, -1), upper=0)
        moves = options.balance.tocoo()
        free = (stages.regrets[at] + stages.needs[at] == 0)[moves.col] & (moves.data < 0)
        free &= ~np.isin(moves.row, first)
        entering = (first, self._acts[first], -1), (moves.row[free], unpaid[moves.col[free]], -1)
        program.require(
            "unpaid_flow", len(self._acts), (options.stop, unpaid, 1), *entering, lower=0, upper=0
        )
        return options.segment, unpaid, stages.needs[at] / stages.unit
