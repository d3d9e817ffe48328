"""The likelihood against a plain loop, and its derivatives against finite differences."""

import math

import numpy as np
import pytest

from bmp_core.estimation import panel
from bmp_core.estimation.panel_logit import PooledPrior, log_likelihood
from tests.support.purchases import load, shoppers


@pytest.fixture
def case(tmp_path, monkeypatch):
    """Several blocks, products that come and go, and three segments."""
    monkeypatch.setattr(panel, "_BLOCK", 100)
    rng = np.random.default_rng(1)
    frame = shoppers(20, 6)
    frame = frame[(frame.chosen == 1) | (rng.random(len(frame)) < 0.7)]
    choices = load(tmp_path, frame)[0].choices
    assert len(choices.blocks) > 2
    parameters = rng.normal(size=(3, choices.n_coefficients + 1))
    parameters[:, 0] = [-1, -2, -0.5]
    return frame, choices, parameters


def test_the_value_is_that_of_a_plain_loop(case):
    frame, choices, parameters = case
    total = 0.0
    for _, rows in frame.groupby("customer"):
        mixed = 0.0
        for price, loyalty, display, b, c, d, log_share in parameters:
            constant, last = {"a": 0, "b": b, "c": c, "d": d}, None
            likelihood = math.exp(log_share) / np.exp(parameters[:, -1]).sum()
            for _, shelf in rows.groupby("occasion"):
                odds = {}
                for row in shelf.itertuples():
                    utility = price * row.price + display * row.display + loyalty * (row.product == last)
                    odds[row.product] = math.exp(utility + constant[row.product])
                [bought] = shelf["product"][shelf.chosen == 1]
                if last is not None:
                    likelihood *= odds[bought] / sum(odds.values())
                last = bought
            mixed += likelihood
        total += math.log(mixed)
    assert log_likelihood(choices, parameters).value == pytest.approx(total, abs=1e-9)


def test_the_derivatives_are_those_of_the_value(case):
    _, choices, parameters = case
    prior = PooledPrior.around(np.array([-1.5, 1, 0, 1, 0, -1]), choices)

    def at(point):
        return log_likelihood(choices, point) + prior(point)

    nudges = 1e-5 * np.eye(parameters.size).reshape(-1, *parameters.shape)
    around = [(at(parameters + nudge), at(parameters - nudge)) for nudge in nudges]
    found = at(parameters)
    assert found.gradient == pytest.approx([(up.value - down.value) / 2e-5 for up, down in around], abs=1e-6)

    shares = np.zeros(parameters.shape)
    shares[:, -1] = 1
    curvature = found.complete - found.missing - 2 * np.outer(shares, shares)  # less the two pins
    expected = np.array([(down.gradient - up.gradient) / 2e-5 for up, down in around])
    assert curvature == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_step_that_all_but_empties_a_segment_has_a_finite_value(case):
    _, choices, parameters = case
    parameters[0, -1] = -1e4
    prior = PooledPrior.around(parameters[1, :-1], choices)
    assert -2e4 < (log_likelihood(choices, parameters) + prior(parameters)).value < -1e4
