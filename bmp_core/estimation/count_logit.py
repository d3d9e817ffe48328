"""The mixture logit of trials and logs, in which so many occasions are alike that they are counted.

A *menu* is a state with the offers that stood in it, and an *option* is one action of one menu, of utility

    offer x amount + any_offer x [amount > 0] + the constant of its state and action,

where the last action of each state has the constant 0.

Segments whose counts are known are shrunk toward the whole by as much as the data say that they are alike.
Segment k has the coefficients b_k ~ N(mu, diag(tau^2)), with one tau for each term and one for all constants.
Each round finds every b_k at its posterior mode, takes a Newton step in mu, and sets

    tau^2 = (sum (b_k - mu)^2 + s^2) / (the number of those differences that the data determine + 1),

the empirical Bayes update of MacKay (1992, "Bayesian interpolation"), with one pseudo-difference of size s.
That keeps tau above 0 where the segments are few. A weak prior on mu keeps it finite where a choice was
always or never made.

Latent segments get their expected counts from EM. A log has hundreds of constants, too many for Newton's
method from many starts. So in the M step each constant rises by the logarithm of the times that its action
was taken over the times expected, which is exact where there are no offers (iterative scaling), and only the
coefficient of money takes a Newton step.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints, ranges
from bmp_core.estimation.mixture import UNLISTED, Mixture, MixtureLogit, normalise
from bmp_core.estimation.posterior import Derivatives, Posterior, maximise
from bmp_core.estimation.rows import hash_sample, stable_hashes

OFFER, ANY_OFFER = "offer", "any_offer"
WEAK = 4.0  # the deviation of a weak prior, in utility: it adds about half a choice to a rare action
_NARROW = 8  # constants, below which a dense design is the faster
_USUAL_DIFFERENCE = 0.3  # s, in utility
_SHRINKAGE_ROUNDS = 40
_SETTLED = 0.02  # a step in mu, in utility; also the relative change in tau^2
_SAMPLE_CHOICES = 100_000  # the starts are compared, and BIC chooses, on a sample this large
_SHORT_RUN, _FINALISTS, _EM_ROUNDS, _ROUNDS_ON_ALL = 8, 2, 300, 20
_TOLERANCE = 0.01  # of EM, in log-likelihood


@dataclass(frozen=True, eq=False)
class Menus:
    """A row of coefficients has one for each term, and then the constants."""

    first_pair: Ints  # by state, as in an MDP; every state has a pair
    state: Ints  # by menu
    amount: Floats  # by option; a menu's options are its state's pairs, in their order
    terms: tuple[str, ...] = (OFFER,)

    @cached_property
    def widths(self) -> Ints:
        return np.diff(self.first_pair)[self.state]

    @cached_property
    def first_option(self) -> Ints:
        return np.append(0, np.cumsum(self.widths))

    @cached_property
    def pair(self) -> Ints:
        """By option."""
        return ranges(self.first_pair[self.state], self.first_pair[self.state + 1])

    @cached_property
    def free_pairs(self) -> Ints:
        """Those with a constant of their own."""
        return np.delete(np.arange(self.first_pair[-1]), self.first_pair[1:] - 1)

    @cached_property
    def design(self) -> Floats | sparse.csr_array:
        """Options x coefficients; sparse unless it is narrow."""
        values = {OFFER: self.amount, ANY_OFFER: np.sign(self.amount)}
        if len(self.free_pairs) < _NARROW:
            is_pair = self.pair[:, None] == self.free_pairs
            return np.column_stack([*(values[term] for term in self.terms), is_pair]).astype(float)
        constants = sparse.eye_array(self.first_pair[-1], format="csr")[:, self.free_pairs][self.pair]
        terms = [sparse.csr_array(values[term][:, None]) for term in self.terms]
        return sparse.hstack([*terms, constants], format="csr")

    @property
    def scales(self) -> Floats:
        """How far apart each coefficient's feature can put two options."""
        terms = [self.amount.max() if term == OFFER else 1.0 for term in self.terms]
        return np.append(terms, np.ones(len(self.free_pairs)))

    def constants(self, coefficients: Floats) -> Floats:
        """Segments x pairs. They are the last coefficients, whatever terms come before them."""
        constants = np.zeros((len(coefficients), self.first_pair[-1]))
        constants[:, self.free_pairs] = coefficients[:, coefficients.shape[1] - len(self.free_pairs) :]
        return constants

    def total(self, by_option: Floats) -> Floats:
        """For each option, the sum over its menu. The last axis runs over the options."""
        return np.repeat(np.add.reduceat(by_option, self.first_option[:-1], axis=-1), self.widths, axis=-1)

    def log_softmax(self, utility: Floats) -> Floats:
        top = np.maximum.reduceat(utility, self.first_option[:-1], axis=-1)
        shifted = utility - np.repeat(top, self.widths, axis=-1)
        return np.asarray(shifted - np.log(self.total(np.exp(shifted))))

    def log_probabilities(self, coefficients: Floats) -> Floats:
        """Segments x options."""
        return self.log_softmax((self.design @ coefficients.T).T)

    def only(self, options: Ints, first: int = 0) -> tuple[Self, Ints]:
        """The menus that these options are on, and the `first` few; and where their options were."""
        met = np.union1d(np.searchsorted(self.first_option, options, side="right") - 1, np.arange(first))
        kept = ranges(self.first_option[met], self.first_option[met + 1])
        return replace(self, state=self.state[met], amount=self.amount[kept]), kept

    def log_likelihood(self, counts: Floats, parameters: Floats) -> Derivatives:
        """Of one segment, which took each option `counts` times. Expected counts need not be whole."""
        missing = np.zeros((parameters.size, parameters.size))
        if not len(counts):
            return Derivatives(0.0, np.zeros(parameters.size), missing, missing)
        [log_probability] = self.log_probabilities(parameters)
        probability, occasions = np.exp(log_probability), self.total(counts)
        expected = occasions * probability
        # The information is the covariance of the features on each menu, times the menu's occasions.
        weights = (np.sqrt(occasions) * probability, np.arange(len(expected)), self.first_option)
        means = sparse.csr_array(weights) @ self.design
        information = self.design.T @ (self.design * expected[:, None]) - means.T @ means
        dense = information.toarray() if sparse.issparse(information) else information
        gradient = self.design.T @ (counts - expected)
        return Derivatives(float(counts @ log_probability), gradient, dense, missing)


