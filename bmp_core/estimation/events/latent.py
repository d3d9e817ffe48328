"""Segments that show in how customers move: a mixture of logits over a tally, fitted by EM.

A log has hundreds of constants, too many for Newton's method from many starts. Its M step needs none: each
constant rises by the logarithm of the times that its action was taken over the times expected, which is exact
where there are no offers (iterative scaling), and the one coefficient of money takes a Newton step.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats
from bmp_core.estimation.likelihood import expect
from bmp_core.estimation.mixture import bic, lowest_bic
from bmp_core.estimation.rows import Lots, sample
from bmp_core.estimation.settings import FitSettings
from bmp_core.estimation.tally import Menus

_SAMPLE_CHOICES = 100_000  # the starts race, and BIC chooses, on a sample this large
_TRIAL_ROUNDS, _FINALISTS, _MAX_ROUNDS, _ROUNDS_ON_ALL = 8, 2, 300, 20
_TOLERANCE = 0.01  # in log-likelihood
_OFFER_DEVIATION = 4.0  # of a weak prior on the utility of the largest amount


@dataclass(frozen=True, eq=False)
class Classes:
    constants: Floats  # segments x pairs
    offer: Floats  # by segment: the utility of one unit of money
    shares: Floats
    log_likelihood: float = -np.inf


def find_classes(
    menus: Menus, counts: sparse.csr_array, lot: Lots, settings: FitSettings
) -> tuple[Floats, float, tuple[float, ...]]:
    """From counts, customers x options: the memberships, the log-likelihood, and BIC where it chose."""
    drawn = sample(lot, counts.sum(axis=1), _SAMPLE_CHOICES)
    search = _Em(menus, counts[drawn])
    pooled = search.improve(search.start(), _MAX_ROUNDS)

    def fit(count: int) -> tuple[Classes, float]:
        rng = np.random.default_rng([settings.seed, count])
        best = pooled
        if count > 1:
            starts = (
                search.improve(_around(pooled, count, rng), _TRIAL_ROUNDS) for _ in range(settings.starts)
            )
            finalists = sorted(starts, key=lambda found: -found.log_likelihood)[:_FINALISTS]
            best = max(
                (search.improve(each, _MAX_ROUNDS) for each in finalists),
                key=lambda found: found.log_likelihood,
            )
        parameters = count * (len(menus.spread) + 1) - 1
        return best, bic(best.log_likelihood, parameters, int(search.counts.sum()))

    best, scores = (
        lowest_bic(fit, int(drawn.sum())) if settings.segments is None else (fit(settings.segments)[0], ())
    )
    everyone = search
    if not drawn.all():
        everyone = _Em(menus, counts)
        best = everyone.improve(replace(best, log_likelihood=-np.inf), _ROUNDS_ON_ALL)
    value, membership = everyone.e_step(best)
    return membership, value, scores


def _around(pooled: Classes, count: int, rng: np.random.Generator) -> Classes:
    constants = pooled.constants + rng.normal(scale=0.5, size=(count, pooled.constants.size))
    return Classes(constants, pooled.offer * rng.lognormal(sigma=0.5, size=count), np.full(count, 1 / count))


class _Em:
    def __init__(self, menus: Menus, counts: sparse.csr_array) -> None:
        self.menus, options = menus.only(np.unique(counts.indices), first=len(menus.first_pair) - 1)
        self.counts = counts[:, options]
        n_pairs = menus.first_pair[-1]
        self._to_pairs = sparse.eye_array(n_pairs, format="csr")[self.menus.pair]
        # Each segment makes one imagined choice in each state, as the whole would with no offers.
        taken = self.counts.sum(axis=0) @ self._to_pairs + 0.5
        self._imagined = np.pad(taken, (0, len(options) - n_pairs))
        self._imagined[:n_pairs] /= self.menus.total(self._imagined)[:n_pairs]

    def start(self) -> Classes:
        return Classes(np.zeros((1, self.menus.first_pair[-1])), np.zeros(1), np.ones(1))

    def improve(self, classes: Classes, rounds: int) -> Classes:
        for _ in range(rounds):
            value, membership = self.e_step(classes)
            gain = value - classes.log_likelihood
            classes = replace(self._m_step(classes, membership), log_likelihood=value)
            if abs(gain) < _TOLERANCE:
                break
        return classes

    def e_step(self, classes: Classes) -> tuple[float, Floats]:
        by_customer = self.counts @ self._log_probabilities(classes.constants, classes.offer).T
        return expect(np.ascontiguousarray(by_customer.T) + np.log(classes.shares)[:, None])

    def _m_step(self, classes: Classes, membership: Floats) -> Classes:
        menus, offer = self.menus, classes.offer
        taken = membership @ self.counts + self._imagined
        occasions = menus.total(taken)
        expected = occasions * np.exp(self._log_probabilities(classes.constants, offer))
        constants = classes.constants + np.log((taken @ self._to_pairs) / (expected @ self._to_pairs))
        if largest := menus.amount.max():
            probability = np.exp(self._log_probabilities(constants, offer))
            away = menus.amount - menus.total(probability * menus.amount)
            precision = (largest / _OFFER_DEVIATION) ** 2
            slope = (taken * away).sum(axis=1) - precision * offer
            step = slope / ((occasions * probability * away**2).sum(axis=1) + precision)
            offer = offer + np.clip(step, -1 / largest, 1 / largest)
        sizes = membership.sum(axis=1) + 1
        return Classes(constants, offer, sizes / sizes.sum())

    def _log_probabilities(self, constants: Floats, offer: Floats) -> Floats:
        return self.menus.log_softmax(constants[:, self.menus.pair] + np.outer(offer, self.menus.amount))
