"""Every kind of bound and every exact search, alone, against enumeration."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings

from benchmarks.instances import instance
from bmp_core.solvers.shared.conservative import conservative_policy
from bmp_core.solvers.stationary.bounds.branching import branch_on_choices
from bmp_core.solvers.stationary.bounds.conflicts import ConflictSearch
from bmp_core.solvers.stationary.bounds.convoy import InformationRelaxation
from bmp_core.solvers.stationary.bounds.deepening import deepen
from bmp_core.solvers.stationary.bounds.narrowing import MenuSearch
from bmp_core.solvers.stationary.bounds.shared_states import share_states
from tests.support.boards import board_for, finish
from tests.support.enumeration import enumerated_optimum
from tests.support.problems import make_problem, tiny_problems
from tests.support.solving import assert_brackets, assert_proven

pytestmark = pytest.mark.xdist_group("kernels")


def open_board(problem, *, seeded):
    incumbent = board_for(problem)
    if seeded and (plan := conservative_policy(incumbent.incentives)):
        incumbent.keep(plan, "conservative")
    assume(not incumbent.settled)
    return incumbent


@given(tiny_problems())
def test_the_known_segment_bound_is_the_dearest_segment_alone(problem):
    alone = [enumerated_optimum(problem.with_segments([k])) for k in range(len(problem.segments))]
    assert board_for(problem).known_segment_bound == pytest.approx(max(alone))


@pytest.mark.parametrize("seeded", [False, True])
@settings(max_examples=80)
@given(problem=tiny_problems(chance=False, states=5))
def test_branching_on_conflicts_is_exact(seeded, problem):
    incumbent = open_board(problem, seeded=seeded)
    finish(incumbent, deepen(incumbent, ConflictSearch(incumbent, incumbent.incentives.certain)))
    assert_proven(incumbent.solution("auto"), enumerated_optimum(problem))


@settings(max_examples=40)
@given(tiny_problems())
def test_branching_on_choices_is_exact(problem):
    incumbent = open_board(problem, seeded=False)
    finish(incumbent, branch_on_choices(incumbent, "branching"))
    assert_proven(incumbent.solution("auto"), enumerated_optimum(problem))


@pytest.mark.parametrize("seeded", [False, True])
@settings(max_examples=60)
@given(problem=tiny_problems())
def test_narrowing_menus_never_overshoots(seeded, problem):
    incumbent = open_board(problem, seeded=seeded)
    if (shared := share_states(incumbent)) and not incumbent.settled:
        finish(incumbent, deepen(incumbent, MenuSearch(incumbent, shared)))
    assert_brackets(incumbent.solution("auto"), enumerated_optimum(problem))


@settings(max_examples=60)
@given(tiny_problems())
def test_a_convoy_never_overshoots(problem):
    incumbent = open_board(problem, seeded=False)
    if (shared := share_states(incumbent)) and math.isfinite(incumbent.bound):
        finish(incumbent, InformationRelaxation(incumbent, shared).climb(incumbent.deadline))
    assert_brackets(incumbent.solution("auto"), enumerated_optimum(problem))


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
        incumbent = board_for(slippery_ladder(seed))
        shared, before = share_states(incumbent), incumbent.bound
        finish(incumbent, InformationRelaxation(incumbent, shared).climb(incumbent.deadline))
        assert incumbent.bound <= enumerated_optimum(incumbent.incentives.problem) * (1 + 1e-9), seed
        raised += incumbent.bound > before * (1 + 1e-6)
    assert raised >= 5


@pytest.mark.parametrize("name", ["drift 2 3", "drift 2 4", "funnel 2 3", "funnel 2 2"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_bounds_for_chance_moves_rise_to_the_optimum(name, seed):
    problem = instance(name, seed)
    incumbent, optimum = board_for(problem), enumerated_optimum(problem)
    shared = share_states(incumbent)
    finish(incumbent, InformationRelaxation(incumbent, shared).climb(incumbent.deadline))
    assert incumbent.bound <= optimum * (1 + 1e-9)
    finish(incumbent, deepen(incumbent, MenuSearch(incumbent, shared)))
    assert_proven(incumbent.solution("auto"), optimum)


def test_shared_states_and_convoys_each_add_to_the_bound():
    incumbent = board_for(instance("drift 4 3"))
    known, shared = incumbent.bound, share_states(incumbent)
    forced = incumbent.bound
    finish(incumbent, InformationRelaxation(incumbent, shared).climb(incumbent.deadline))
    assert known < forced < incumbent.bound < 44.884163
