"""The solver against a plain search over histories, and against the other styles."""

import math

import pytest
from hypothesis import given, settings

from bmp_core.model.problem import Style
from bmp_core.model.solution import Status
from bmp_core.solvers.adaptive import belief_mdp, bisection, fewest_steps
from tests.support.exact import exact_optimum
from tests.support.histories import (
    best_over_chance_histories,
    best_over_histories,
    ladder_problem,
    solved,
    street_problem,
)
from tests.support.problems import tiny_problems

ADAPTIVE = (Style.ADAPTIVE,)


def assert_exact(problem):
    cost, steps = best_over_histories(problem)
    solution, verdict = solved(problem, method="search")
    if math.isinf(cost):
        assert solution.status is Status.INFEASIBLE
    else:
        assert solution.status is Status.OPTIMAL
        assert solution.cost == pytest.approx(cost, abs=1e-7)
        assert sum(outcome.expected_steps for outcome in verdict.outcomes) == pytest.approx(steps)
    return solution


@settings(max_examples=80)
@given(tiny_problems(chance=False, styles=ADAPTIVE))
def test_certain_moves_cost_and_take_what_the_best_history_does(problem):
    assert_exact(problem)


@pytest.mark.parametrize("waiting", [False, True])
def test_optima_above_the_known_segment_bound_are_proven(waiting):
    solutions = [assert_exact(street_problem(seed, waiting=waiting)) for seed in range(30)]
    assert any(s.known_segment_bound + 1e-6 < s.cost < math.inf for s in solutions)
    assert any(s.known_segment_bound < s.cost == math.inf for s in solutions)


def test_giving_up_and_forgetting_lose_no_optimum(monkeypatch):
    problems = [street_problem(seed, waiting=seed % 2, states=8, segments=6) for seed in range(15)]
    expected = [solved(problem, method="search")[0].cost for problem in problems]
    monkeypatch.setattr(bisection, "_FIRST_WORK", 4)
    monkeypatch.setattr(bisection, "_CACHED_MENUS", 20)
    monkeypatch.setattr(bisection, "_CACHED_BOUNDS", 60)
    monkeypatch.setattr(fewest_steps, "_WORK", 100)
    monkeypatch.setattr(fewest_steps, "_LEAST_WORK", 100)
    solutions = [solved(problem, method="search")[0] for problem in problems]
    assert [solution.cost for solution in solutions] == pytest.approx(expected)
    assert {solution.status for solution in solutions} == {Status.OPTIMAL, Status.INFEASIBLE}


@pytest.mark.parametrize("listed_at_first", [0, 10_000])
def test_with_chance_the_best_history_lies_between_bound_and_cost(monkeypatch, listed_at_first):
    monkeypatch.setattr(belief_mdp, "_BREADTH_FIRST", listed_at_first)
    proven_above = 0
    for problem in map(ladder_problem, range(25)):
        best, (solution, _) = best_over_chance_histories(problem), solved(problem, method="search")
        assert solution.lower_bound - 1e-7 <= best <= solution.cost + 1e-7
        assert (solution.status is Status.INFEASIBLE) == math.isinf(best)
        assert solution.cost <= 1.05 * best
        proven_above += solution.status is Status.OPTIMAL and best > solution.known_segment_bound + 1e-6
    assert proven_above >= 3


def test_menus_that_were_never_listed_prove_nothing(monkeypatch):
    monkeypatch.setattr(belief_mdp, "_BEAM", 1)
    monkeypatch.setattr(belief_mdp, "_ROLLOUT_WIDTH", 1)
    for problem in map(ladder_problem, range(15)):
        solution, _ = solved(problem, method="search")
        assert solution.lower_bound - 1e-7 <= best_over_chance_histories(problem) <= solution.cost + 1e-7


@settings(max_examples=50)
@given(tiny_problems(styles=ADAPTIVE, states=3))
def test_with_chance_and_loops_it_is_valid_and_no_dearer_than_any_menu(problem):
    solution, _ = solved(problem)
    assert solution.cost <= exact_optimum(problem.with_style(Style.MENU)) + 1e-7
    assert solution.status is not Status.UNKNOWN


@pytest.mark.parametrize("chance", [False, True])
def test_each_style_costs_at_least_the_freer_one(chance):
    orders = []
    for seed in range(16):
        problem = street_problem(seed, waiting=seed % 2, chance=chance, states=3)
        solution, _ = solved(problem)
        menu, single = (exact_optimum(problem.with_style(style)) for style in (Style.MENU, Style.SINGLE))
        order = [round(cost, 6) for cost in (solution.known_segment_bound, solution.cost, menu, single)]
        assert order == sorted(order)
        orders.append(order)
    assert all(any(order[i] < order[i + 1] for order in orders) for i in range(3))
