"""Every kind of bound and every exact search, alone, against enumeration."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings

from benchmarks.instances import instance
from bmp_core.solvers.conservative import conservative_plan
from bmp_core.solvers.proof.branching import branch_on_choices
from bmp_core.solvers.proof.budgets import prove
from bmp_core.solvers.proof.conflicts import ConflictSearch
from bmp_core.solvers.proof.convoy import Convoys
from bmp_core.solvers.proof.narrowing import MenuSearch
from bmp_core.solvers.proof.shared_states import share_states
from tests.support.boards import board_for, finish
from tests.support.enumeration import enumerated_optimum
from tests.support.problems import make_problem, tiny_problems
from tests.support.solving import assert_brackets, assert_proven

pytestmark = pytest.mark.xdist_group("kernels")


def open_board(problem, *, seeded):
    board = board_for(problem)
    if seeded and (plan := conservative_plan(board.terrain)):
        board.keep(plan, "conservative")
    assume(not board.settled)
    return board


@given(tiny_problems())
def test_the_known_segment_bound_is_the_dearest_segment_alone(problem):
    alone = [enumerated_optimum(problem.with_segments([k])) for k in range(len(problem.segments))]
    assert board_for(problem).known_segment_bound == pytest.approx(max(alone))


@pytest.mark.parametrize("seeded", [False, True])
@settings(max_examples=80)
@given(problem=tiny_problems(chance=False, states=5))
def test_branching_on_conflicts_is_exact(seeded, problem):
    board = open_board(problem, seeded=seeded)
    finish(board, prove(board, ConflictSearch(board, board.terrain.certain)))
    assert_proven(board.solution("auto"), enumerated_optimum(problem))


@settings(max_examples=40)
@given(tiny_problems())
def test_branching_on_choices_is_exact(problem):
    board = open_board(problem, seeded=False)
    finish(board, branch_on_choices(board, "branching"))
    assert_proven(board.solution("auto"), enumerated_optimum(problem))


@pytest.mark.parametrize("seeded", [False, True])
@settings(max_examples=60)
@given(problem=tiny_problems())
def test_narrowing_menus_never_overshoots(seeded, problem):
    board = open_board(problem, seeded=seeded)
    if (shared := share_states(board)) and not board.settled:
        finish(board, prove(board, MenuSearch(board, shared)))
    assert_brackets(board.solution("auto"), enumerated_optimum(problem))


@settings(max_examples=60)
@given(tiny_problems())
def test_a_convoy_never_overshoots(problem):
    board = open_board(problem, seeded=False)
    if (shared := share_states(board)) and math.isfinite(board.bound):
        finish(board, Convoys(board, shared).climb(board.deadline))
    assert_brackets(board.solution("auto"), enumerated_optimum(problem))


def slippery_ladder(seed, height=3):
    """Two states a level. A move leads one level down, or slips: aside, back up, or far down."""
    rng = np.random.default_rng(seed)
    levels = [["won"], *([f"{level}a", f"{level}b"] for level in range(1, height + 1))]
    anywhere, segments = [state for level in levels for state in level], rng.integers(2, 4)
    moves = {}
    for level, (below, states) in enumerate(itertools.pairwise(levels)):
        for state, action in itertools.product(states, "xy"):
            down, slip = rng.choice(below), rng.choice([0.125, 0.5])
            others = [other for other in anywhere[max(0, 2 * level - 2) :] if other != down]
            moves[state, action] = {down: 1 - slip, rng.choice(others): slip}, rng.integers(-8, 1, segments)
        moves.update({(state, "wait"): (state, np.zeros(segments)) for state in states})
    return make_problem(moves, start=levels[-1][0])


def test_a_convoy_that_slips_never_overshoots():
    raised = 0
    for seed in range(12):
        board = board_for(slippery_ladder(seed))
        shared, before = share_states(board), board.bound
        finish(board, Convoys(board, shared).climb(board.deadline))
        assert board.bound <= enumerated_optimum(board.terrain.problem) * (1 + 1e-9), seed
        raised += board.bound > before * (1 + 1e-6)
    assert raised >= 5


@pytest.mark.parametrize("name", ["drift 2 3", "drift 2 4", "funnel 2 3", "funnel 2 2"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_bounds_for_chance_moves_rise_to_the_optimum(name, seed):
    problem = instance(name, seed)
    board, optimum = board_for(problem), enumerated_optimum(problem)
    shared = share_states(board)
    finish(board, Convoys(board, shared).climb(board.deadline))
    assert board.bound <= optimum * (1 + 1e-9)
    finish(board, prove(board, MenuSearch(board, shared)))
    assert_proven(board.solution("auto"), optimum)


def test_shared_states_and_convoys_each_add_to_the_bound():
    board = board_for(instance("drift 4 3"))
    known, shared = board.bound, share_states(board)
    forced = board.bound
    finish(board, Convoys(board, shared).climb(board.deadline))
    assert known < forced < board.bound < 44.884163
