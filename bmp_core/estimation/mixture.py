"""The estimator: a mixture of conditional logits, also called a latent class logit.

A customer is in one segment on all occasions, segment k with probability pi_k. There it takes option j with
probability proportional to exp(beta_k . x_j). With L_ik the probability of all customer i's choices under
beta_k,

    log-likelihood = sum_i ln sum_k pi_k L_ik,    membership_ki = pi_k L_ik / sum_l pi_l L_il  (the E step).

Where the segments are given, each is one logit, shrunk toward the whole, and the E step places only the
customers who are not listed. Where they are latent, the likelihood has many local optima. So random starts
are run briefly, on a sample if the data are large, and only the best go on. Unless their number is set,
segments are added for as long as BIC = parameters x ln(occasions) - 2 x log-likelihood falls.

A subclass holds the choices and maximises: `PanelLogit` where no two occasions are alike, and `CountLogit`
where so many are that they can be counted.
"""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.estimation.posterior import Optimum, Posterior
from bmp_core.estimation.settings import FitSettings

logger = logging.getLogger(__name__)

MOST_BY_BIC = 8
UNLISTED = -1  # in place of a customer's given segment


@dataclass(frozen=True, eq=False)
class Mixture:
    posterior: Posterior  # of the raw parameters, as the likelihood's module lays them out
    log_likelihood: float
    converged: bool
    bic: tuple[float, ...] = ()  # for 1, 2, 3... segments, where it chose their count
    # Segments x customers. It is empty for a trial, whose every row names its segment.
    membership: Floats = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def at(cls, optimum: Optimum) -> Self:
        return cls(optimum.posterior, optimum.log_likelihood, optimum.converged)

    @classmethod
    def of(cls, posterior: Posterior, optima: Sequence[Optimum]) -> Self:
        """Of segments that were each maximised alone."""
        total = sum(optimum.log_likelihood for optimum in optima)
        return cls(posterior, total, all(optimum.converged for optimum in optima))

    def reordered(self, order: Ints) -> Self:
        return replace(self, posterior=self.posterior.of_segments(order), membership=self.membership[order])


class _HasLikelihood(Protocol):
    @property
    def log_likelihood(self) -> float: ...


Run = TypeVar("Run", bound=_HasLikelihood)  # where a search ended


@dataclass(frozen=True, eq=False)
class MixtureLogit(ABC, Generic[Run]):
    given: Ints  # each customer's segment, or UNLISTED; the segments are latent if nobody has one

    def fit(self, settings: FitSettings, count: int | None = None) -> Mixture:
        """`count` is a number of latent segments in place of the settings'."""
        if len(sizes := np.bincount(self.given[self.given != UNLISTED])):
            mixture = self._fit_given(sizes)
            return replace(mixture, membership=self.e_step(mixture.posterior.mean, np.log(sizes)))

        def search(segments: int) -> Run:
            return self._search(segments, settings.starts, np.random.default_rng([settings.seed, segments]))

        if count := count or settings.segments:
            return self._finish(search(count))
        customers, occasions, coefficients = self._dimensions()
        scores: list[float] = []
        for count in range(1, min(MOST_BY_BIC, customers) + 1):
            run = search(count)
            scores.append((count * (coefficients + 1) - 1) * math.log(occasions) - 2 * run.log_likelihood)
            if count > 1:
                logger.info("%d segments: BIC %.1f", count, scores[-1])
                if scores[-1] >= scores[-2]:
                    break
            best = run
        return replace(self._finish(best), bic=tuple(scores))

    def e_step(self, parameters: Floats, log_shares: Floats) -> Floats:
        """Segments x customers: the memberships, which are 1 where a segment is given."""
        membership = np.equal.outer(np.arange(len(parameters)), self.given).astype(float)
        if len(unlisted := np.flatnonzero(self.given == UNLISTED)):
            membership[:, unlisted] = normalise(self._log_likelihoods(parameters, unlisted), log_shares)[1]
        return membership

    @abstractmethod
    def _log_likelihoods(self, parameters: Floats, unlisted: Ints) -> Floats:
        """Segments x the unlisted customers: ln L."""

    @abstractmethod
    def _fit_given(self, sizes: Ints) -> Mixture:
        """A logit for each given segment. `sizes` are their numbers of members."""

    @abstractmethod
    def _search(self, count: int, starts: int, rng: np.random.Generator) -> Run:
        """The best optimum with `count` latent segments that the starts lead to."""

    @abstractmethod
    def _dimensions(self) -> tuple[int, int, int]:
        """The numbers of customers and of occasions behind a run's likelihood, and of one logit's terms."""

    @abstractmethod
    def _finish(self, run: Run) -> Mixture:
        """With its posterior and every customer's membership."""


def normalise(log_likelihoods: Floats, log_shares: Floats) -> tuple[float, Floats]:
    """From ln L, segments x customers, and ln pi: the mixture's log-likelihood, and the memberships."""
    joint = log_likelihoods + log_shares[:, None]
    top = joint.max(axis=0)
    odds = np.exp(joint - top)
    total = odds.sum(axis=0)
    return float((top + np.log(total)).sum()), odds / total