def fit_hierarchical(menus: Menus, counts: sparse.csr_array, deviation: float = WEAK) -> Mixture:
    """`counts` are segments x options, and `deviation` is that of the prior on mu, in utility."""
    scales, total = menus.scales, counts.sum(axis=0)
    weak = (scales / deviation) ** 2  # the precision of mu
    pooled = maximise(partial(menus.log_likelihood, total), _start(menus, total), partial(_normal, 0.0, weak))
    if counts.shape[0] == 1:
        return Mixture.at(pooled)

    likelihoods = []
    for row in map(slice, counts.indptr[:-1], counts.indptr[1:]):  # each on only the menus that it met
        met, options = menus.only(counts.indices[row])
        taken = np.bincount(np.searchsorted(options, counts.indices[row]), counts.data[row], len(options))
        likelihoods.append(partial(met.log_likelihood, taken.astype(float)))
    kind = np.minimum(np.arange(len(scales)), len(menus.terms))  # which tau each coefficient has
    centre, variance = pooled.parameters[0], np.ones(len(menus.terms) + 1)
    parameters, identity = np.repeat(pooled.parameters, len(likelihoods), axis=0), np.eye(len(scales))
    for _ in range(_SHRINKAGE_ROUNDS):
        precision = scales**2 / variance[kind]
        optima = [
            maximise(likelihood, start[None], partial(_normal, centre, precision), tolerance=1e-4)
            for likelihood, start in zip(likelihoods, parameters, strict=True)
        ]
        parameters = np.concatenate([optimum.parameters for optimum in optima])
        own = _inverse_root(np.array([optimum.derivatives.complete for optimum in optima]))
        jacobian = own @ own.mT * precision  # the derivative of each b_k in mu
        root = _inverse_root(precision[:, None] * (identity - jacobian).sum(axis=0) + np.diag(weak))
        step = root @ root.T @ (precision * (parameters - centre).sum(axis=0) - weak * centre)
        step /= max(1.0, np.abs(step * scales).max())
        centre, parameters = centre + step, parameters + jacobian @ step

        uncertainty = np.square(own).sum(axis=2) + np.square((jacobian - identity) @ root).sum(axis=2)
        determined = np.bincount(kind, (1 - uncertainty * precision).sum(axis=0))
        squares = np.bincount(kind, np.square((parameters - centre) * scales).sum(axis=0))
        variance, before = (squares + _USUAL_DIFFERENCE**2) / (determined + 1), variance
        if max(np.abs(step * scales).max(), np.abs(variance / before - 1).max()) < _SETTLED:
            break
    return Mixture.of(Posterior(parameters, own, jacobian @ root), optima)


