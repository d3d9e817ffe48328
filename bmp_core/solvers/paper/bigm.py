"""The paper's mixed-integer program, corrected: offers are variables, and big-M rows tie them to choices.

For each segment, a binary says which action it takes in a state, a flow of visits shows that those
actions end the journey, and a cost to go adds up what it is paid. Each constant is as small as can be
proven. Where a proven one would be too large for the engine, the paper's guess is used.

The engine's answer is only ever a proposal: on big-M rows CBC returns wrong optima even with certain moves
and amounts of like size.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.graph import strong_components
from bmp_core.model.problem import Problem, Style
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.engines.program import Program
from bmp_core.solvers.shared.incentive_constraints import Options, program_entries
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent

Prover = Callable[[Incumbent, Deadline], None]

METHOD = "bigm"
_MOST_ENTRIES = 3_000_000  # Pyomo takes about 400 bytes for each
_LARGEST = 1e5  # a constant this many times the usual values drowns in the engine's tolerance for a binary
_GUESS = 10.0  # the paper's k: how many times the usual values a guessed constant is


@dataclass(frozen=True, eq=False)
class Constants:
    """Limits that some optimal schedule keeps, unless they are guesses."""

    offer: Floats  # by offer
    visits: Floats  # by option
    to_go: float


def solve_bigm(problem: Problem, settings: SolverSettings, deadline: Deadline, prove: Prover) -> Solution:
    """`prove` confirms or refutes the engine's last word."""
    incumbent = Incumbent(IncentiveCosts.of(problem), settings, deadline)
    incumbent.compare_with_conservative()
    incumbent.bound_by_known_segments()
    message = ""
    with suppress(OutOfTime):
        message = "" if incumbent.done else _solve_program(incumbent, prove)
    return incumbent.solution(METHOD, message)


def _solve_program(incumbent: Incumbent, prove: Prover) -> str:
    """Give the program's answer to the incumbent, and say why if that does not settle it."""
    from bmp_core.solvers.engines.engine import run_engine  # Pyomo is slow to import

    if (entries := program_entries(incumbent.incentives)) > _MOST_ENTRIES:
        return f"the big-M model would have about {entries:,} entries, too many to hold; use auto"
    # As in the paper, the conservative policy gives only its cost.
    max_cost = math.inf if incumbent.conservative_cost is None else incumbent.conservative_cost * (1 + 1e-6)
    options = Options.of(incumbent.incentives)
    constants = _constants(options, max_cost)
    unit = float(options.price.mean()) or 1.0  # the engine's tolerances are absolute

    program = Program()
    takes = program.add_variables("takes", len(options), binary=True)
    offers = program.add_variables("offer", len(options.offered), upper=constants.offer / unit)
    worst = program.add_variables("worst_case_cost", 1, incumbent.bound / unit * (1 - 1e-9), max_cost / unit)
    _require_preference(program, options, constants, unit, takes, offers)
    _require_arrival(program, options, constants, takes)
    _require_payment(program, options, constants, unit, takes, offers, worst)
    program.minimise(worst)

    answer = run_engine(program, incumbent.settings, incumbent.deadline)
    if answer.values is not None:
        incumbent.propose(options.choices(np.flatnonzero(answer.values[takes] > 0.5)), METHOD)
    if answer.finished and not incumbent.settled:
        prove(incumbent, incumbent.deadline)
    return "" if incumbent.settled else f"{incumbent.settings.engine}: {answer.message}; big-M proves nothing"


def _require_preference(
    program: Program, options: Options, constants: Constants, unit: float, takes: Ints, offers: Ints
) -> None:
    """An action that is taken beats every other by the margin."""
    each = np.arange(len(options))
    asking = (each, offers[options.offer], 1), (each, takes, -options.price / unit)
    program.require("beats_actions_without_offers", len(options), *asking, lower=0)
    rivals = options.incentive_constraints()
    rows, free = np.arange(len(rivals.lead)), -constants.offer[rivals.rival] / unit
    difference = (rows, offers[options.offer[rivals.option]], 1), (rows, offers[rivals.rival], -1)
    switch = rows, takes[rivals.option], -np.maximum(rivals.lead / unit - free, 0.0)
    program.require("beats_other_offers", len(rows), *difference, switch, lower=free)
    options.require_style(program, offers, constants.offer / unit)


