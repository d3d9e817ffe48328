"""One logit for each group, shrunk toward the whole by as much as the data say that the groups are alike.

Group g has the coefficients b_g ~ N(mu, diag(tau^2)), with one tau for each term and one for all constants.
Each round finds every b_g at its posterior mode, takes a Newton step in mu, and sets

    tau^2 = (sum (b_g - mu)^2 + s^2) / (the number of those differences that the data determine + 1),

the empirical Bayes update of MacKay (1992, "Bayesian interpolation"), with one imagined difference of size
s. That keeps tau above 0 where the groups are few. A weak prior on mu keeps it finite where a choice was
always or never made.
"""

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats
from bmp_core.estimation.ascent import maximise
from bmp_core.estimation.mixture import Mixture
from bmp_core.estimation.posterior import Posterior
from bmp_core.estimation.prior import NormalPrior
from bmp_core.estimation.tally import Menus, Tally

_USUAL_DIFFERENCE = 0.3  # s, in utility
_MAX_ROUNDS = 40
_SETTLED = 0.02  # a step in mu, in utility; also the relative change in tau^2


def fit_groups(menus: Menus, counts: sparse.csr_array, deviation: float) -> Mixture:
    """`counts` are groups x options, and `deviation` is that of the prior on mu, in utility."""
    spread, total = menus.spread, counts.sum(axis=0)
    weak = NormalPrior(np.zeros(len(spread)), (spread / deviation) ** 2)
    pooled = maximise(Tally(menus, total), _start(menus, total), weak)
    if counts.shape[0] == 1:
        return Mixture.at(pooled)

    rows = map(slice, counts.indptr[:-1], counts.indptr[1:])
    groups = [Tally.of(menus, counts.indices[row], counts.data[row]) for row in rows]
    kind = np.minimum(np.arange(len(spread)), len(menus.terms))
    centre, variance = pooled.parameters[0], np.ones(len(menus.terms) + 1)
    parameters, identity = np.repeat(pooled.parameters, len(groups), axis=0), np.eye(len(spread))
    for _ in range(_MAX_ROUNDS):
        precision = spread**2 / variance[kind]
        optima = [
            maximise(group, start[None], NormalPrior(centre, precision), tolerance=1e-4)
            for group, start in zip(groups, parameters, strict=True)
        ]
        parameters = np.concatenate([optimum.parameters for optimum in optima])
        own = _inverse_root(np.array([optimum.derivatives.complete for optimum in optima]))
        follows = own @ own.mT * precision  # the derivative of each b_g in mu
        root = _inverse_root(precision[:, None] * (identity - follows).sum(axis=0) + np.diag(weak.precision))
        step = root @ root.T @ (precision * (parameters - centre).sum(axis=0) - weak.precision * centre)
        step /= max(1.0, np.abs(step * spread).max())
        centre, parameters = centre + step, parameters + follows @ step

        unsure = np.square(own).sum(axis=2) + np.square((follows - identity) @ root).sum(axis=2)
        determined = np.bincount(kind, (1 - unsure * precision).sum(axis=0))
        squares = np.bincount(kind, np.square((parameters - centre) * spread).sum(axis=0))
        variance, before = (squares + _USUAL_DIFFERENCE**2) / (determined + 1), variance
        if max(np.abs(step * spread).max(), np.abs(variance / before - 1).max()) < _SETTLED:
            break
    value = sum(optimum.log_likelihood for optimum in optima)
    converged = all(optimum.converged for optimum in optima)
    return Mixture(Posterior(parameters, own, follows @ root), value, converged)


def _start(menus: Menus, counts: Floats) -> Floats:
    """The optimum if offers do nothing, which spares Newton's method the long way to a rare choice."""
    taken = np.log(np.bincount(menus.pair, counts, menus.first_pair[-1]) + 0.5)
    taken -= np.repeat(taken[menus.first_pair[1:] - 1], np.diff(menus.first_pair))
    return np.append(np.zeros(len(menus.terms)), taken[menus.free_pairs])[None]


def _inverse_root(information: Floats) -> Floats:
    """R, such that R @ R.T is the inverse."""
    root: Floats = np.linalg.inv(np.linalg.cholesky(information)).mT
    return root
