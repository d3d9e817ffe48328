"""Adaptive offers on problems that are hard on floats, with own starts, and with segments left out."""

import itertools
import math
from dataclasses import replace

import pytest

from bmp_core.model.problem import Style
from bmp_core.verification.verify import verify
from tests.support.awkward import awkward_problem, with_own_starts
from tests.support.claims import is_open
from tests.support.dynamic_claims import awkward_adaptive, judge, starting
from tests.support.histories import best_over_chance_histories, street_problem
from tests.support.problems import make_problem
from tests.support.solving import assert_proven, verified

# Segment a minds the first step least, and b the second.
STEPS = {
    ("s", "wait"): ("s", [0, 0]),
    ("s", "go"): ("t", [-1, -5]),
    ("t", "wait"): ("t", [0, 0]),
    ("t", "go"): ("won", [-5, -1]),
}


def adaptive(moves, **rules):
    return make_problem(moves, style=Style.ADAPTIVE, **rules)


def statuses(problems, method="search", engine="cbc"):
    found = []
    for problem in problems:
        best = best_over_chance_histories(problem)
        solution = judge(problem, best, method, engine)
        assert (solution.schedule is None) == math.isinf(best) == (solution.status == "infeasible")
        found.append(solution.status)
    return found


@pytest.mark.parametrize(("method", "engine", "first"), [("search", "cbc", 0), ("auto", "highs", 200)])
def test_awkward_problems_get_true_claims_and_nearly_all_a_proof(method, engine, first):
    problems = itertools.islice(filter(is_open, map(awkward_adaptive, itertools.count(first))), 25)
    assert statuses(problems, method, engine).count("feasible") <= 2


@pytest.mark.parametrize("chance", [False, True])
def test_bounds_hold_for_a_seller_who_remembers_the_start(chance):
    problems = [
        with_own_starts(street_problem(seed, waiting=seed % 2, chance=chance, states=2), seed)
        for seed in range(15)
    ]
    assert statuses(problems).count("feasible") <= 3


def test_with_one_start_each_certain_moves_are_exact():
    problems = [
        starting(street_problem(seed, waiting=True, states=2), {"s0": 1}, {"s1": 1}, {"s0": 1})
        for seed in range(10)
    ]
    assert "feasible" not in statuses(problems)


def test_a_start_shows_who_can_be_there():
    problem = adaptive(STEPS, cap={("s", "go"): 2})
    assert verified(problem).status == "infeasible"
    solution = verified(starting(problem, {"s": 1}, {"t": 1}), simulate=True)
    assert_proven(solution, 6.2)
    assert solution.schedule.candidates[0] == (0, 1)


def test_a_start_shows_no_more_than_that():
    """Nobody can wait, so one offer must move both, however rarely b is there."""
    problem = adaptive({("s", "no"): ("lost", [0, 0]), ("s", "go"): ("won", [-1, -5])})
    assert_proven(verified(starting(problem, {"s": 1}, {"s": 1, "won": 999})), 5.1)
    assert_proven(verified(starting(problem, {"s": 1}, {"won": 1})), 1.1)


def test_a_start_that_all_can_come_to_later_has_one_menu_for_all():
    """A new customer in `t` must be b, but has the same candidates as one who has come from `s`."""
    moves = {("s", "go"): ("t", [0, 0]), ("t", "no"): ("lost", [0, 0]), ("t", "go"): ("won", [-5, -1])}
    solution = verified(starting(adaptive(moves), {"s": 1, "won": 9}, {"s": 1, "t": 1}), "search")
    assert (solution.lower_bound, solution.cost) == pytest.approx((3.1, 5.1), rel=1e-5)


def test_a_left_out_segment_collects_nothing_for_ever_and_is_served_where_it_starts():
    moves = STEPS | {
        ("t", "wait"): ("s", [0, 0]),
        ("s", "go"): ("t", [-1, -1]),
        ("t", "go"): ("won", [-2, -9]),
    }
    moves |= {("u", "wait"): ("u", [0, 0]), ("u", "go"): ("s", [-1, -1])}
    problem = starting(adaptive(moves, cap=3, leave_out=True), {"s": 1}, {"s": 1, "u": 1})
    solution = verified(problem)
    assert (solution.left_out, solution.cost) == ((1,), pytest.approx(3.2))
    assert verify(problem, solution).outcomes[1].expected_cost < 2


def test_the_segments_that_are_served_may_all_have_arrived():
    solution = verified(starting(adaptive(STEPS, cap=2, leave_out=True), {"won": 1}, {"s": 1}))
    assert (solution.left_out, solution.cost) == ((1,), 0)


def test_leaving_out_costs_the_others_nothing():
    left_out = 0
    for seed in range(40):
        problem = with_own_starts(awkward_problem(seed, styles=[Style.ADAPTIVE], states=3), seed)
        problem = replace(problem, rules=replace(problem.rules, leave_out=True))
        if (solution := verified(problem, "search")).left_out:
            served = problem.with_segments(sorted({*range(len(problem.segments))} - {*solution.left_out}))
            assert solution.cost == pytest.approx(verified(served, "search").cost)
            left_out += 1
    assert left_out >= 3
