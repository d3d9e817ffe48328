"""From the fit of a tally to segments: what money does to each, and whether it does anything."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from bmp_core.base.arrays import Floats
from bmp_core.estimation.estimates import SURE, Estimates, in_money
from bmp_core.estimation.members import doubts
from bmp_core.estimation.mixture import Mixture
from bmp_core.estimation.posterior import Posterior
from bmp_core.model.inputs import Members, Weights

EXPLORE = "`bmp export --explore` tries random amounts on a share of the customers"
NO_EFFECT = (
    "Offers have no effect in these data that can be told from none, so none are made. "
    "A larger trial, or larger amounts, could show one."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class OfferFit(Estimates):
    """A row of its raw parameters is a row of coefficients, as `tally` describes it."""

    parameters: Floats  # the posterior's mean, but that in every segment more money is worth more


def above_zero(posterior: Posterior, contrast: Floats, shares: Floats, sure: float = SURE) -> bool:
    """For the customers as a whole, or for any one segment, allowing for their number (Bonferroni)."""
    overall, each = posterior.z_scores(contrast, shares)
    return bool(overall > sure or each.max() > -ndtri(ndtr(-SURE) / len(each)))


def offer_fit(
    names: tuple[str, ...],
    shares: Floats,
    members: Members,
    features: Sequence[str],
    mixture: Mixture,
    parameters: Floats,
    *,
    responsive: bool,
) -> OfferFit:
    covariances = mixture.posterior.covariances
    weights, variances = in_money(parameters, covariances)
    errors = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    fit = OfferFit(
        names=names,
        shares=shares,
        coefficients=Weights(tuple(features), mixture.parameters, errors),
        weights=Weights(tuple(features), weights, np.sqrt(variances)),
        noise=1 / parameters[:, 0],
        members=members,
        posterior=mixture.posterior,
        parameters=parameters,
        log_likelihood=mixture.log_likelihood,
        bic=mixture.bic,
        responsive=responsive,
    )
    return replace(fit, warnings=(*doubts(fit, mixture), *(() if responsive else [NO_EFFECT])))
