"""One logit for each segment, where the segments are given and where they are learned."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.estimation.ascent import Optimum, maximise
from bmp_core.estimation.choices import Choices
from bmp_core.estimation.likelihood import memberships, shares_of
from bmp_core.estimation.posterior import Posterior
from bmp_core.estimation.prior import Prior
from bmp_core.estimation.settings import FitSettings

logger = logging.getLogger(__name__)

MOST_BY_BIC = 8
UNLISTED = -1  # the segment of a customer whom the given clusters leave out
_SAMPLE_OCCASIONS = 10_000  # the starts race on a sample this large
_SAMPLE_CUSTOMERS = 200  # or on this many customers, if that is more
_RACE_CELLS = 20_000  # occasions x products
_RACE_STEPS, _FEWEST_PROMISING = 3, 4
_FINALISTS = 3  # distinct optima of the sample that go on to all the purchases
_HOPELESS = 25.0  # unless they are this far behind in log-likelihood
_ROUGHLY = 0.01  # in log-likelihood

Candidate = TypeVar("Candidate")


@dataclass(frozen=True, eq=False)
class Mixture:
    posterior: Posterior
    log_likelihood: float
    converged: bool
    bic: tuple[float, ...] = ()  # for 1, 2, 3... segments, where it chose their count

    @classmethod
    def at(cls, optimum: Optimum) -> Self:
        posterior = Posterior.joint(optimum.parameters, optimum.root())
        return cls(posterior, optimum.log_likelihood, optimum.converged)

    @property
    def parameters(self) -> Floats:
        return self.posterior.mean


def fit_given(choices: Choices, pooled: Optimum, segment: Ints, n_segments: int) -> Mixture:
    """`segment` runs over all customers. A segment without purchases keeps the pooled coefficients."""
    prior = Prior.around(pooled.parameters[0, :-1], choices)
    of_occasion = segment[choices.customer]
    if n_segments == 1 and (of_occasion != UNLISTED).all():
        return Mixture.at(pooled)
    optima = [
        maximise(choices.subset(np.flatnonzero(of_occasion == number)), pooled.parameters, prior)
        for number in range(n_segments)
    ]
    parameters = np.concatenate([optimum.parameters for optimum in optima])
    parameters[:, -1] = np.log(np.bincount(segment[segment != UNLISTED], minlength=n_segments))
    roots = np.concatenate([optimum.root() for optimum in optima])
    roots[:, -1] = 0.0  # the shares are counted, not estimated
    total = sum(optimum.log_likelihood for optimum in optima)
    return Mixture(
        Posterior.independent(parameters, roots), total, all(optimum.converged for optimum in optima)
    )


def fit_latent(choices: Choices, pooled: Optimum, settings: FitSettings) -> Mixture:
    """Without a count, segments are added for as long as BIC falls."""
    if settings.segments is not None:
        return Mixture.at(_best_optimum(choices, pooled, settings.segments, settings))

    def fit(count: int) -> tuple[Optimum, float]:
        optimum = _best_optimum(choices, pooled, count, settings)
        return optimum, bic(optimum.log_likelihood, optimum.parameters.size - 1, len(choices))

    best, scores = lowest_bic(fit, len(choices.first_occasion))
    return replace(Mixture.at(best), bic=scores)


def lowest_bic(
    fit: Callable[[int], tuple[Candidate, float]], customers: int
) -> tuple[Candidate, tuple[float, ...]]:
    """`fit` gives a model with so many segments, and its BIC. Returns the best, and the BIC of each."""
    best, score = fit(1)
    scores = [score]
    for count in range(2, min(MOST_BY_BIC, customers) + 1):
        candidate, score = fit(count)
        scores.append(score)
        logger.info("%d segments: BIC %.1f", count, score)
        if score >= scores[-2]:
            break
        best = candidate
    return best, tuple(scores)


def bic(log_likelihood: float, parameters: int, occasions: int) -> float:
    return parameters * math.log(occasions) - 2 * log_likelihood


def _best_optimum(choices: Choices, pooled: Optimum, count: int, settings: FitSettings) -> Optimum:
    if count == 1:
        return pooled
    rng = np.random.default_rng([settings.seed, count])
    prior = Prior.around(pooled.parameters[0, :-1], choices)
    starts = [prior.draw(count, rng) for _ in range(settings.starts)]
    sample = _sample(choices, rng)
    starts = _promising(sample, starts, prior)
    if sample is not choices:
        starts = _distinct_optima(sample, starts, prior)[:_FINALISTS]
    return maximise(choices, _distinct_optima(choices, starts, prior)[0], prior)


def _promising(choices: Choices, starts: list[Floats], prior: Prior) -> list[Floats]:
    """Where each start takes long, a few steps from all of them show which are worth the rest."""
    if choices.offered.size < _RACE_CELLS or len(starts) <= _FEWEST_PROMISING:
        return starts
    begun = [maximise(choices, start, prior, tolerance=_ROUGHLY, steps=_RACE_STEPS) for start in starts]
    begun.sort(key=lambda optimum: -optimum.derivatives.value)
    return [optimum.parameters for optimum in begun[: max(_FEWEST_PROMISING, len(starts) // 5)]]


def _distinct_optima(choices: Choices, starts: list[Floats], prior: Prior) -> list[Floats]:
    """Where the starts lead, the best first."""
    reached = (maximise(choices, start, prior, tolerance=_ROUGHLY) for start in starts)
    optima = sorted(
        ((optimum.derivatives.value, optimum.parameters) for optimum in reached), key=lambda found: -found[0]
    )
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
