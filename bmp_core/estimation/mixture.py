"""One logit for each segment, where the segments are given and where they are learned."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.estimation.ascent import Optimum, maximise
from bmp_core.estimation.choices import Choices
from bmp_core.estimation.likelihood import memberships, shares_of
from bmp_core.estimation.prior import Prior
from bmp_core.estimation.settings import FitSettings

logger = logging.getLogger(__name__)

MOST_BY_BIC = 8
UNLISTED = -1  # the segment of a customer whom the given clusters leave out
_SAMPLE_OCCASIONS = 10_000  # the starts race on a sample this large
_SAMPLE_CUSTOMERS = 200  # or on this many customers, if that is more
_FINALISTS = 3  # distinct optima of the sample that go on to all the purchases
_HOPELESS = 25.0  # unless they are this far behind in log-likelihood
_ROUGHLY = 0.01  # in log-likelihood


@dataclass(frozen=True, eq=False)
class Mixture:
    parameters: Floats
    covariances: Floats
    log_likelihood: float
    converged: bool
    bic: tuple[float, ...] = ()  # for 1, 2, 3... segments, where it chose their count

    @classmethod
    def at(cls, peak: Optimum) -> Self:
        return cls(peak.parameters, peak.covariances(), peak.log_likelihood, peak.converged)


def fit_given(choices: Choices, pooled: Optimum, segment: Ints, n_segments: int) -> Mixture:
    """`segment` runs over all customers. A segment without purchases keeps the pooled coefficients."""
    prior = Prior.around(pooled.parameters[0, :-1], choices)
    of_occasion = segment[choices.customer]
    if n_segments == 1 and (of_occasion != UNLISTED).all():
        return Mixture.at(pooled)
    peaks = [
        maximise(choices.subset(np.flatnonzero(of_occasion == number)), pooled.parameters, prior)
        for number in range(n_segments)
    ]
    parameters = np.concatenate([peak.parameters for peak in peaks])
    parameters[:, -1] = np.log(np.bincount(segment[segment != UNLISTED], minlength=n_segments))
    covariances = np.concatenate([peak.covariances() for peak in peaks])
    total = sum(peak.log_likelihood for peak in peaks)
    return Mixture(parameters, covariances, total, all(peak.converged for peak in peaks))


def fit_latent(choices: Choices, pooled: Optimum, settings: FitSettings) -> Mixture:
    """Without a count, segments are added for as long as BIC falls."""
    if settings.segments is not None:
        return Mixture.at(_best_peak(choices, pooled, settings.segments, settings))
    best, scores = pooled, [_bic(pooled, choices)]
    for count in range(2, min(MOST_BY_BIC, len(choices.first_occasion)) + 1):
        peak = _best_peak(choices, pooled, count, settings)
        scores.append(_bic(peak, choices))
        logger.info("%d segments: BIC %.1f", count, scores[-1])
        if scores[-1] >= scores[-2]:
            break
        best = peak
    return replace(Mixture.at(best), bic=tuple(scores))


def _bic(peak: Optimum, choices: Choices) -> float:
    return (peak.parameters.size - 1) * math.log(len(choices)) - 2 * peak.log_likelihood


def _best_peak(choices: Choices, pooled: Optimum, count: int, settings: FitSettings) -> Optimum:
    if count == 1:
        return pooled
    rng = np.random.default_rng([settings.seed, count])
    prior = Prior.around(pooled.parameters[0, :-1], choices)
    starts = [prior.draw(count, rng) for _ in range(settings.starts)]
    sample = _sample(choices, rng)
    if sample is not choices:
        starts = _distinct_optima(sample, starts, prior)[:_FINALISTS]
    return maximise(choices, _distinct_optima(choices, starts, prior)[0], prior)


def _distinct_optima(choices: Choices, starts: list[Floats], prior: Prior) -> list[Floats]:
    """Where the starts lead, the best first."""
    peaks = (maximise(choices, start, prior, tolerance=_ROUGHLY) for start in starts)
    optima = sorted(((peak.surface.value, peak.parameters) for peak in peaks), key=lambda found: -found[0])
    values = np.array([value for value, _ in optima])
    kept = (-np.diff(values, prepend=np.inf) > 10 * _ROUGHLY) & (values > values[0] - _HOPELESS)
    return [optima[index][1] for index in np.flatnonzero(kept)]


def _sample(choices: Choices, rng: np.random.Generator) -> Choices:
    n_customers = len(choices.first_occasion)
    wanted = max(_SAMPLE_CUSTOMERS, n_customers * _SAMPLE_OCCASIONS // len(choices))
    if 2 * wanted > n_customers:
        return choices
    drawn = rng.permutation(n_customers) < wanted
    return choices.subset(np.flatnonzero(np.repeat(drawn, choices.occasions_each)))


def assign(choices: Choices, mixture: Mixture, given: Ints) -> Floats:
    """Segments x all customers: the probability of belonging, which is 1 where `given` names a segment."""
    membership = np.repeat(shares_of(mixture.parameters)[:, None], len(given), axis=1)
    listed = given != UNLISTED
    if len(unknown := choices.subset(np.flatnonzero(~listed[choices.customer]))):
        membership[:, unknown.customer[unknown.first_occasion]] = memberships(unknown, mixture.parameters)
    membership[:, listed] = np.arange(len(membership))[:, None] == given[listed]
    return membership
