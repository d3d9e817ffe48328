"""What a fit of any kind of data says of its segments."""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.estimation.posterior import Posterior
from bmp_core.model.inputs import Members, Weights

SURE = 2.33  # standard errors: with no true effect of money, one fit in 100 finds one
NEGLIGIBLE = 1e-4  # the utility of the largest amount, for a segment on which money has no effect


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    names: tuple[str, ...]
    shares: Floats
    coefficients: Weights  # in utility, that of money first
    weights: Weights  # in money
    noise: Floats  # the money that one unit of utility is worth: the scale of the logit
    members: Members
    posterior: Posterior  # of the raw parameters
    log_likelihood: float
    bic: tuple[float, ...] = ()  # for 1, 2, 3... segments, where it chose their count
    responsive: bool = True  # whether money has an effect that can be told from none
    warnings: tuple[str, ...] = ()

    @property
    def sizes(self) -> Floats:
        return self.shares * len(self.members.customers)


def in_money(coefficients: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Divided by the size of the first coefficient, with variances by the delta method."""
    first = coefficients[:, :1]
    ratio = coefficients / first
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    variances = variances - 2 * ratio * covariances[:, 0] + ratio**2 * variances[:, :1]
    return coefficients / np.abs(first), np.maximum(variances, 0.0) / first**2
