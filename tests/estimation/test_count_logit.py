"""The likelihood of counted choices against a plain loop, and its derivatives against finite differences."""

import numpy as np
import pytest

from bmp_core.estimation.count_logit import ANY_OFFER, OFFER, Menus


@pytest.mark.parametrize("first_pair", [[0, 2, 5], [0, 7, 8, 14]], ids=["dense", "sparse"])
def test_the_value_and_its_derivatives(first_pair):
    rng, first_pair = np.random.default_rng(0), np.array(first_pair)
    state = rng.integers(len(first_pair) - 1, size=12)
    options = np.diff(first_pair)[state].sum()
    menus = Menus(first_pair, state, rng.choice([0.0, 1.5, 4.0], options), (OFFER, ANY_OFFER))
    counts = rng.random(options) * 5
    parameters = rng.normal(size=(1, len(menus.scales)))
    found = menus.log_likelihood(counts, parameters)

    value, first, constants = 0.0, 0, menus.constants(parameters)[0]
    for own in state:
        rows = slice(first, first := first + first_pair[own + 1] - first_pair[own])
        amount = menus.amount[rows]
        odds = np.exp(
            constants[first_pair[own] : first_pair[own + 1]] + parameters[0, :2] @ [amount, amount > 0]
        )
        value += counts[rows] @ np.log(odds / odds.sum())
    assert found.value == pytest.approx(value)

    for index, step in enumerate(1e-5 * np.eye(parameters.size)):
        up, down = (
            menus.log_likelihood(counts, parameters + step),
            menus.log_likelihood(counts, parameters - step),
        )
        assert (up.value - down.value) / 2e-5 == pytest.approx(found.gradient[index], abs=1e-5)
        assert (down.gradient - up.gradient) / 2e-5 == pytest.approx(found.complete[index], abs=1e-5)
