import numpy as np
import pandas as pd
import pytest

from benchmarks.shoppers import COEFFICIENTS, FEATURES, SHARES, population
from bmp_core.estimation import panel_logit, posterior
from tests.support.purchases import fitted, real_panel, refusals, segment_of, shoppers

MONEY = COEFFICIENTS / -COEFFICIENTS[:, :1]


@pytest.mark.parametrize(
    ("panel", "loyalty", "log_likelihood", "price"),
    [
        ("Yogurt", False, -2656.8879, -0.3666),
        ("Cracker", False, -3347.7133, -0.0312),
        ("Yogurt", True, -1148.6037, -0.4149),
        ("Cracker", True, -2100.6300, -0.0358),
    ],
)
def test_one_segment_is_the_pooled_fit_that_xlogit_finds(tmp_path, panel, loyalty, log_likelihood, price):
    fit = fitted(tmp_path, real_panel(panel), segments=1, loyalty=loyalty)
    assert round(fit.log_likelihood, 4) == log_likelihood
    assert round(fit.coefficients.values[0, 0], 4) == price
    assert (fit.names, fit.shares.tolist(), fit.warnings) == (("all",), [1.0], ())


@pytest.mark.parametrize(("panel", "reference"), [("Yogurt", -940.8161), ("Cracker", -1675.4695)])
def test_four_segments_reach_the_best_known_optimum(tmp_path, panel, reference):
    fit = fitted(tmp_path, real_panel(panel), segments=4, starts=40)
    assert fit.log_likelihood == pytest.approx(reference, abs=1)
    assert np.ptp(np.log(fit.noise)) < np.log(3)  # no segment's rewards explode


def test_known_segments_are_learned_from_a_sample_and_then_from_all(tmp_path, monkeypatch):
    monkeypatch.setattr(panel_logit, "_SAMPLE_OCCASIONS", 3000)
    fit = fitted(tmp_path, shoppers(600, 20, SHARES).drop(columns="date"), segments=4, starts=8)
    assert fit.names == ("a-1", "b-1", "c-1", "d-1")
    assert fit.weights.features == FEATURES
    assert fit.shares == pytest.approx(SHARES, abs=0.01)
    assert fit.sizes.sum() == pytest.approx(600)
    assert fit.noise == pytest.approx(-1 / COEFFICIENTS[:, 0], rel=0.15)
    assert (np.abs(fit.weights.values - MONEY) <= 3.5 * fit.weights.standard_errors + 1e-12).all()
    assert fit.weights.standard_errors.max() < 0.25
    truth = population(600)[np.array(fit.members.customers, dtype=int)]
    assert (fit.members.segment == truth).mean() > 0.97


@pytest.mark.parametrize("shares", [(1.0,), (0.4, 0.3, 0.3)])
def test_bic_finds_the_number_of_segments(tmp_path, shares):
    fit = fitted(tmp_path, shoppers(100, 12, shares))
    assert len(fit.names) == len(shares)
    assert len(fit.bic) == len(shares) + 1
    parameters = 7 * len(shares) - 1
    assert min(fit.bic) == pytest.approx(parameters * np.log(1100) - 2 * fit.log_likelihood)


def test_standard_errors_match_the_spread_over_many_panels(tmp_path):
    panels = (shoppers(200, 6, seed=seed).drop(columns="date") for seed in range(25))
    fits = [fitted(tmp_path, panel, segments=2, starts=2) for panel in panels]
    free = [1, 2, 4, 5, 6]
    for kind, truth in (("weights", MONEY), ("coefficients", COEFFICIENTS)):
        estimates = [getattr(fit, kind) for fit in fits]
        z = [(each.values - truth[:2])[:, free] / each.standard_errors[:, free] for each in estimates]
        assert np.std(z) == pytest.approx(1, abs=0.15)


def test_the_fit_is_the_same_whatever_the_order_of_rows_and_columns(tmp_path):
    frame = shoppers()
    first = fitted(tmp_path, frame, segments=2)
    again = fitted(tmp_path, frame.sample(frac=1, random_state=0).iloc[:, ::-1], segments=2)
    assert np.array_equal(first.weights.values, again.weights.values)
    assert segment_of(first) == segment_of(again)


