"""From choices to named segments with weights in money."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bmp_core.base import limits
from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.faults import listed, refusal
from bmp_core.estimation.choices import Choices
from bmp_core.estimation.likelihood import shares_of
from bmp_core.estimation.mixture import MOST_BY_BIC, UNLISTED, Mixture, assign, fit_given, fit_latent
from bmp_core.estimation.names import name_segments
from bmp_core.estimation.panel import Clusters, Panel
from bmp_core.estimation.pooled import fit_pooled
from bmp_core.estimation.settings import FitSettings
from bmp_core.model.inputs import Members, Weights

_SURE = 2.0  # standard errors
_MAX_MEMBERSHIPS = 250_000_000


@dataclass(frozen=True, eq=False)
class Fit:
    names: tuple[str, ...]
    shares: Floats
    coefficients: Weights  # in utility, price first
    weights: Weights  # in money
    members: Members
    membership: Floats  # segments x members: the posterior probabilities
    given: Ints  # each member's given segment, or `UNLISTED`
    log_likelihood: float
    bic: tuple[float, ...]  # for 1, 2, 3... segments, where it chose their count
    warnings: tuple[str, ...] = ()

    @property
    def sizes(self) -> Floats:
        return self.shares * len(self.members.customers)

    @property
    def noise(self) -> Floats:
        """The money that one unit of utility is worth: the scale of the logit."""
        return -1 / self.coefficients.values[:, 0]


def fit_segments(panel: Panel, choices: Choices, clusters: Clusters | None, settings: FitSettings) -> Fit:
    """`choices` are the part of the panel that the logit can use."""
    customers, given = _everyone(panel, clusters)
    n_segments = len(clusters.names) if clusters else settings.segments or MOST_BY_BIC
    limits.check_limit(panel.place, n_segments * len(customers), _MAX_MEMBERSHIPS, "segments x customers")
    pooled = fit_pooled(choices, panel.place)
    if clusters is None:
        if (settings.segments or 1) > len(choices.first_occasion):
            cause = f"there are more segments, {settings.segments}, than customers to fit them to"
            raise refusal(panel.place, f"{cause}; lower fit.segments (--segments)")
        names, mixture = _by_name(choices, fit_latent(choices, pooled, settings), settings)
    else:
        names, mixture = clusters.names, fit_given(choices, pooled, given, len(clusters.names))

    membership = assign(choices, mixture, given)
    coefficients = mixture.parameters[:, :-1]
    fit = Fit(
        names,
        shares_of(mixture.parameters) if clusters is None else membership.mean(axis=1),
        _with_errors(choices, coefficients, mixture.covariances),
        _with_errors(choices, *_in_money(coefficients, mixture.covariances)),
        Members(customers, membership.argmax(axis=0), membership.max(axis=0)),
        membership,
        given,
        mixture.log_likelihood,
        mixture.bic,
    )
    doubts = [*_doubts(fit, mixture), *(() if clusters is None else _gaps(fit, choices, clusters))]
    if -pooled.parameters[0, 0] < _SURE * np.sqrt(pooled.covariances()[0, 0, 0]):
        doubts.append("The effect of price cannot be told from zero, so weights in money mean little.")
    return replace(fit, warnings=tuple(doubts))


def _everyone(panel: Panel, clusters: Clusters | None) -> tuple[tuple[str, ...], Ints]:
    """The panel's customers, then the members who have bought nothing, each with its given segment."""
    if clusters is None:
        return panel.customers, np.full(len(panel.customers), UNLISTED)
    segment = dict(zip(clusters.customers, clusters.segment.tolist(), strict=True))
    given = [segment.pop(customer, UNLISTED) for customer in panel.customers]
    if max(given) == UNLISTED:
        cause = (
            f"none of its customers, such as {listed(clusters.customers[:2])}, "
            f"is in {panel.place}, which has {listed(panel.customers[:2])}"
        )
        raise refusal(clusters.place, cause)
    return (*panel.customers, *segment), np.array([*given, *segment.values()])


def _by_name(choices: Choices, mixture: Mixture, settings: FitSettings) -> tuple[tuple[str, ...], Mixture]:
    names = name_segments(choices, mixture.parameters, settings)
    order = sorted(range(len(names)), key=names.__getitem__)
    ordered = replace(mixture, parameters=mixture.parameters[order], covariances=mixture.covariances[order])
    return tuple(sorted(names)), ordered


def _in_money(coefficients: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Divided by the size of the price coefficient, with covariances by the delta method."""
    scale = -1 / coefficients[:, :1]
    weights = coefficients / -coefficients[:, :1]
    slopes = np.tile(np.eye(weights.shape[1]), (len(weights), 1, 1))
    slopes[:, :, 0] += weights
    slopes *= scale[:, :, None]
    return weights, slopes @ covariances @ slopes.mT


def _with_errors(choices: Choices, values: Floats, covariances: Floats) -> Weights:
    """The first product's constant, which is 0 by definition, is put in its place."""
    errors = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    values, errors = (np.insert(part, len(choices.terms), 0.0, axis=1) for part in (values, errors))
    return Weights(choices.features, values, errors)


def _doubts(fit: Fit, mixture: Mixture) -> Iterator[str]:
    if not mixture.converged:
        yield "The fit stopped short of its optimum; try fewer segments or covariates."
    if len(fit.names) == len(fit.bic) == MOST_BY_BIC:
        yield f"BIC still fell at {MOST_BY_BIC} segments, the most it tries; fit.segments can ask for more."
    members = np.bincount(fit.members.segment, minlength=len(fit.names))
    if empty := [name for name, count in zip(fit.names, members, strict=True) if not count]:
        yield f"No customer is likeliest to be in {listed(empty)}; fewer segments would do."


def _gaps(fit: Fit, choices: Choices, clusters: Clusters) -> Iterator[str]:
    """Where the members and the purchases do not cover each other."""
    if unlisted := [fit.members.customers[customer] for customer in np.flatnonzero(fit.given == UNLISTED)]:
        yield (
            f"{clusters.place} lacks {len(unlisted):,} of the customers ({listed(unlisted)}). They count in "
            "the pooled fit only, and each is put in the likeliest segment."
        )
    buying = set(np.unique(fit.given[choices.customer]).tolist())
    if idle := [name for number, name in enumerate(fit.names) if number not in buying]:
        yield f"There are no purchases to fit for {listed(idle)}, so the pooled weights are used."
