import math
from dataclasses import replace

import numpy as np
import pytest

from bmp_core.base.deadline import Deadline
from bmp_core.model.problem import Style
from bmp_core.model.result import Result
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.leaving_out.diagnosis import InfeasibilityDiagnosis
from bmp_core.solvers.stationary.solve import solve_auto
from bmp_core.verification.verify import verify
from tests.support.problems import make_problem, random_problem
from tests.support.solving import assert_proven, verified

# Segment b takes the first offer, but nothing within the cap moves it from t.
STUBBORN = {
    ("s", "wait"): ("s", [0, 0, 0]),
    ("s", "go"): ("t", [-1, -1, -2]),
    ("t", "wait"): ("t", [0, 0, 0]),
    ("t", "buy"): ("won", [-1, -7, -1]),
}
# With one offer a state, a and c cannot both be moved.
RIVALS = {
    ("s", "wait"): ("s", [0, 0, 0]),
    ("s", "x"): ("won", [-1, -1, -9]),
    ("s", "y"): ("won", [-9, -1, -1]),
}


def test_the_segment_the_state_and_the_amount_are_named():
    solution = verified(make_problem(STUBBORN, cap=5))
    assert solution.status == "infeasible"
    assert solution.message == "Segment b needs 7.1 in state t for buy, where the cap is 5."


def test_only_the_segments_that_conflict_are_named():
    solution = verified(make_problem(RIVALS, cap=2, style=Style.SINGLE))
    assert solution.status == "infeasible"
    assert "segments a, c conflict" in solution.message


@pytest.mark.parametrize(("style", "horizon"), [(Style.MENU, 1), (Style.ADAPTIVE, 1), (Style.MENU, 2)])
def test_a_segment_that_is_left_out_is_named_and_its_payments_are_counted(style, horizon):
    problem = make_problem(STUBBORN, cap=5, leave_out=True, style=style, horizon=horizon)
    solution = verified(problem)
    outcome = verify(problem, solution).outcomes[1]
    assert solution.left_out == (1,)
    assert "egment b" in solution.message
    assert (outcome.left_out, outcome.reach_probability) == (True, 0.0)
    assert outcome.expected_cost > 0


def test_a_left_out_segment_that_is_paid_the_most_sets_the_cost():
    moves = {
        ("s", "wait"): ("s", [0, 0]),
        ("s", "try"): ({"won": 0.5, "t": 0.5}, [-1, -1]),
        ("t", "buy"): ("won", [5, -9]),
        ("t", "dither"): ({"s": 0.5, "lost": 0.5}, [0, 0]),
    }
    problem = make_problem(moves, cap=2, leave_out=True)
    solution = verified(problem)
    result = Result(problem, solution, verify(problem, solution))
    assert (result.status, result.worst_case_cost) == ("feasible", pytest.approx(1.1 / 0.75))


def test_of_conflicting_segments_the_smaller_is_left_out():
    problem = make_problem(RIVALS, cap=2, style=Style.SINGLE, leave_out=True)
    problem = replace(problem, segments=replace(problem.segments, sizes=np.array([1.0, 5, 9])))
    solution = verified(problem)
    assert solution.left_out == (0,)
    assert_proven(solution, 1.1)


def test_when_no_segment_can_be_moved_nothing_is_left_out():
    assert verified(make_problem(STUBBORN, cap=0, leave_out=True)).status == "infeasible"


@pytest.mark.parametrize(("style", "horizon"), [(Style.MENU, 1), (Style.SINGLE, 1), (Style.MENU, 2)])
def test_an_offer_that_a_left_out_segment_would_collect_for_ever_is_not_made(style, horizon):
    moves = {
        ("s", "go"): ("t", [-1, -0.5]),
        ("s", "direct"): ("won", [-3, -30]),
        ("s", "wait"): ("s", [0, 0]),
        ("t", "buy"): ("won", [-1, -30]),
        ("t", "back"): ("s", [0, 0]),
    }
    solution = verified(make_problem(moves, cap=5, leave_out=True, style=style, horizon=horizon))
    assert solution.left_out == (1,)
    assert solution.cost <= 3.1 + 1e-9


def test_a_left_out_segment_is_paid_to_leave_a_loop_where_that_costs_the_others_nothing():
    moves = {
        ("s", "go"): ("t", [-1, -0.5]),
        ("s", "wait"): ("s", [0, 0]),
        ("t", "buy"): ("won", [-1, -30]),
        ("t", "back"): ("s", [0, 0]),
        ("t", "leave"): ("lost", [-9, -0.5]),
    }
    problem = make_problem(moves, cap=5, leave_out=True)
    solution = verified(problem)
    assert_proven(solution, 2.2)
    assert verify(problem, solution).outcomes[1].expected_cost == pytest.approx(1.1 + 0.6)


def test_a_group_that_is_undecided_is_not_said_to_conflict():
    def hesitant(problem, settings, deadline):
        if problem.segments.names == ("a", "b"):
            return Solution("auto", None, math.inf, 0.0)
        return solve_auto(problem, settings, deadline)

    problem = make_problem(RIVALS, cap=2, style=Style.SINGLE, leave_out=True)
    solution = InfeasibilityDiagnosis(hesitant, problem, SolverSettings(), Deadline.after(60)).solve_without()
    assert solution.left_out == (1, 2)
    assert "No offers move c together with a." in solution.message
    assert "unknown whether b" in solution.message


def test_drawn_journeys_with_loops_are_never_rejected():
    solutions = []
    for seed in range(60):
        problem = random_problem(seed, states=3)
        capped = replace(problem.rules, caps=np.full(problem.mdp.n_pairs, 2.0), leave_out=True)
        solutions.append(verified(replace(problem, rules=capped), engine="highs"))
    assert sum(bool(solution.left_out) for solution in solutions) >= 10
