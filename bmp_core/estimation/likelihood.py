"""The likelihood of a mixture of conditional logits, with its first two derivatives.

A customer of segment k buys product j with probability proportional to exp(beta_k . x_j), and belongs to
one segment on all occasions. The parameters are a matrix with a row for each segment: its coefficients,
and last the logarithm of its share, up to a constant. One row is the plain logit.

The curvature comes in the two parts of EM: the information that the purchases would hold if every
customer's segment were known, and the part of it that is missing because it is not.
"""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.estimation.choices import Choices


@dataclass(frozen=True, eq=False)
class Derivatives:
    """A function of the parameters near one point. The matrices run over the flattened parameters."""

    value: float
    gradient: Floats
    complete: Floats
    missing: Floats


def log_shares(parameters: Floats) -> Floats:
    return parameters[:, -1] - float(np.logaddexp.reduce(parameters[:, -1]))


def shares_of(parameters: Floats) -> Floats:
    return np.exp(log_shares(parameters))


def predict(choices: Choices, parameters: Floats) -> tuple[Floats, Floats]:
    """Segments x products x occasions: each probability. Segments x occasions: the log of the chosen one."""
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
    return odds, constants.take(choices.chosen, axis=1) - top - np.log(total)


def memberships(choices: Choices, parameters: Floats) -> Floats:
    """Segments x customers: the probability of belonging, given the customer's purchases."""
    parts = [_e_step(block, parameters, predict(block, parameters)[1])[1] for block in choices.blocks]
    return np.concatenate(parts, axis=1)


def log_likelihood(choices: Choices, parameters: Floats) -> Derivatives:
    n_segments, width = parameters.shape
    value, gradient = 0.0, np.zeros(parameters.shape)
    complete, scatter = np.zeros((2, n_segments, width, width))
    explained = np.zeros((parameters.size, parameters.size))
    for block in choices.blocks:
        probability, log_chosen = predict(block, parameters)
        block_value, membership = _e_step(block, parameters, log_chosen)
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
    derivatives = Derivatives(
        value, gradient.ravel(), block_diagonal(complete), block_diagonal(scatter) - explained
    )
    add_share_terms(derivatives, parameters, len(choices.first_occasion))
    return derivatives


def add_share_terms(derivatives: Derivatives, parameters: Floats, customers: int) -> None:
    """Add the derivatives that come from the shares' summing to 1."""
    shares = shares_of(parameters)
    at = slice(parameters.shape[1] - 1, None, parameters.shape[1])
    derivatives.gradient[at] -= customers * shares
    # Raising all the logarithms alike changes nothing. The 1 gives that direction a curvature.
    derivatives.complete[at, at] += customers * (np.diag(shares) - np.outer(shares, shares)) + 1


def block_diagonal(blocks: Floats) -> Floats:
    count, width, _ = blocks.shape
    matrix = np.zeros((count, width, count, width))
    matrix[np.arange(count), :, np.arange(count)] = blocks
    return matrix.reshape(count * width, -1)


def _e_step(block: Choices, parameters: Floats, log_chosen: Floats) -> tuple[float, Floats]:
    return expect(np.add.reduceat(log_chosen, block.first_occasion, axis=1) + log_shares(parameters)[:, None])


def expect(joint: Floats) -> tuple[float, Floats]:
    """The log-likelihood and the memberships, from the log-probability of each segment with each customer."""
    top = joint.max(axis=0)
    odds = np.exp(joint - top)
    total = odds.sum(axis=0)
    return float((top + np.log(total)).sum()), odds / total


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

    information: Floats = -(mean * weight) @ mean.mT
    for segment, cells in zip(information, mass.reshape(len(mass), -1), strict=True):
        segment[:n_terms, :n_terms] += (values * cells) @ values.T
    information[:, n_terms:, :n_terms] += cross
    information[:, :n_terms, n_terms:] += cross.mT
    information[:, constants, constants] += mass[:, 1:].sum(axis=2)
    return information