def _normal(centre: Floats | float, precision: Floats, parameters: Floats) -> Derivatives:
    """An independent normal prior on each coefficient of one segment."""
    away, complete = parameters[0] - centre, np.diag(precision)
    return Derivatives(-float(precision @ away**2) / 2, -precision * away, complete, np.zeros_like(complete))


def _start(menus: Menus, counts: Floats) -> Floats:
    """The optimum if offers do nothing, which spares Newton's method the long way to a rare choice."""
    taken = np.log(np.bincount(menus.pair, counts, menus.first_pair[-1]) + 0.5)
    taken -= np.repeat(taken[menus.first_pair[1:] - 1], np.diff(menus.first_pair))
    return np.append(np.zeros(len(menus.terms)), taken[menus.free_pairs])[None]


def _inverse_root(information: Floats) -> Floats:
    """R, such that R @ R.T is the inverse."""
    root: Floats = np.linalg.inv(np.linalg.cholesky(information)).mT
    return root


@dataclass(frozen=True, eq=False)
class _Iterate:
    constants: Floats  # segments x pairs
    offer: Floats  # by segment: the utility of one unit of money
    shares: Floats
    log_likelihood: float = -np.inf


@dataclass(frozen=True, eq=False)
class CountLogit(MixtureLogit[_Iterate]):
    menus: Menus  # the first have no offers, one for each state
    counts: sparse.csr_array  # customers x options
    customers: tuple[str, ...]

    def _log_likelihoods(self, parameters: Floats, unlisted: Ints) -> Floats:
        return np.asarray(self.counts[unlisted] @ self.menus.log_probabilities(parameters).T).T

    def _fit_given(self, sizes: Ints) -> Mixture:
        listed = np.flatnonzero(self.given != UNLISTED)
        cells, shape = (self.given[listed], listed), (len(sizes), len(self.given))
        members = sparse.csr_array((np.ones(len(listed)), cells), shape=shape)
        return fit_hierarchical(self.menus, members @ self.counts)

    @cached_property
    def _sample(self) -> "_Em":
        drawn = hash_sample(stable_hashes(self.customers), self.counts.sum(axis=1), _SAMPLE_CHOICES)
        return _Em(self.menus, self.counts[drawn])

    @cached_property
    def _pooled(self) -> _Iterate:
        start = _Iterate(np.zeros((1, self.menus.first_pair[-1])), np.zeros(1), np.ones(1))
        return self._sample.improve(start, _EM_ROUNDS)

    def _search(self, count: int, starts: int, rng: np.random.Generator) -> _Iterate:
        em, pooled = self._sample, self._pooled
        if count == 1:
            return pooled

        def start() -> _Iterate:
            constants = pooled.constants + rng.normal(scale=0.5, size=(count, pooled.constants.size))
            offer = pooled.offer * rng.lognormal(sigma=0.5, size=count)
            return _Iterate(constants, offer, np.full(count, 1 / count))

        short_runs = (em.improve(start(), _SHORT_RUN) for _ in range(starts))
        finalists = sorted(short_runs, key=lambda run: -run.log_likelihood)[:_FINALISTS]
        return max((em.improve(run, _EM_ROUNDS) for run in finalists), key=lambda run: run.log_likelihood)

    def _dimensions(self) -> tuple[int, int, int]:
        return self._sample.counts.shape[0], int(self._sample.counts.sum()), len(self.menus.scales)

    def _finish(self, run: _Iterate) -> Mixture:
        em = self._sample
        if em.counts.shape[0] < len(self.customers):
            em = _Em(self.menus, self.counts)
            run = em.improve(replace(run, log_likelihood=-np.inf), _ROUNDS_ON_ALL)
        value, membership = em.e_step(run)
        mixture = fit_hierarchical(self.menus, sparse.csr_array(membership @ self.counts))
        value = value if len(membership) > 1 else mixture.log_likelihood
        return replace(mixture, log_likelihood=value, membership=membership)


