"""The mixture logit of a panel of purchases: its likelihood, its prior, and the search for its optimum.

The parameters have a row for each segment: its coefficients, as in `Choices`, and last the logarithm of its
share, up to a constant. One row is the plain logit. Let s_ik be the gradient of ln (pi_k L_ik), and w_ki the
memberships. Then the gradient of the log-likelihood is sum_ik w_ki s_ik, and the two parts of its curvature
that `posterior` needs are

    complete = sum_ik w_ki sum_t Cov_k(x_it),    missing = sum_i Cov_w(s_ik),

over the products of occasion t as segment k chooses them, and over the segments as i belongs to them.

Left free, a segment can get a price coefficient near zero or above it, and rewards, which are divided by
that coefficient, explode. So the segments are shrunk toward the pooled fit. The ratio r of a price
coefficient to the pooled one has the log-prior 4 (ln r - r + 1), which keeps it above zero; every other term
has a normal prior of deviation 2 around its pooled value; and every segment has one pseudo-customer.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.faults import quoted, refusal
from bmp_core.estimation.mixture import UNLISTED, Mixture, MixtureLogit, normalise
from bmp_core.estimation.panel import Choices
from bmp_core.estimation.posterior import Derivatives, Optimum, Posterior, maximise
from bmp_core.estimation.shelf import LOYALTY, PRICE

_DEVIATION, _PRICE_STRENGTH = 2.0, 4.0  # of the prior
_UNBOUNDED = 1e3  # a standard error, in utility, that only a coefficient on its way to infinity has
_SAMPLE_OCCASIONS = 10_000  # the starts are compared on a sample this large
_SAMPLE_CUSTOMERS = 200  # or on this many customers, if that is more
_LARGE = 20_000  # occasions x products, from which only the best fifth of the starts go past a short run
_SHORT_RUN, _FEWEST_KEPT = 3, 4  # its steps, and the starts that go on in any case
_FINALISTS = 3  # distinct optima of the sample that go on to all the purchases
_HOPELESS = 25.0  # unless they are this far behind in log-likelihood
_ROUGHLY = 0.01  # in log-likelihood


@dataclass(frozen=True, eq=False)
class PanelLogit(MixtureLogit[Optimum]):
    choices: Choices

    @cached_property
    def pooled(self) -> Optimum:
        return fit_pooled(self.choices)

    def memberships(self, parameters: Floats) -> Floats:
        return self.e_step(parameters, parameters[:, -1])

    @cached_property
    def _prior(self) -> "PooledPrior":
        return PooledPrior.around(self.pooled.parameters[0, :-1], self.choices)

    @cached_property
    def _of_unlisted(self) -> Choices:
        return self.choices.take(self.given[self.choices.customer] == UNLISTED)

    def _log_likelihoods(self, parameters: Floats, unlisted: Ints) -> Floats:
        found = np.zeros((len(parameters), len(unlisted)))
        for block in self._of_unlisted.blocks:
            found[:, np.searchsorted(unlisted, block.choosers)] = predict(block, parameters)[1]
        return found

    def _fit_given(self, sizes: Ints) -> Mixture:
        """A segment without purchases keeps the pooled coefficients."""
        choices, segment = self.choices, self.given[self.choices.customer]
        if len(sizes) == 1 and (segment != UNLISTED).all():
            return Mixture.at(self.pooled)
        optima = [
            maximise(partial(log_likelihood, choices.take(segment == k)), self.pooled.parameters, self._prior)
            for k in range(len(sizes))
        ]
        parameters = np.concatenate([optimum.parameters for optimum in optima])
        roots = np.concatenate([optimum.posterior.shared for optimum in optima])
        parameters[:, -1], roots[:, -1] = np.log(sizes), 0.0  # the shares are counted, not estimated
        return Mixture.of(Posterior(parameters, roots, roots[:, :, :0]), optima)

    def _search(self, count: int, starts: int, rng: np.random.Generator) -> Optimum:
        if count == 1:
            return self.pooled
        points = [self._prior.draw(count, rng) for _ in range(starts)]
        sample = _sample(self.choices, rng)
        if sample.offered.size >= _LARGE and starts > _FEWEST_KEPT:
            best = self._ranked(sample, points, _SHORT_RUN)[: max(_FEWEST_KEPT, starts // 5)]
            points = [run.parameters for run in best]
        if sample is not self.choices:
            points = _distinct(self._ranked(sample, points))[:_FINALISTS]
        start = self._ranked(self.choices, points)[0].parameters
        return maximise(partial(log_likelihood, self.choices), start, self._prior)

    def _ranked(self, choices: Choices, starts: Iterable[Floats], steps: int | None = None) -> list[Optimum]:
        """Roughly where the starts lead, the best first."""
        likelihood = partial(log_likelihood, choices)
        runs = (maximise(likelihood, start, self._prior, tolerance=_ROUGHLY, steps=steps) for start in starts)
        return sorted(runs, key=lambda run: -run.derivatives.value)

    def _dimensions(self) -> tuple[int, int, int]:
        return len(self.choices.choosers), len(self.choices), self.choices.n_coefficients

    def _finish(self, run: Optimum) -> Mixture:
        return replace(Mixture.at(run), membership=self.memberships(run.parameters))


def _sample(choices: Choices, rng: np.random.Generator) -> Choices:
    n_customers = len(choices.choosers)
    wanted = max(_SAMPLE_CUSTOMERS, n_customers * _SAMPLE_OCCASIONS // len(choices))
    if 2 * wanted > n_customers:
        return choices
    return choices.take(np.repeat(rng.permutation(n_customers) < wanted, choices.occasions_each))


def _distinct(ranked: list[Optimum]) -> list[Floats]:
    """Each optimum once, and none that is hopeless."""
    values = np.array([run.derivatives.value for run in ranked])
    kept = (-np.diff(values, prepend=np.inf) > 10 * _ROUGHLY) & (values > values[0] - _HOPELESS)
    return [ranked[index].parameters for index in np.flatnonzero(kept)]


def fit_finite(choices: Choices) -> Optimum:
    """The plain maximum-likelihood fit. Raises where it is not finite (separation)."""
    optimum = maximise(partial(log_likelihood, choices), np.zeros((1, choices.n_coefficients + 1)))
    terms = slice(len(choices.terms))
    unbounded = optimum.posterior.standard_errors[0, terms] * choices.scales > _UNBOUNDED
    if unbounded.any():
        culprit = choices.terms[np.argmax(unbounded * np.abs(optimum.parameters[0, terms]) * choices.scales)]
        remedy = {
            PRICE: "more purchases are needed",
            LOYALTY: "more purchases are needed, or set fit.loyalty = false (--no-loyalty)",
        }.get(
            culprit,
            "if it is known only after the purchase, list the columns to use without it in fit.covariates "
            "(--covariates); if it marks what could be bought, call it 'available'",
        )
        cause = f"{quoted(culprit)} predicts purchases without fail, so its coefficient is infinite; {remedy}"
        raise refusal(choices.place, cause)
    return optimum


def fit_pooled(choices: Choices) -> Optimum:
    """Also raises where price does not deter."""
    optimum = fit_finite(choices)
    if (price := optimum.parameters[0, 0]) >= 0:
        cause = (
            f"the pooled price coefficient is {price:+.4g}, the wrong sign: in these purchases a "
            "higher price sells more, so no discount can be valued. Check that 'price' is the price and "
            "'chosen' the product bought, and add a column for whatever makes prices rise with demand"
        )
        raise refusal(choices.place, cause)
    return optimum


def shares_of(parameters: Floats) -> Floats:
    shares: Floats = softmax(parameters[:, -1])
    return shares


def predict(choices: Choices, parameters: Floats) -> tuple[Floats, Floats]:
    """Segments x products x occasions: each probability. Segments x choosers: ln L."""
    n_terms = len(choices.terms)
    constants = np.zeros((len(parameters), len(choices.products)))
    constants[:, 1:] = parameters[:, n_terms:-1]
    utility = parameters[:, :n_terms] @ choices.values.reshape(n_terms, choices.offered.size)
    utility = utility.reshape(len(parameters), *choices.offered.shape)
    utility += constants[:, :, None]
    if not choices.offered.all():
        utility += np.where(choices.offered, 0.0, -np.inf)
    top = utility.max(axis=1)
    utility -= top[:, None]
    odds = np.exp(utility, out=utility)
    total = odds.sum(axis=1)
    odds /= total[:, None]
    log_chosen = constants.take(choices.chosen, axis=1) - top - np.log(total)
    return odds, np.add.reduceat(log_chosen, choices.first_occasion, axis=1)


def chooser_memberships(choices: Choices, parameters: Floats) -> Floats:
    """Segments x the customers who have an occasion."""
    by_block = [predict(block, parameters)[1] for block in choices.blocks]
    return normalise(np.concatenate(by_block, axis=1), _log_shares(parameters))[1]


def log_likelihood(choices: Choices, parameters: Floats) -> Derivatives:
    n_segments, width = parameters.shape
    value, gradient = 0.0, np.zeros(parameters.shape)
    complete, scatter = np.zeros((2, n_segments, width, width))
    explained, log_shares = np.zeros((parameters.size, parameters.size)), _log_shares(parameters)
    for block in choices.blocks:
        probability, log_likelihoods = predict(block, parameters)
        block_value, membership = normalise(log_likelihoods, log_shares)
        mean = _mean_features(block, probability)
        scores = _scores(block, mean)
        weighted = scores * membership[:, None]
        value += block_value
        gradient += weighted.sum(axis=2)
        complete[:, :-1, :-1] += _information(block, probability, mean, membership)
        if n_segments > 1:
            scatter += weighted @ scores.mT
            flat = weighted.reshape(parameters.size, -1)
            explained += flat @ flat.T
    missing = _block_diagonal(scatter) - explained
    derivatives = Derivatives(value, gradient.ravel(), _block_diagonal(complete), missing)
    return _with_share_terms(derivatives, log_shares, len(choices.choosers))


def _mean_features(block: Choices, probability: Floats) -> Floats:
    """Segments x coefficients x occasions: the features of the product bought, in expectation."""
    return np.concatenate([np.einsum("kjo,tjo->kto", probability, block.values), probability[:, 1:]], axis=1)


def _scores(block: Choices, mean: Floats) -> Floats:
    """Segments x parameters x customers: the gradient, were the customer known to be of the segment."""
    scores = np.ones((len(mean), block.n_coefficients + 1, len(block.first_occasion)))
    scores[:, :-1] = -np.add.reduceat(mean, block.first_occasion, axis=2)
    scores[:, len(block.terms) : -1] += block.bought[1:]
    return scores


def _information(block: Choices, probability: Floats, mean: Floats, membership: Floats) -> Floats:
    """For each segment, the covariance of the features on each occasion, summed over its members."""
    n_terms = len(block.terms)
    weight = np.repeat(membership, block.occasions_each, axis=1)[:, None]
    mass = probability * weight
    values = block.values.reshape(n_terms, block.offered.size)
    cross = (mass.transpose(1, 0, 2)[1:] @ block.values.transpose(1, 2, 0)[1:]).transpose(1, 0, 2)
    constants = np.arange(n_terms, block.n_coefficients)

    information: Floats = (mean * -weight) @ mean.mT
    for segment, cells in zip(information, mass.reshape(len(mass), -1), strict=True):
        segment[:n_terms, :n_terms] += (values * cells) @ values.T
    information[:, n_terms:, :n_terms] += cross
    information[:, :n_terms, n_terms:] += cross.mT
    information[:, constants, constants] += mass[:, 1:].sum(axis=2)
    return information


def _log_shares(parameters: Floats) -> Floats:
    return parameters[:, -1] - float(np.logaddexp.reduce(parameters[:, -1]))


def _with_share_terms(derivatives: Derivatives, log_shares: Floats, customers: int) -> Derivatives:
    """Adds, in place, the derivatives that come from the shares' summing to 1."""
    shares, width = np.exp(log_shares), len(derivatives.gradient) // len(log_shares)
    at = slice(width - 1, None, width)
    derivatives.gradient[at] -= customers * shares
    # Raising all the logarithms alike changes nothing. The 1 gives that direction a curvature.
    derivatives.complete[at, at] += customers * (np.diag(shares) - np.outer(shares, shares)) + 1
    return derivatives


