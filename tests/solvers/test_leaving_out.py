from dataclasses import replace

import numpy as np
import pytest

from bmp_core.model.problem import Style
from bmp_core.model.result import Result
from bmp_core.verification.verify import verify
from tests.support.problems import make_problem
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
