"""Cases whose optimum is known, from the plain solve down to each offer."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.support.noisy import TWO_STEPS, in_units, noisy, one_choice, plain_values, solved, with_rules
from tests.support.problems import make_problem
from tests.support.solving import shared_problem, verified

MIXED = {"noise": [0.5, 0.25], "value": 10}
CASES = {
    "one choice": (noisy(one_choice(-1), "profit", noise=2, value=10), 5.119990, [2.880010]),
    "not worth it": (noisy(one_choice(1), "profit", noise=2, value=3), 1.867378, [0]),
    "two peaks": (noisy(one_choice(-1, -5), "profit", **MIXED), 4.231520, [5.501567]),
    "two audiences": (
        with_rules(
            noisy(one_choice(-1, -5), "profit", customers=[[450, 50], [100, 400]], **MIXED),
            step=0.25,
            by_audience=True,
        ),
        5.054818,
        [2.25, 5.75],
    ),
    "deadline": (
        with_rules(noisy(TWO_STEPS, "profit", 4, value=12), by_period=True),
        5.985297,
        [1.1617, 0, 1.6304, 1.6530, 2.0755, 2.3598, 0, 3.7929],
    ),
    "small budget": (noisy(TWO_STEPS, "budget", 4, budget=1), 0.426274, [0.1217, 1.9184]),
}


@pytest.mark.parametrize("name", CASES)
def test_an_exact_case_is_proven_with_its_offers(name):
    problem, optimum, amounts = CASES[name]
    solution = solved(problem)
    offers = solution.schedule.amounts
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(optimum, abs=1e-6)
    assert plain_values(problem, offers.reshape(1, *problem.offer_shape)) == pytest.approx(optimum, abs=1e-6)
    assert offers[:, ::2].ravel() == pytest.approx(amounts, rel=3e-4)  # and so exactly 0 where that is best
    assert not offers[:, 1::2].any()


@pytest.mark.parametrize("unit", [1e-4, 1e10])
@pytest.mark.parametrize("name", ["two audiences", "deadline", "small budget"])
def test_the_unit_of_money_changes_nothing(name, unit):
    problem, optimum, _ = CASES[name]
    solution = solved(in_units(problem, unit))
    assert solution.status == "optimal"
    assert solution.value / (1 if name == "small budget" else unit) == pytest.approx(optimum, abs=2e-6)


def test_an_assured_conversion_costs_what_its_odds_ask():
    solution = solved(noisy(one_choice(-1, -3), "assured", noise=0.5, conversion=0.8))
    offer = 3 + 0.5 * math.log(4)
    assert solution.status == "optimal"
    assert solution.schedule.amounts[0] == pytest.approx([offer, 0])
    assert solution.cost == pytest.approx(offer / (1 + math.exp((1 - offer) / 0.5)))


def test_a_small_offer_can_do_more_than_its_amount():
    """The fit to Thornton's (2008) trial, in which any offer at all has a term of its own."""
    noise = 1 / 0.545
    problem = noisy(
        one_choice(-0.669 * noise), "budget", noise=noise, bonus=np.array([1.343 * noise]), budget=0.25
    )
    solution = solved(with_rules(problem, floors=np.array([0.09456, 0]), caps=np.array([2.8368, 0])))
    assert solution.status == "optimal"
    assert (solution.value, solution.schedule.amounts[0, 0]) == pytest.approx((0.704, 0.355), abs=1e-3)


def test_three_steps_of_a_tenth_fit_under_a_cap_of_three_tenths():
    problem = noisy(make_problem(TWO_STEPS, step=0.1, cap=0.3), "profit", 4, value=100)
    assert solved(problem).schedule.amounts.tolist() == [[0.3, 0, 0.3, 0]]


def test_with_hardly_any_noise_the_offers_are_the_prices():
    solution = solved(noisy(TWO_STEPS, "profit", 2, noise=1e-9, value=12))
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(0.9 * 12 - 3, abs=1e-5)


def test_as_the_noise_shrinks_assured_approaches_the_papers_optimum():
    problem = shared_problem("austin-noisy")
    paper = verified(shared_problem("austin").with_margin(1e-6)).cost
    distances = []
    for noise in (0.1, 0.001):
        segments = replace(problem.segments, noise=problem.segments.noise * noise)
        sure = replace(problem, segments=segments, objective=replace(problem.objective, conversion=0.999))
        distances.append(abs(solved(sure, time_limit=4).cost / paper - 1))
    assert distances[1] < min(distances[0], 0.005)
