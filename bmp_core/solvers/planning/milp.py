"""With certain moves, one mixed-integer program chooses the planners' paths and their offers together.

The binaries are each segment's path. It is charged its regrets, and its surplus wherever it starts a plan.
A step is left out, which only lowers the bound; the chosen paths are priced again with it.
"""

import numpy as np

from bmp_core.model.arrays import Floats, Ints
from bmp_core.solvers.board import Board
from bmp_core.solvers.clock import Deadline
from bmp_core.solvers.options import Options, program_entries
from bmp_core.solvers.planning.backward import follow
from bmp_core.solvers.planning.floors import Floors
from bmp_core.solvers.planning.pricing import Pricer
from bmp_core.solvers.planning.stages import Stages
from bmp_core.solvers.planning.surplus import SurplusRows, add_surplus
from bmp_core.solvers.program import Program
from bmp_core.solvers.routes import cheapest_arrivals
from bmp_core.solvers.terrain import CertainMoves, Terrain

STEP = "milp"
_MOST_ENTRIES = 2_000_000
_LARGEST = 1e5  # an offer this many times the usual ones drowns in the engine's tolerance for a binary


def solve_paths(
    board: Board, pricer: Pricer, floors: Floors, moves: CertainMoves, deadline: Deadline
) -> None:
    """Improve the board, unless the program is too large, or no offer is known to be high enough."""
    from bmp_core.solvers.engine import run_engine  # Pyomo is slow to import

    stages, budget = pricer.stages, board.cost * (1 + 1e-6)
    slack = _slack(stages, floors, moves, budget)
    terrain = Terrain(stages.terrain.problem, np.where(slack >= 0, stages.terrain.prices, np.inf))
    if program_entries(terrain) > _MOST_ENTRIES:
        return
    options = Options.of(terrain)
    highest = np.minimum(_highest_offers(stages, options, moves, slack), budget)
    if highest.max() > _LARGEST * stages.unit:
        return
    program, takes = _program(stages, options, highest, board.bound, budget)
    answer = run_engine(program, board.settings, deadline)
    if answer.values is not None:
        conduct = follow(stages, options.choices(np.flatnonzero(answer.values[takes] > 0.5)))
        if conduct and (plan := pricer.plan(conduct, board.deadline)):
            board.keep(plan, STEP)
    # The best plan satisfies the program, so a bound above its cost is the engine's numerical failure.
    if answer.bound * stages.unit <= board.cost * (1 + 1e-6):
        board.raise_bound(answer.bound * stages.unit, STEP)


def _slack(stages: Stages, floors: Floors, moves: CertainMoves, budget: float) -> Floats:
    """Segments x pairs: what the budget leaves over the cheapest path through each; negative if nothing."""
    mdp, slack = stages.mdp, np.full(stages.regrets.shape, -1.0)
    last = stages.stage == stages.problem.horizon - 1
    for segment, prices in enumerate(stages.terrain.prices):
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
    return np.minimum(highest, stages.terrain.problem.caps)


def _program(
    stages: Stages, options: Options, highest: Floats, bound: float, budget: float
) -> tuple[Program, Ints]:
    program, unit = Program(), stages.unit
    takes, upper = program.add_variables("takes", len(options), binary=True), highest[options.offered] / unit
    offers = program.add_variables("offer", len(upper), upper=upper)
    worst = program.add_variables("worst_case_cost", 1, bound / unit * (1 - 1e-9), budget / unit)
    options.require_flow(program, takes)
    acts = options.require_one_action(program, takes)
    each = np.arange(len(offers))
    program.require(
        "offer_is_taken", len(each), (each, offers, 1), (options.offer, takes, -upper[options.offer]), upper=0
    )
    options.require_style(program, offers, upper)
    most = stages.surplus(highest)
    rows = add_surplus(program, stages, options.offered, offers, most)
    _require_choices(program, stages, options, rows, most, takes, acts)
    _require_payment(program, stages, options, rows, most, takes, acts, worst)
    program.minimise(worst)
    return program, takes


def _require_choices(
    program: Program,
    stages: Stages,
    options: Options,
    rows: SurplusRows,
    most: Floats,
    takes: Ints,
    acts: Ints,
) -> None:
    """On a segment's path, the action taken is its best, and the others fall short by the margin."""
    mdp, margin = stages.mdp, stages.problem.rules.margin / stages.unit
    own = rows.rows[options.segment, np.searchsorted(rows.pairs, options.pair)]
    segment, place = options.stop_segment, options.stop_state
    stop = np.repeat(np.arange(len(place)), np.diff(mdp.first_pair)[place])
    on_path = rows.rows[segment[stop], np.searchsorted(rows.pairs, mdp.pairs_of(place))], acts[stop], -margin
    size, level = rows.level.size, rows.level.ravel()
    program.require("falls_short", size, *rows.terms, on_path, (own, takes, margin), lower=level)
    big, upper = (
        most[options.segment, mdp.pair_state[options.pair]] / stages.unit - level[own],
        np.full(size, np.inf),
    )
    upper[own] = level[own] + big
    program.require("is_best", size, *rows.terms, (own, takes, big), upper=upper)


def _require_payment(
    program: Program,
    stages: Stages,
    options: Options,
    rows: SurplusRows,
    most: Floats,
    takes: Ints,
    acts: Ints,
    worst: Ints,
) -> None:
    at, unit, segments = (options.segment, options.pair), stages.unit, np.arange(len(most))
    regrets = (options.segment, takes, stages.regrets[at] / unit), (segments, worst, -1)
    first = np.flatnonzero(options.stop_state < stages.problem.mdp.n_states)
    segment, place, each = options.stop_segment[first], options.stop_state[first], np.arange(len(first))
    kept, big = program.add_variables("surplus_kept", len(first)), most[segment, place] / unit
    terms = (each, kept, 1), (each, rows.surplus_at(segment, place), -1), (each, acts[first], -big)
    program.require("keeps_surplus", len(each), *terms, lower=-big)
    program.require("payment", len(segments), *regrets, (segment, kept, 1), upper=0)

    # The floors' margin, once a plan, as a second flow. Without it every way of waiting would look cheaper.
    unpaid, each = program.add_variables("margin_unpaid", len(options)), np.arange(len(options))
    program.require("unpaid_if_taken", len(each), (each, unpaid, 1), (each, takes, -1), upper=0)
    entering = options.balance.tocoo()
    free = (stages.regrets[at] + stages.needs[at] == 0)[entering.col] & (entering.data < 0)
    free &= ~np.isin(entering.row, first)
    terms = (
        (options.stop, unpaid, 1),
        (first, acts[first], -1),
        (entering.row[free], unpaid[entering.col[free]], -1),
    )
    program.require("unpaid_flow", len(acts), *terms, lower=0, upper=0)
    program.require(
        "margins", len(segments), *regrets, (options.segment, unpaid, stages.needs[at] / unit), upper=0
    )
