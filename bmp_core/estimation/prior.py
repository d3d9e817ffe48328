"""Shrinkage toward the pooled fit.

Left free, a segment can get a price coefficient near zero or above it, and rewards, which are divided by
that coefficient, explode. So the ratio r of a segment's price coefficient to the pooled one has the
log-prior 4 (ln r - r + 1), which keeps it above zero; every other term has a normal prior of deviation 2
around its pooled value; and every segment has one pseudo-customer.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from bmp_core.base.arrays import Floats
from bmp_core.estimation.choices import Choices
from bmp_core.estimation.likelihood import Derivatives, add_share_terms, block_diagonal, log_shares

_DEVIATION = 2.0
_PRICE_STRENGTH = 4.0


@dataclass(frozen=True, eq=False)
class Prior:
    centre: Floats  # the pooled coefficients
    precision: Floats  # of all but the price coefficient

    @classmethod
    def around(cls, pooled: Floats, choices: Choices) -> Self:
        """It depends neither on a covariate's unit nor on which product comes first."""
        n_products = len(choices.products)
        constants = np.eye(n_products - 1) - 1 / n_products
        return cls(pooled, block_diag(np.diag(choices.spread[1:] ** 2), constants) / _DEVIATION**2)

    def allows(self, parameters: Floats) -> bool:
        return bool((parameters[:, 0] / self.centre[0] > 0).all())

    def draw(self, n_segments: int, rng: np.random.Generator) -> Floats:
        """Parameters to start from: equal shares, and coefficients at half the prior's deviation."""
        factor = np.linalg.cholesky(self.precision)
        noise = rng.normal(scale=0.5, size=(len(self.centre), n_segments))
        parameters = np.zeros((n_segments, len(self.centre) + 1))
        parameters[:, 0] = self.centre[0] * np.exp(noise[0])
        parameters[:, 1:-1] = self.centre[1:] + np.linalg.solve(factor.T, noise[1:]).T
        return parameters

    def added_to(self, likelihood: Derivatives, parameters: Floats) -> Derivatives:
        n_segments, width = parameters.shape
        price = parameters[:, 0]
        ratio = price / self.centre[0]
        away = parameters[:, 1:-1] - self.centre[1:]
        pull = away @ self.precision
        value = _PRICE_STRENGTH * (np.log(ratio) - ratio + 1).sum() - (pull * away).sum() / 2
        value += log_shares(parameters).sum()

        gradient = np.column_stack([_PRICE_STRENGTH * (1 - ratio) / price, -pull, np.ones(n_segments)])
        curvature = np.zeros((n_segments, width, width))
        curvature[:, 0, 0] = _PRICE_STRENGTH / price**2
        curvature[:, 1:-1, 1:-1] = self.precision
        posterior = Derivatives(
            likelihood.value + value,
            likelihood.gradient + gradient.ravel(),
            likelihood.complete + block_diagonal(curvature),
            likelihood.missing,
        )
        add_share_terms(posterior, parameters, n_segments)
        return posterior


@dataclass(frozen=True, eq=False)
class NormalPrior:
    """Independent for each coefficient of one segment. `shrinkage` chooses it from the data."""

    centre: Floats
    precision: Floats

    def allows(self, parameters: Floats) -> bool:
        return True

    def added_to(self, likelihood: Derivatives, parameters: Floats) -> Derivatives:
        away = parameters[0] - self.centre
        return Derivatives(
            likelihood.value - float(self.precision @ away**2) / 2,
            likelihood.gradient - self.precision * away,
            likelihood.complete + np.diag(self.precision),
            likelihood.missing,
        )
