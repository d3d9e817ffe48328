import logging
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.instances import instance
from bmp_core.model.objective import Objective
from bmp_core.model.schedule import Schedule
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.logit.frontier import trace_frontier
from bmp_core.solvers.logit.solve import refine
from bmp_core.verification.logit.expectation import expectations, uses_of_pairs
from bmp_core.verification.verify import score, verify
from tests.support.noisy import TWO_STEPS, noisy, one_choice, random_journey, solved, with_rules
from tests.support.problems import make_problem
from tests.support.solving import verified

TERMS = {"profit": {"value": 50}, "budget": {"budget": 8}, "assured": {"conversion": 0.9}}


def streets(kind, **rules):
    return with_rules(noisy(instance("grid 3 3"), kind, 8, **TERMS[kind]), **rules)


@pytest.mark.parametrize(("kind", "step"), [("profit", None), ("budget", 0.5), ("assured", 1.0)])
def test_the_answer_is_no_worse_than_any_baseline_or_other_margin(kind, step):
    problem = streets(kind, step=step)
    solution, paper = solved(problem), replace(problem, objective=Objective())
    assert {other.name for other in solution.alternatives} == {"flat_discount", "worst_case"}
    schedules = [other.schedule for other in solution.alternatives]
    schedules += [verified(paper.with_margin(margin), "search").schedule for margin in (2, 4)]
    verdicts = [
        verdict for schedule in schedules if (verdict := score(problem, schedule, simulate=False)).passed
    ]
    values = [problem.objective.value_of(verdict.figures, verdict.worst_case_cost) for verdict in verdicts]
    assert solution.cost < min(values) if kind == "assured" else solution.value > max(values)


def test_the_flat_discount_is_the_best_of_its_kind():
    problem = noisy(TWO_STEPS, "profit", 4, value=12)
    flat = solved(problem).alternatives[0]
    profits = [
        expectations(problem, Schedule(np.array([[x, 0, x, 0]]))).overall.profit
        for x in np.arange(0, 5, 0.05)
    ]
    assert flat.schedule.amounts.tolist() == [[flat.amount, 0, flat.amount, 0]]
    assert expectations(problem, flat.schedule).overall.profit >= max(profits)


def test_a_long_journey_that_converts_nobody_unpaid_is_won_and_shows_no_dust():
    problem = noisy(instance("grid 10 3"), "profit", 36, value=216)
    solution = solved(problem, gap=0.19)
    assert expectations(problem).overall.profit < 1e-6
    assert solution.value > 116
    offered = solution.schedule.amounts[0] > 0
    assert uses_of_pairs(problem, solution.schedule)[1].sum(axis=0)[offered].min() > 1e-9


def test_a_seed_gives_one_answer():
    first, second = (
        solved(random_journey(2, "budget", segments=3, by_period=True), seed=3) for _ in range(2)
    )
    assert (first.schedule.amounts == second.schedule.amounts).all()


@pytest.mark.parametrize("kind", TERMS)
def test_with_no_time_the_bound_is_still_true(kind):
    hurried, sign = solved(streets(kind), time_limit=1e-9), -1 if kind == "assured" else 1
    assert hurried.status == ("unknown" if kind == "assured" else "feasible")
    assert sign * hurried.objective_bound >= sign * solved(streets(kind), gap=0.5).objective_value


def test_a_segment_that_is_out_of_reach_is_named_with_the_most_that_it_converts():
    problem = noisy(make_problem(one_choice(0, -2), cap=2), "assured", 1, conversion=0.8)
    solution = solved(problem)
    assert solution.status == "infeasible"
    assert "segment 'b' converts at most 0.5" in solution.message
    assert "'a'" not in solution.message
    leaky = solved(noisy(TWO_STEPS, "assured", 5, conversion=0.95))
    assert leaky.status == "infeasible"
    assert (
        "within 5 periods is out of reach. Whatever is offered, segment 'a' converts at most 0.9."
        in leaky.message
    )