class _Em:
    def __init__(self, menus: Menus, counts: sparse.csr_array) -> None:
        self.menus, options = menus.only(np.unique(counts.indices), first=len(menus.first_pair) - 1)
        self.counts = counts[:, options]
        n_pairs = menus.first_pair[-1]
        self._to_pairs = sparse.eye_array(n_pairs, format="csr")[self.menus.pair]
        # Each segment makes one pseudo-choice in each state, as the whole would with no offers.
        taken = self.counts.sum(axis=0) @ self._to_pairs + 0.5
        self._pseudo_counts = np.pad(taken, (0, len(options) - n_pairs))
        self._pseudo_counts[:n_pairs] /= self.menus.total(self._pseudo_counts)[:n_pairs]

    def improve(self, iterate: _Iterate, rounds: int) -> _Iterate:
        for _ in range(rounds):
            value, membership = self.e_step(iterate)
            gain = value - iterate.log_likelihood
            iterate = replace(self._m_step(iterate, membership), log_likelihood=value)
            if abs(gain) < _TOLERANCE:
                break
        return iterate

    def e_step(self, iterate: _Iterate) -> tuple[float, Floats]:
        by_customer = self.counts @ self._log_probabilities(iterate.constants, iterate.offer).T
        return normalise(np.ascontiguousarray(by_customer.T), np.log(iterate.shares))

    def _m_step(self, iterate: _Iterate, membership: Floats) -> _Iterate:
        menus, offer = self.menus, iterate.offer
        taken = membership @ self.counts + self._pseudo_counts
        occasions = menus.total(taken)
        expected = occasions * np.exp(self._log_probabilities(iterate.constants, offer))
        constants = iterate.constants + np.log((taken @ self._to_pairs) / (expected @ self._to_pairs))
        if largest := menus.amount.max():
            probability = np.exp(self._log_probabilities(constants, offer))
            away = menus.amount - menus.total(probability * menus.amount)
            precision = (largest / WEAK) ** 2
            slope = (taken * away).sum(axis=1) - precision * offer
            step = slope / ((occasions * probability * away**2).sum(axis=1) + precision)
            offer = offer + np.clip(step, -1 / largest, 1 / largest)
        sizes = membership.sum(axis=1) + 1
        return _Iterate(constants, offer, sizes / sizes.sum())

    def _log_probabilities(self, constants: Floats, offer: Floats) -> Floats:
        return self.menus.log_softmax(constants[:, self.menus.pair] + np.outer(offer, self.menus.amount))