def test_weights_depend_on_no_unit_and_on_no_product_s_name(tmp_path):
    frame, members = shoppers(), population(60, (0.5, 0.5))
    plain = fitted(tmp_path, frame, members).weights.values
    changed = frame.assign(price=frame.price * 100, display=frame.display / 1000).replace({"a": "z"})
    _, loyalty, display, _, c, d, a = fitted(tmp_path, changed, members).weights.values.T / 100
    expected = np.array([loyalty, display / 1000, -a, c - a, d - a]).T
    assert plain[:, [1, 2, 4, 5, 6]] == pytest.approx(expected, abs=1e-4)


def test_given_clusters_get_their_own_weights(tmp_path):
    fit = fitted(tmp_path, shoppers(400, 15), ["007"] * 200 + ["7"] * 200)
    assert (fit.names, fit.sizes.tolist(), fit.warnings) == (("007", "7"), [200, 200], ())
    assert (np.abs(fit.weights.values - MONEY[:2]) <= 3.5 * fit.weights.standard_errors + 1e-12).all()
    assert set(fit.members.probability) == {1.0}


def test_one_given_cluster_is_the_pooled_fit(tmp_path):
    given, pooled = fitted(tmp_path, shoppers(), ["x"] * 60), fitted(tmp_path, shoppers(), segments=1)
    assert np.array_equal(given.weights.values, pooled.weights.values)


def test_a_tiny_cluster_that_likes_high_prices_stays_sane(tmp_path):
    snob = shoppers(1, 10, (1.0,), coefficients=np.array([[3.0, 0, 0, 0, 0, 0, 0]])).assign(customer=60)
    fit = fitted(tmp_path, pd.concat([shoppers(), snob]), ["many"] * 60 + ["snob"])
    assert fit.noise[0] < fit.noise[1] < 10 * fit.noise[0]
    assert np.abs(fit.weights.values[1]).max() < 20


def test_gaps_between_members_and_purchases_are_filled_and_told(tmp_path):
    rows = [f"{i},{'ab'[i // 30]}\n" for i in range(59)]
    fit = fitted(tmp_path, shoppers(), "".join(["customer,segment\n", *rows, "idle,new\n"]))
    assert (segment_of(fit)["59"], segment_of(fit)["idle"]) == ("b", "new")
    assert fit.sizes.sum() == pytest.approx(61)
    assert fit.weights.values[2] == pytest.approx(fitted(tmp_path, shoppers(), segments=1).weights.values[0])
    assert "m.csv lacks 1 of the customers ('59')" in fit.warnings[0]
    assert fit.warnings[1] == "There are no purchases to fit for 'new', so the pooled weights are used."


def test_a_customer_with_one_purchase_is_placed_by_the_shares(tmp_path):
    frame = shoppers(shares=(0.7, 0.3)).query("customer != 59 or occasion == 1")
    fit = fitted(tmp_path, frame, segments=2)
    assert segment_of(fit)["59"] == "a-1"
    assert fit.members.probability[fit.members.customers.index("59")] == fit.shares.max()


def test_doubtful_fits_say_so(tmp_path, monkeypatch):
    deaf = shoppers(20, 10, (1.0,), coefficients=np.array([[-0.1, 1, 0, 0, 0, 0, 0]]), seed=1)
    assert "cannot be told from zero" in fitted(tmp_path, deaf, segments=1).warnings[0]
    assert "fewer segments would do" in fitted(tmp_path, shoppers(10), segments=8, starts=1).warnings[0]
    monkeypatch.setattr(posterior, "_MAX_STEPS", 2)
    assert "stopped short" in fitted(tmp_path, shoppers(), segments=1).warnings[0]


def test_members_and_segments_that_cannot_be_met_are_refused(tmp_path):
    assert refusals(tmp_path, shoppers(10), segments=11) == [
        "p.csv: there are more segments, 11, than customers to fit them to; lower fit.segments (--segments)"
    ]
    assert refusals(tmp_path, shoppers(), "customer,segment\n000,a\n") == [
        "m.csv: none of its customers, such as '000', is in p.csv, which has '0', '1'"
    ]
    assert refusals(tmp_path, shoppers(), ["a", "b"], segments=2) == [
        "fit.segments (--segments): cannot be set, since m.csv gives them"
    ]
