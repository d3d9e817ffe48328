from dataclasses import replace

import numpy as np
import pytest

from bmp_core.base.errors import InputError
from bmp_core.solvers.paper.dominant import dominant_segment
from tests.support.exact import exact_optimum
from tests.support.problems import make_problem, random_problem
from tests.support.solving import assert_brackets, assert_proven, shared_problem, verified


def with_milder_twins(problem):
    """The first segment's rewards, halved and whole: the whole ones dominate as the paper defines it."""
    rewards = problem.segments.rewards[0] * np.array([[0.5], [1.0]])
    return replace(problem, segments=replace(problem.segments, names=("mild", "keen"), rewards=rewards))


@pytest.mark.parametrize("engine", ["cbc", "highs"])
def test_a_dominant_segment_is_solved_as_enumeration_solves_it(engine):
    proven = 0
    for seed in range(15):
        problem = with_milder_twins(random_problem(seed))
        solution, optimum = verified(problem, "dominant", engine=engine), exact_optimum(problem)
        assert solution.method == "dominant"
        assert_brackets(solution, optimum)
        proven += solution.status == "optimal"
    assert proven >= 10


def test_the_margin_can_make_another_segment_the_dominant_one():
    problem = shared_problem("dominant-tie")
    assert problem.segments.names[dominant_segment(problem)] == "b"
    assert_proven(verified(problem, "dominant"), 0.1)


def topped_up(**rules):
    """Segment a gives up the most everywhere, but in `s` only b needs the margin."""
    moves = {("s", "wait"): ("s", [0, 0]), ("s", "go"): ("t", [5, 0])}
    return make_problem(moves | {("t", "wait"): ("t", [0, 0]), ("t", "buy"): ("won", [-2, -1])}, **rules)


def test_offers_that_are_topped_up_are_valid_but_not_called_optimal():
    solution = verified(topped_up(), "dominant")
    assert (solution.status, solution.cost, solution.lower_bound) == ("feasible", pytest.approx(2.2), 2.1)
    assert "topped up" in solution.message


def test_caps_that_stop_a_segment_prove_that_there_are_no_offers():
    assert verified(topped_up(cap=2), "dominant").status == "infeasible"


def test_the_second_program_takes_the_quickest_of_the_cheapest_ways():
    moves = {("s", "wait"): ("s", [0]), ("s", "round"): ("t", [-1]), ("s", "straight"): ("won", [-1])}
    problem = make_problem(moves | {("t", "on"): ("won", [0])})
    amounts = verified(problem, "dominant").schedule.amounts[0]
    assert [problem.mdp.label(pair) for pair in np.flatnonzero(amounts)] == [("s", "straight")]


def test_without_a_dominant_segment_the_state_and_action_are_named():
    problem = make_problem(
        {
            ("s", "wait"): ("s", [0, 0]),
            ("s", "left"): ("t", [-3, -1]),
            ("s", "right"): ("t", [-3, -2]),
            ("t", "wait"): ("t", [0, 0]),
            ("t", "buy"): ("won", [-1, -4]),
        }
    )
    assert dominant_segment(problem) is None
    with pytest.raises(InputError, match=r"nearest is 'a'.* state 't' the action 'buy' costs it 1, .*'b' 4"):
        verified(problem, "dominant")
