"""From choices to named segments with weights in money."""

from dataclasses import dataclass, replace

import numpy as np

from bmp_core.base import limits
from bmp_core.base.arrays import Floats, Ints
from bmp_core.estimation.choices import Choices
from bmp_core.estimation.estimates import Estimates, in_money
from bmp_core.estimation.likelihood import shares_of
from bmp_core.estimation.members import MAX_MEMBERSHIPS, check_count, doubts, everyone, gaps, likeliest
from bmp_core.estimation.mixture import MOST_BY_BIC, UNLISTED, Mixture, assign, fit_given, fit_latent
from bmp_core.estimation.names import name_segments
from bmp_core.estimation.panel import Clusters, Panel
from bmp_core.estimation.pooled import fit_pooled
from bmp_core.estimation.settings import FitSettings
from bmp_core.model.inputs import Weights

_SURE = 2.0  # standard errors


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Estimates):
    """A row of its raw parameters is as `likelihood` describes it."""

    membership: Floats  # segments x members: the posterior probabilities
    given: Ints  # each member's given segment, or `UNLISTED`


def fit_segments(panel: Panel, choices: Choices, clusters: Clusters | None, settings: FitSettings) -> Fit:
    """`choices` are the part of the panel that the logit can use."""
    customers, given = everyone(panel.customers, panel.place, clusters)
    n_segments = len(clusters.names) if clusters else settings.segments or MOST_BY_BIC
    limits.check_limit(panel.place, n_segments * len(customers), MAX_MEMBERSHIPS, "segments x customers")
    pooled = fit_pooled(choices, panel.place)
    if clusters is None:
        check_count(panel.place, settings, len(choices.first_occasion))
        names, mixture = _by_name(choices, fit_latent(choices, pooled, settings), settings)
    else:
        names, mixture = clusters.names, fit_given(choices, pooled, given, len(clusters.names))

    fit = describe(choices, names, mixture, customers, given)
    found = list(doubts(fit, mixture))
    if clusters is not None:
        found += gaps(fit, given, given[choices.customer], clusters)
    if -pooled.parameters[0, 0] < _SURE * np.sqrt(pooled.covariances()[0, 0, 0]):
        found.append("The effect of price cannot be told from zero, so weights in money mean little.")
    return replace(fit, warnings=tuple(found))


def describe(
    choices: Choices, names: tuple[str, ...], mixture: Mixture, customers: tuple[str, ...], given: Ints
) -> Fit:
    membership = assign(choices, mixture, given)
    coefficients, covariances = mixture.parameters[:, :-1], mixture.posterior.covariances[:, :-1, :-1]
    return Fit(
        names=names,
        shares=shares_of(mixture.parameters) if (given == UNLISTED).all() else membership.mean(axis=1),
        coefficients=_with_errors(choices, coefficients, np.diagonal(covariances, axis1=1, axis2=2)),
        weights=_with_errors(choices, *in_money(coefficients, covariances)),
        noise=-1 / coefficients[:, 0],
        members=likeliest(customers, membership),
        membership=membership,
        given=given,
        posterior=mixture.posterior,
        log_likelihood=mixture.log_likelihood,
        bic=mixture.bic,
    )


def weights_at(choices: Choices, parameters: Floats) -> Weights:
    """In money, for any raw parameters. A price coefficient of the wrong sign turns them all round."""
    values = parameters[:, :-1] / -parameters[:, :1]
    return Weights(choices.features, np.insert(values, len(choices.terms), 0.0, axis=1))


def _by_name(choices: Choices, mixture: Mixture, settings: FitSettings) -> tuple[tuple[str, ...], Mixture]:
    names = name_segments(choices, mixture.parameters, settings)
    order = sorted(range(len(names)), key=names.__getitem__)
    return tuple(sorted(names)), replace(mixture, posterior=mixture.posterior.of_segments(order))


def _with_errors(choices: Choices, values: Floats, variances: Floats) -> Weights:
    """The first product's constant, which is 0 by definition, is put in its place."""
    values, errors = (
        np.insert(part, len(choices.terms), 0.0, axis=1) for part in (values, np.sqrt(variances))
    )
    return Weights(choices.features, values, errors)