def _block_diagonal(blocks: Floats) -> Floats:
    """As SciPy's, which is too slow for every step."""
    count, width, _ = blocks.shape
    matrix = np.zeros((count, width, count, width))
    matrix[np.arange(count), :, np.arange(count)] = blocks
    return matrix.reshape(count * width, -1)


@dataclass(frozen=True, eq=False)
class PooledPrior:
    centre: Floats  # the pooled coefficients
    precision: Floats  # of all but the price coefficient

    @classmethod
    def around(cls, pooled: Floats, choices: Choices) -> Self:
        """It depends neither on a covariate's unit nor on which product comes first."""
        n_products = len(choices.products)
        constants = np.eye(n_products - 1) - 1 / n_products
        return cls(pooled, block_diag(np.diag(choices.scales[1:] ** 2), constants) / _DEVIATION**2)

    def draw(self, n_segments: int, rng: np.random.Generator) -> Floats:
        """Parameters to start from: equal shares, and coefficients at half the prior's deviation."""
        factor = np.linalg.cholesky(self.precision)
        noise = rng.normal(scale=0.5, size=(len(self.centre), n_segments))
        parameters = np.zeros((n_segments, len(self.centre) + 1))
        parameters[:, 0] = self.centre[0] * np.exp(noise[0])
        parameters[:, 1:-1] = self.centre[1:] + np.linalg.solve(factor.T, noise[1:]).T
        return parameters

    def __call__(self, parameters: Floats) -> Derivatives | None:
        (n_segments, width), price = parameters.shape, parameters[:, 0]
        ratio, away = price / self.centre[0], parameters[:, 1:-1] - self.centre[1:]
        if not (ratio > 0).all():
            return None
        pull, log_shares = away @ self.precision, _log_shares(parameters)
        value = _PRICE_STRENGTH * (np.log(ratio) - ratio + 1).sum() - (pull * away).sum() / 2
        gradient = np.column_stack([_PRICE_STRENGTH * (1 - ratio) / price, -pull, np.ones(n_segments)])
        curvature = np.zeros((n_segments, width, width))
        curvature[:, 0, 0] = _PRICE_STRENGTH / price**2
        curvature[:, 1:-1, 1:-1] = self.precision
        complete = _block_diagonal(curvature)
        prior = Derivatives(value + log_shares.sum(), gradient.ravel(), complete, np.zeros_like(complete))
        return _with_share_terms(prior, log_shares, n_segments)
