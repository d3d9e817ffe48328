"""The solver against a plain search over histories, and against the other styles."""

import math

import pytest
from hypothesis import given, settings

from bmp_core.model.problem import Style
from bmp_core.model.settings import Method
from bmp_core.model.solution import Status
from tests.support.enumeration import enumerated_optimum
from tests.support.histories import best_over_histories, solved, street_problem
from tests.support.problems import random_problem, tiny_problems

ADAPTIVE = (Style.ADAPTIVE,)


def assert_exact(problem):
    cost, steps = best_over_histories(problem)
    solution, verdict = solved(problem, method=Method.SEARCH)
    if math.isinf(cost):
        assert solution.status is Status.INFEASIBLE
    else:
        assert solution.status is Status.OPTIMAL
        assert solution.cost == pytest.approx(cost, abs=1e-7)
        assert sum(outcome.expected_steps for outcome in verdict.outcomes) == pytest.approx(steps)
    return solution


@settings(max_examples=150)
@given(tiny_problems(chance=False, styles=ADAPTIVE))
def test_certain_moves_cost_and_take_what_the_best_history_does(problem):
    assert_exact(problem)


@pytest.mark.parametrize("waiting", [False, True])
def test_optima_above_the_known_segment_bound_are_proven(waiting):
    solutions = [assert_exact(street_problem(seed, waiting=waiting)) for seed in range(60)]
    assert sum(s.known_segment_bound + 1e-6 < s.cost < math.inf for s in solutions) >= 3
    assert any(s.known_segment_bound < s.cost == math.inf for s in solutions)


@pytest.mark.parametrize("chance", [False, True])
def test_each_style_costs_at_least_the_freer_one(chance):
    saved = 0
    for seed in range(40):
        problem = street_problem(seed, waiting=seed % 2, chance=chance, states=3)
        solution, _ = solved(problem)
        menu, single = (enumerated_optimum(problem.with_style(style)) for style in (Style.MENU, Style.SINGLE))
        assert solution.known_segment_bound <= solution.lower_bound + 1e-7
        assert solution.lower_bound <= solution.cost <= menu + 1e-7
        assert menu <= single
        saved += solution.cost < menu - 1e-6
    assert saved >= 5
