import math
from dataclasses import replace

import numpy as np
import pytest

from bmp_core.model.schedule import Schedule
from bmp_core.model.solution import Solution
from bmp_core.verification.logit import expectation
from bmp_core.verification.logit.expectation import expectations, spend_variance
from bmp_core.verification.logit.simulation import Simulation
from bmp_core.verification.verify import score, verify
from tests.support.noisy import (
    TWO_STEPS,
    awkward_problem,
    in_units,
    noisy,
    one_choice,
    plain_figures,
    with_rules,
)

OFFERS = Schedule(np.array([[1.0, 0, 2, 0]]))
PROFIT = noisy(TWO_STEPS, "profit", 4, value=12, earnings=np.array([0, 0, 3.0, 0]))


@pytest.mark.parametrize("seed", range(12))
def test_exact_figures_agree_with_plain_arithmetic_and_with_simulated_customers(seed, monkeypatch):
    monkeypatch.setattr(expectation, "_BLOCK", [1, 500_000][seed // 6])
    problem = with_rules(awkward_problem(seed, "profit"), step=None, caps=None)
    offers = np.random.default_rng(seed).uniform(0, 3, problem.offer_shape)
    schedule = Schedule(offers.reshape(-1, problem.mdp.n_pairs))
    exact, verdict = expectations(problem, schedule), score(problem, schedule)
    plain = plain_figures(problem, offers[None])[:, 0]
    assert np.array([exact.conversion, exact.spend, exact.earnings]) == pytest.approx(plain, abs=1e-12)
    assert verdict.violations == ()
    assert verdict.figures.conversion <= verdict.reach_probability + 1e-12
    assert sum(a.share * a.figures.profit for a in verdict.audiences) == pytest.approx(verdict.figures.profit)
    for outcome in verdict.outcomes:
        assert outcome.behaviour.visits @ outcome.behaviour.offer == pytest.approx(
            outcome.expected_cost, abs=1e-7
        )


def test_the_variance_of_the_spend_is_that_of_the_paths():
    """Each action has an even chance, so two periods pay 0, 1, 1 or 3."""
    assert spend_variance(noisy(TWO_STEPS, "profit", 2), OFFERS) == pytest.approx(np.var([0, 1, 1, 3]))


@pytest.mark.parametrize(("figure", "error"), [("conversion", 0.04), ("spend", -0.1), ("earnings", 0.5)])
def test_the_simulation_refutes_a_wrong_figure(figure, error):
    exact = expectations(PROFIT, OFFERS)
    _, faults = Simulation(PROFIT, OFFERS).check(
        0, replace(exact, **{figure: getattr(exact, figure) + error})
    )
    assert [figure in fault for fault in faults] == [True]


def test_a_rare_dear_path_and_a_tiny_noise_raise_no_false_alarm():
    moves = {("s", "go"): ({"won": 1 - 1e-7, "rare": 1e-7}, [0]), ("rare", "go"): ("won", [0])}
    assert score(noisy(moves, "profit", 2), Schedule(np.array([[0, 1e12]]))).passed
    tie = score(noisy(one_choice(-1e12), "profit", noise=1e-6), Schedule(np.array([[1e12, 0]])))
    assert (tie.passed, tie.figures.conversion) == (True, 0.5)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e10])
@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"caps": np.full(4, 1.999999)}, "'buy' in state 'tried' is over its cap"),
        ({"step": 0.4}, "'try' in state 's' is not a multiple of the step"),
        ({"floors": np.full(4, 1.5)}, "'try' in state 's' is under its floor"),
    ],
)
def test_a_broken_rule_is_named_in_any_unit(rules, cause, unit):
    problem = in_units(with_rules(PROFIT, **rules), unit)
    (violation,) = score(problem, Schedule(OFFERS.amounts * unit), simulate=False).violations
    assert cause in violation


def test_an_offer_is_named_with_its_period_and_audience():
    problem = with_rules(
        noisy(one_choice(-1), "profit", 2, customers=[[1, 1]]), by_period=True, by_audience=True
    )
    verdict = score(problem, Schedule(np.array([[0, 0], [0, 0], [-1.0, 0], [0, 0]])))
    assert verdict.violations == (
        "the offer of -1 for 'buy' in state 's', period 1, audience '1' is negative",
    )
    assert "rows and pairs" in score(problem, Schedule(np.zeros((1, 2)))).violations[0]


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        ({"kind": "budget", "budget": 0.4999999}, "the spend of 0.5 is over the budget"),
        ({"kind": "assured", "conversion": 0.5000001}, "segment 'a' converts 0.5 within 1 period, short of"),
    ],
)
def test_a_broken_constraint_fails_but_keeps_its_figures(objective, cause):
    verdict = score(noisy(one_choice(-1), **objective), Schedule(np.array([[1.0, 0]])))
    assert [cause in violation for violation in verdict.violations] == [True]
    assert verdict.outcomes[0].figures.spend == 0.5
    assert verdict.no_offers.conversion == pytest.approx(1 / (1 + math.e))


@pytest.mark.parametrize(
    ("claim", "cause"),
    [
        ({}, None),
        ({"value": 4.50001, "upper_bound": 5}, "claims a profit"),
        ({"upper_bound": 4.49999}, "the upper bound"),
        ({"upper_bound": None}, "the upper bound"),
        ({"cost": 0.49999}, "claims a cost"),
        ({"schedule": None}, "there is no schedule"),
    ],
)
def test_a_false_claim_is_named(claim, cause):
    true = Solution("logit", Schedule(np.array([[1.0, 0]])), 0.5, 0.0, value=4.5, upper_bound=4.5)
    violations = verify(noisy(one_choice(-1), "profit", value=10), replace(true, **claim)).violations
    assert [cause in violation for violation in violations] == [True] * bool(cause)


def test_a_lower_bound_above_the_cost_is_false():
    solution = Solution("logit", Schedule(np.array([[1.0, 0]])), 0.5, 0.5001)
    (violation,) = verify(noisy(one_choice(-1), "assured", conversion=0.5), solution).violations
    assert "the lower bound" in violation