def test_certainty_is_out_of_reach():
    solution = solved(noisy(one_choice(-1), "assured", conversion=1.0))
    assert solution.status == "infeasible"
    assert "noise always leaves some behind" in solution.message


def test_offers_that_must_serve_every_period_can_be_proven_not_to_exist():
    """The safe way suits the first period, and only the gamble can still win in the last."""
    moves = {
        ("s", "safe"): ({"t": 0.5, "s": 0.5}, [0]),
        ("s", "gamble"): ({"won": 0.4, "lost": 0.6}, [0]),
        ("t", "go"): ("won", [0]),
    }
    problem = noisy(moves, "assured", 2, conversion=0.65)
    assert solved(with_rules(problem, by_period=True)).status == "optimal"
    solution = solved(problem)
    assert solution.status == "infeasible"
    assert "no allowed offers give it to every segment" in solution.message


@pytest.mark.parametrize(
    "problem",
    [
        noisy(TWO_STEPS, "budget", 4, budget=0),
        noisy(TWO_STEPS, "assured", 4, conversion=0.1),
        noisy(TWO_STEPS, "profit", 1, value=100),
        noisy(TWO_STEPS, "budget", 1, budget=5),
        noisy(make_problem(TWO_STEPS, cap=0), "profit", 4, value=100),
        noisy(make_problem(TWO_STEPS, start="won"), "assured", 4, conversion=1),
    ],
    ids=["no budget", "already enough", "too few periods", "nothing to buy", "capped", "already there"],
)
def test_offering_nothing_is_a_proven_answer(problem):
    solution = solved(problem)
    assert solution.status == "optimal"
    assert not solution.schedule.amounts.any()


def test_a_budget_is_not_spent_on_what_it_cannot_buy():
    solution = solved(noisy(TWO_STEPS, "budget", 4, budget=1e9))
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(0.9)
    assert solution.cost < 30


def test_refining_finds_the_optimum_near_given_offers():
    problem = noisy(TWO_STEPS, "budget", 4, budget=1)
    refined = refine(problem, Schedule(np.array([[1.0, 0, 3, 0]])))
    assert score(problem, refined, simulate=False).passed
    assert refined.amounts[0] == pytest.approx([0.1217, 0, 1.9184, 0], abs=2e-3)


def test_refining_takes_an_offer_from_those_whom_money_deters():
    problem = noisy(one_choice(-1, -1), "profit", noise=[2, -2], customers=np.eye(2), value=10)
    problem = with_rules(problem, by_audience=True, floors=np.array([1.0, 0]), caps=np.array([5.0, 0]))
    refined = refine(problem, Schedule(np.array([[0.0, 0], [3, 0]])))
    assert refined.amounts[:, 0] == pytest.approx([2.88, 0], abs=1e-3)


def test_the_frontier_rises_from_no_offers_to_nearly_all_that_money_can_buy(caplog):
    problem = noisy(TWO_STEPS, "budget", 4, budget=1)
    with caplog.at_level(logging.INFO, "bmp_core.solvers"):
        points = trace_frontier(problem, SolverSettings())
    values = {point.budget: point.solution.value for point in points}
    assert not caplog.records
    assert list(values) == sorted(values)
    assert (np.diff(list(values.values())) > 0).all()
    assert (np.diff([point.solution.upper_bound for point in points]) >= 0).all()
    assert (values[0], values[1]) == pytest.approx((0.131742, 0.426274), abs=1e-6)
    assert 0.89 < points[-1].solution.value < 0.899
    for point in points:
        budgeted = replace(problem, objective=replace(problem.objective, budget=point.budget))
        assert verify(budgeted, point.solution, simulate=False).violations == ()


def test_a_frontier_takes_given_budgets_under_any_objective():
    points = trace_frontier(noisy(one_choice(-1), "profit", value=10), SolverSettings(), [2, 0.5, 2])
    assert [(point.budget, point.solution.status) for point in points] == [(0.5, "optimal"), (2, "optimal")]
    assert points[0].solution.value == pytest.approx(0.5)
