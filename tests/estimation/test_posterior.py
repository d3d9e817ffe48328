"""The normal approximation at a mode."""

import numpy as np
import pytest

from bmp_core.estimation.posterior import Derivatives, Optimum


def at_mode(complete, missing):
    derivatives = Derivatives(0.0, np.zeros(6), complete, missing)
    return Optimum(np.zeros((2, 3)), 0.0, derivatives, converged=True).posterior


@pytest.mark.parametrize("seed", range(5))
def test_rounding_does_not_change_the_draws_of_a_seed(seed):
    """Equal eigenvalues leave the eigenvectors to the last bit."""
    noise = 1e-15 * np.random.default_rng(seed).normal(size=(6, 6))
    complete, missing = np.eye(6) + 1, np.eye(6) / 4
    exact, rounded = at_mode(complete, missing), at_mode(complete + noise + noise.T, missing)
    assert rounded.draw(np.random.default_rng(0)) == pytest.approx(exact.draw(np.random.default_rng(0)))
    assert exact.covariances[0] == pytest.approx(np.linalg.inv(complete - missing)[:3, :3])
