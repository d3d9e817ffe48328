"""What the views hold of a run for customers who choose with noise, and of the evidence for it."""

from dataclasses import astuple, replace

import numpy as np
import pytest

from bmp_core.base.errors import InputError
from bmp_core.model.analysis import Analysis, Baseline, FrontierPoint
from bmp_core.model.evidence import Backtest, Gain, Prediction
from bmp_core.model.objective import Figures
from bmp_core.model.result import LOGIT_CAVEAT
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.published import by_period_and_audience, january, measurement, rows

ANALYSIS = Analysis(
    baselines=(Baseline("worst_case", 3, 0.5, 1, Figures(0.6, 2, 4), 4, True),),
    frontier=(FrontierPoint(1, Figures(0.4, 0.9, 3), 0.45),),
    gain=Gain(1, 0.5, 1.5, 0.99, 1.2, "profit", 2),
    backtest=Backtest(True, "It holds.", (Prediction("overall", "all", 9, 0.5, 0.4, 0.3, 0.1, 0.2, 0.25),)),
)


@pytest.fixture(scope="module")
def result():
    return replace(by_period_and_audience(last=3.0)[1], analysis=ANALYSIS)


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory, result):
    warehouse = Warehouse(tmp_path_factory.mktemp("logit"))
    warehouse.publish_all([by_period_and_audience(), (by_period_and_audience(2, last=3.0)[0], result)])
    return warehouse


@pytest.fixture(scope="module")
def select(warehouse):
    with warehouse.connect() as connection:
        yield lambda view, columns="* EXCLUDE (campaign, as_of, run_id)": connection.execute(
            f"SELECT {columns} FROM {view} WHERE day(as_of) = 2 ORDER BY ALL"
        ).fetchall()


def test_offers_have_their_period_and_audience(warehouse, select, result):
    assert select("current_offers", "audience, period, amount, stage") == [
        ("0", 1, 1, None),
        ("0", 2, 2, None),
        ("1", 2, 3, None),
    ]
    assert select("offer_changes", "audience, period, previous_amount, amount") == [("1", 2, 4, 3)]
    assert warehouse.offers(warehouse.run("shop")) == result.offers


def test_the_worst_case_columns_claim_nothing_that_is_untrue(select, result):
    lowest = min(outcome.figures.conversion for outcome in result.verdict.outcomes)
    assert select("runs", "lower_bound, margin, margin_cost, reach_probability, caveat") == [
        (None, None, None, lowest, LOGIT_CAVEAT)
    ]
    assert select("behaviour", "DISTINCT lead, stage") == [(None, None)]


def test_the_figures_are_the_verifiers(select, result):
    def figures(of):
        return (*astuple(of.figures), of.no_offers.conversion, of.no_offers.profit)

    verdict, columns = result.verdict, "conversion, spend, profit, no_offers_conversion, no_offers_profit"
    assert select("runs", f"objective, objective_value, objective_bound, periods, value, {columns}") == [
        ("profit", verdict.figures.profit, 10.5, 2, 10, *figures(verdict))
    ]
    assert select("outcomes", f"segment, noise, {columns}") == [
        (o.segment, 1, *figures(o)) for o in verdict.outcomes
    ]
    assert select("audiences") == [(a.audience, a.share, *figures(a)) for a in verdict.audiences]
    assert select("cohorts")[0] == ("a", "0", "s", 0.75, pytest.approx(0.3))
    assert select("earnings") == [("s", "buy", 0.5)]


def test_the_analysis_is_stored(select):
    columns = "gain, gain_low, gain_high, chance_of_gain, gain_as_fitted, gain_measure, gain_periods"
    assert select("runs", f"{columns}, backtest_holds") == [(*astuple(ANALYSIS.gain), True)]
    assert select("baselines") == [("worst_case", 3, 0.5, 1, 0.6, 2, 4, 4, True)]
    assert select("frontier") == [(1, 0.4, 0.9, 3, 0.45)]
    assert select("backtest") == [(1, "overall", "all", 9, 0.5, 0.4, 0.3, 0.1, 0.2, 0.25)]


def test_every_new_look_at_a_runs_outcomes_is_kept(warehouse):
    run = warehouse.run("shop", january(1))
    for lift in (0.25, 0.25, 0.125):
        warehouse.record_measurement(run.run_id, measurement(lift))
    assert rows(warehouse, "SELECT list(lift ORDER BY measured_at) FROM measurement_history") == [
        ([0.25, 0.125],)
    ]
    query = "FROM measurements SELECT run_id, treated, lift, lift_low, spend_high, profit, warnings"
    assert rows(warehouse, query) == [(run.run_id, 90, 0.125, -np.inf, 3, None, ["few customers"])]
    assert warehouse.run("shop", january(1)) == run
    with pytest.raises(InputError, match="it has no run 'other'"):
        warehouse.record_measurement("other", measurement(0))
