"""The interval of a fitted run's gain, and keeping the previous offers."""

from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy.special import expit

from benchmarks import shoppers
from benchmarks.backtests import loyalty_campaign
from benchmarks.coupon_shop import Shop
from bmp_core.analysis.gain import estimate_gain, gains, with_evidence
from bmp_core.analysis.previous_offers import keep_previous
from bmp_core.model.analysis import Analysis
from bmp_core.model.evidence import FitEvidence
from bmp_core.model.objective import Objective
from bmp_core.model.result import Offer
from bmp_core.model.settings import AnalysisSettings
from bmp_core.model.solution import Status
from bmp_core.pipeline import certify
from tests.support.evidence import command, record, solved, trial_campaign
from tests.support.published import planned, probing, sale

BUDGET = 'kind = "budget"\nbudget = 1.0'


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    return solved(trial_campaign(tmp_path_factory.mktemp("trial")))


def true_gain(offers, measure="profit"):
    return Shop().gain({offer["audience"]: offer["amount"] for offer in offers}, measure)


@pytest.mark.parametrize(("objective", "measure"), [('kind = "profit"', "profit"), (BUDGET, "conversion")])
def test_the_interval_covers_the_true_gain_in_the_objectives_unit(tmp_path, objective, measure):
    found = record("solve", trial_campaign(tmp_path, objective=objective))
    assert (
        found["gain_low"] < true_gain(found["offers"], measure) < found["gain_high"] < 2 * found["gain_low"]
    )
    assert found["gain_as_fitted"] == pytest.approx(found[measure] - found["no_offers"][measure])
    assert found["gain_measure"] == measure
    assert found["chance_of_gain"] > 0.99


def test_more_data_narrow_the_interval(trial, tmp_path):
    few, many = trial[1].analysis.gain, solved(trial_campaign(tmp_path, 24_000))[1].analysis.gain
    assert (few.high - few.low) / (many.high - many.low) == pytest.approx(4, rel=0.3)


def test_the_optimism_of_chosen_offers_is_taken_off(trial):
    """To second order it is twice what the best offers for a draw gain there over the fit's own."""
    inputs, result = trial
    rules, draws = replace(result.problem.rules, floors=None, step=None), inputs.evidence.draws
    problem, draws = replace(result.problem, rules=rules), tuple(each for each in draws if each.bonus is None)
    plain, gain = (
        estimate_gain(problem, result.schedule, FitEvidence(draws, refits)) for refits in ((), draws[:60])
    )

    def profits(segments, amounts):
        chance = expit((segments.rewards[:, :1] + amounts) / segments.noise[:, None])
        return segments.shares[:, None] * chance * (20 - amounts)

    grid, own = np.linspace(0, 10, 2001), result.schedule.amounts[:, :1]
    regret = np.mean([profits(draw, grid).max(axis=1).sum() - profits(draw, own).sum() for draw in draws])
    assert regret < plain.mean - gain.mean < 3 * regret
    assert plain.low - gain.low == pytest.approx(plain.mean - gain.mean)


def test_a_trial_that_cannot_rule_out_an_effect_of_any_offer_is_drawn_with_one_too(trial):
    inputs = trial[0]
    assert inputs.segments.bonus is None
    assert 0.05 < np.mean([each.bonus is not None for each in inputs.evidence.draws]) < 0.6


def test_offers_that_may_be_noise_have_a_low_chance_and_none_have_none(tmp_path):
    weak = solved(trial_campaign(tmp_path, 900, Shop((-1.0,) * 3, (0.065,) * 3)))[1].analysis.gain
    assert weak.low < 0 < weak.as_fitted
    assert weak.chance < 0.9
    assert (
        "Gain over no offers: none"
        in command("solve", trial_campaign(tmp_path, 900, Shop((0,) * 3, (0,) * 3))).stdout
    )


def test_worst_case_offers_gain_what_noisy_customers_convert(tmp_path):
    pq.write_table(shoppers.simulate(np.arange(80) % 2 * 2 + 1, 8), tmp_path / "panel.parquet")
    analysis = solved(loyalty_campaign(tmp_path, "panel.parquet", "b", "segments = 2\nstarts = 3"))[
        1
    ].analysis
    gain, noisy = analysis.gain, analysis.noisy
    assert (gain.measure, gain.periods) == ("conversion", noisy.tries)
    assert gain.low < gain.as_fitted == pytest.approx(noisy.conversion - noisy.no_offers)


@pytest.mark.parametrize(
    ("day", "periods", "conversions"),
    [
        (planned(), 2, (expit(1.5) * expit(0.5), expit(-1) * expit(-1))),
        (probing(), 1, (np.mean(expit([0.5, -1.5])), np.mean(expit([-1, -3])))),
    ],
)
def test_planners_and_adaptive_offers_are_evaluated_exactly(day, periods, conversions):
    problem = replace(day[1].problem, objective=Objective(periods=periods))
    segments = replace(problem.segments, noise=np.ones(len(problem.segments)))
    assert gains(problem, day[1].schedule, [segments]) == pytest.approx(np.subtract(*conversions), abs=1e-3)


def shifted(result, change):
    first, *rest = result.offers
    return [replace(first, amount=first.amount + change), *rest]


def test_previous_offers_are_kept_and_verified_unless_new_ones_gain_enough(trial):
    result = trial[1]
    previous = shifted(result, -0.5)
    kept = keep_previous(result.problem, result.solution, previous, 0.5)
    again = certify(result.problem, kept, AnalysisSettings())
    assert (again.offers, again.status) == (previous, Status.FEASIBLE)
    loss = result.objective_value - again.objective_value
    assert f"new ones would gain {loss:.6g} more" in kept.message
    assert keep_previous(result.problem, result.solution, previous, 0.99 * loss) is result.solution
    assert keep_previous(result.problem, result.solution, previous, None) is result.solution
    assert not keep_previous(result.problem, result.solution, [], 100).schedule.amounts.any()


def test_previous_offers_that_break_todays_rules_are_dropped_with_a_warning(trial):
    result = trial[1]
    for previous, why in (
        (shifted(result, 0.1), "no longer pass the verifier"),
        ([Offer("ask", "accept", 1.0, audience="gone")], "not there today"),
        ([Offer("ask", "accept", 1.0, period=2)], "not there today"),
    ):
        solution = keep_previous(result.problem, result.solution, previous, 100)
        assert solution.schedule is result.schedule
        assert why in solution.warnings[-1]


def test_a_cost_is_kept_unless_it_can_fall_by_enough():
    result, dearer = sale(2)[1], [Offer("s", "look", 2.25), Offer("t", "buy", 2)]
    assert keep_previous(result.problem, result.solution, dearer, 0.3).cost == 4.25
    assert keep_previous(result.problem, result.solution, dearer, 0.2).cost == 4


def test_a_journey_that_is_too_large_gets_a_warning_and_keeps_its_backtest(trial):
    inputs, result = trial
    long = replace(result.problem, objective=replace(result.problem.objective, periods=10**8))
    found = with_evidence(
        replace(result, problem=long, analysis=Analysis()), inputs.evidence, AnalysisSettings()
    )
    assert (found.analysis.gain, found.analysis.backtest) == (None, inputs.evidence.backtest)
    assert "too large for an interval" in found.solution.warnings[-1]
