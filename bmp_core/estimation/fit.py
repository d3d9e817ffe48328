"""A fitted mixture of any kind of data as named segments, with weights in money.

A weight is a coefficient b over the size of money's, b_0. With r = b / b_0, the delta method gives it the
variance (Var b - 2 r Cov(b, b_0) + r^2 Var b_0) / b_0^2.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from bmp_core.base.arrays import Floats
from bmp_core.base.faults import listed
from bmp_core.estimation.mixture import MOST_BY_BIC, Mixture
from bmp_core.estimation.posterior import Posterior
from bmp_core.model.inputs import Members, Weights

SIGNIFICANT = 2.33  # standard errors: with no true effect of money, one fit in 100 finds one
NEGLIGIBLE = 1e-4  # the utility of the largest amount, for a segment on which money has no effect
EXPLORE = "`bmp export --explore` tries random amounts on a share of the customers"
_NO_EFFECT = (
    "Offers have no effect in these data that can be told from none, so none are made. "
    "A larger trial, or larger amounts, could show one."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Mixture):
    names: tuple[str, ...]
    shares: Floats
    members: Members
    parameters: Floats  # the posterior's mean, but that in every segment more money is worth more
    coefficients: Weights  # in utility, that of money first
    weights: Weights  # in money
    responsive: bool  # whether money has an effect that can be told from none
    warnings: tuple[str, ...]

    @property
    def noise(self) -> Floats:
        """The money that one unit of utility is worth: the scale of the logit."""
        return 1 / np.abs(self.parameters[:, 0])

    @property
    def sizes(self) -> Floats:
        return self.shares * len(self.members.customers)


def describe(
    mixture: Mixture,
    names: tuple[str, ...],
    shares: Floats,
    members: Members,
    features: Sequence[str],
    *,
    by_feature: Callable[[Floats], Floats] = np.asarray,
    parameters: Floats | None = None,
    responsive: bool = True,
    warnings: Sequence[str] = (),
) -> Fit:
    """`by_feature` turns raw parameters into a column for each of the `features`."""
    posterior, covariances = mixture.posterior, mixture.posterior.covariances
    parameters = posterior.mean if parameters is None else parameters
    money, variances = parameters[:, :1], np.diagonal(covariances, axis1=1, axis2=2)
    ratio = parameters / money
    in_money = np.maximum(variances - 2 * ratio * covariances[:, 0] + ratio**2 * variances[:, :1], 0.0)

    def table(values: Floats, variances: Floats) -> Weights:
        return Weights(tuple(features), by_feature(values), by_feature(np.sqrt(variances)))

    return Fit(
        **vars(mixture),
        names=names,
        shares=shares,
        members=members,
        parameters=parameters,
        coefficients=table(posterior.mean, variances),
        weights=table(parameters / np.abs(money), in_money / money**2),
        responsive=responsive,
        warnings=(*_warnings(mixture, names, members), *(() if responsive else [_NO_EFFECT]), *warnings),
    )


def likeliest(customers: tuple[str, ...], membership: Floats) -> Members:
    return Members(customers, membership.argmax(axis=0), membership.max(axis=0))


def above_zero(posterior: Posterior, contrast: Floats, shares: Floats, limit: float = SIGNIFICANT) -> bool:
    """For the customers as a whole, or for any one segment, allowing for their number (Bonferroni)."""
    overall, each = posterior.z_scores(contrast, shares)
    return bool(overall > limit or each.max() > -ndtri(ndtr(-SIGNIFICANT) / len(each)))


def _warnings(mixture: Mixture, names: tuple[str, ...], members: Members) -> Iterator[str]:
    if not mixture.converged:
        yield "The fit stopped short of its optimum; try fewer segments or covariates."
    if len(names) == len(mixture.bic) == MOST_BY_BIC:
        yield f"BIC still fell at {MOST_BY_BIC} segments, the most it tries; fit.segments can ask for more."
    sizes = np.bincount(members.segment, minlength=len(names))
    if empty := [name for name, size in zip(names, sizes, strict=True) if not size]:
        yield f"No customer is likeliest to be in {listed(empty)}; fewer segments would do."