def _require_arrival(program: Program, options: Options, constants: Constants, takes: Ints) -> None:
    """The actions taken carry every customer to an end. Options lose no reach probability on the way."""
    visits, each = program.add_variables("visits", len(options)), np.arange(len(options))
    options.require_flow(program, visits)
    program.require("flows_if_taken", len(each), (each, visits, 1), (each, takes, -constants.visits), upper=0)
    acts, balance = options.require_one_action(program, takes), options.balance.tocoo()
    # A flow too thin for the engine to see must still be given an action where it arrives.
    onward = balance.row != options.stop[balance.col]
    rows = np.arange(onward.sum())
    arrival = (rows, acts[balance.row[onward]], 1), (rows, takes[balance.col[onward]], -1)
    program.require("acts_on_arrival", len(rows), *arrival, lower=0)


def _require_payment(
    program: Program,
    options: Options,
    constants: Constants,
    unit: float,
    takes: Ints,
    offers: Ints,
    worst: Ints,
) -> None:
    """A state's cost to go covers the offer that is taken there, and the cost to go from where it leads."""
    to_go = program.add_variables("cost_to_go", len(options.start), upper=constants.to_go / unit)
    each, balance = np.arange(len(options)), options.balance.tocoo()
    big = (constants.offer[options.offer] + constants.to_go) / unit
    terms = (
        (balance.col, to_go[balance.row], balance.data),
        (each, offers[options.offer], -1),
        (each, takes, -big),
    )
    program.require("payment", len(each), *terms, lower=-big)
    first = to_go[options.start > 0]
    rows = np.arange(len(first))
    program.require("dearest_segment", len(rows), (rows, worst, 1), (rows, first, -1), lower=0)


def _constants(options: Options, max_cost: float) -> Constants:
    mdp = options.incentives.problem.mdp
    state = mdp.pair_state[options.offered]
    most_visits, least_chance = _visits_and_least_chance(options)
    offer = np.minimum(_highest_offers(options), max_cost / least_chance)
    dearest = np.zeros(mdp.n_states)
    np.maximum.at(dearest, state, offer)
    to_go = min(max_cost / least_chance, float(most_visits @ dearest))

    visits = most_visits[mdp.pair_state[options.pair]]
    priced = options.price > 0
    visits[priced] = np.minimum(visits[priced], max_cost / options.price[priced])

    usual = max_cost if math.isfinite(max_cost) else float(dearest.sum())
    if not (visits.max() <= _LARGEST and to_go <= _LARGEST * usual):
        visits, to_go = np.minimum(visits, _GUESS * mdp.n_states), min(to_go, _GUESS * usual)
    return Constants(offer, visits, to_go)


def _highest_offers(options: Options) -> Floats:
    """A least offer answers a chain of segments, and none of them adds more than its asking price."""
    problem = options.incentives.problem
    if problem.rules.style is Style.SINGLE:
        highest = np.zeros(len(options.offered))
        np.maximum.at(highest, options.offer, options.price)
        return highest
    asked = np.zeros((options.incentives.n_segments, problem.mdp.n_states))
    np.maximum.at(asked, (options.segment, problem.mdp.pair_state[options.pair]), options.price)
    chain: Floats = asked.sum(axis=0)[problem.mdp.pair_state[options.offered]]
    return np.minimum(chain, problem.caps[options.offered])


def _visits_and_least_chance(options: Options) -> tuple[Floats, float]:
    """The most visits to each state from anywhere, and the least chance of any path without a loop.

    Such a path passes each state once, and takes there at worst its least likely way out. One of them
    leads to each state that is visited, and one leads out of each cycle.
    """
    problem, pairs = options.incentives.problem, options.offered
    mdp = problem.mdp
    moves, state = mdp.transitions[pairs].tocoo(), mdp.pair_state[pairs]
    leaving, live = moves.col != state[moves.row], problem.reach.live[moves.col]
    leaves = mdp.leaving[pairs]
    ends = np.bincount(moves.row, moves.data * ~live, len(pairs))
    chance = np.where(live, moves.data, ends[moves.row]) / leaves[moves.row]
    surprisal, repeats = np.zeros(mdp.n_states), np.zeros(mdp.n_states)
    np.maximum.at(surprisal, state[moves.row[leaving]], -np.log(chance[leaving]))
    np.maximum.at(repeats, state, 1 / leaves)

    cycle = strong_components(mdp, pairs)
    returns = np.where(np.bincount(cycle) > 1, np.bincount(cycle, surprisal), 0.0)[cycle]
    largest_log = 100.0  # far beyond `_LARGEST` already, and safe from overflow
    return repeats * np.exp(np.minimum(returns, largest_log)), math.exp(-min(surprisal.sum(), largest_log))
