"""The mode of a posterior, and the normal distribution around it (Laplace's approximation).

A mixture's observed information, minus its Hessian, is C - M: the *complete* information, which the choices
would hold if every customer's segment were known, less the *missing* part. With the gradient g, an EM step is
about C^-1 g, and crawls where most of the information is missing. Newton's step, (C - M)^-1 g, is fast near
an optimum and unsafe far from one. In the basis in which C = I and C - M = diag(f), the step here is

    g_i / max(f_i, damping).

A damping of 1 is EM, 0 is Newton's method, and above 1 the step shrinks. It halves after a step that gains,
and grows after one that would lose, which is not taken. At the mode, the covariance is (C - M)^-1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from threadpoolctl import ThreadpoolController

from bmp_core.base.arrays import Floats, Ints

_THREADS = ThreadpoolController().select(user_api="blas")
_MAX_STEPS = 300
_LEAST_DAMPING = 1e-3
_FLOOR = 1e-12  # keeps the information invertible where the choices are predicted perfectly


@dataclass(frozen=True, eq=False)
class Derivatives:
    """A log-density near one point. The gradient and the matrices run over the flattened parameters."""

    value: float
    gradient: Floats
    complete: Floats
    missing: Floats

    def __add__(self, other: "Derivatives") -> "Derivatives":
        return Derivatives(
            self.value + other.value,
            self.gradient + other.gradient,
            self.complete + other.complete,
            self.missing + other.missing,
        )


Prior = Callable[[Floats], Derivatives | None]  # None where its density is 0


@dataclass(frozen=True, eq=False)
class Posterior:
    """Segment k's parameters are `mean[k] + own[k] @ z_k + shared[k] @ z`, for standard normal z_k and z."""

    mean: Floats  # segments x parameters
    own: Floats  # segments x parameters x factors
    shared: Floats  # likewise

    @classmethod
    def joint(cls, mean: Floats, root: Floats) -> Self:
        return cls(mean, np.zeros((*mean.shape, 0)), root)

    @property
    def covariances(self) -> Floats:
        """Segments x parameters x parameters."""
        covariances: Floats = self.own @ self.own.mT + self.shared @ self.shared.mT
        return covariances

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))

    def draw(self, rng: np.random.Generator) -> Floats:
        own = np.matvec(self.own, rng.standard_normal((len(self.own), self.own.shape[2])))
        drawn: Floats = self.mean + own + self.shared @ rng.standard_normal(self.shared.shape[2])
        return drawn

    def of_segments(self, kept: Ints) -> "Posterior":
        return Posterior(self.mean[kept], self.own[kept], self.shared[kept])

    def with_fixed(self, position: int, values: Floats | float) -> "Posterior":
        """With one more parameter, which is known exactly."""
        own, shared = (np.insert(root, position, 0.0, axis=1) for root in (self.own, self.shared))
        return Posterior(np.insert(self.mean, position, values, axis=1), own, shared)

    def z_scores(self, contrast: Floats, shares: Floats) -> tuple[float, Floats]:
        """Of a weighted sum of the first parameters: for the customers as a whole, and for each segment."""
        first = slice(len(contrast))
        mean = self.mean[:, first] @ contrast
        own, shared = np.square(contrast @ self.own[:, first]).sum(axis=1), contrast @ self.shared[:, first]
        overall = shares @ mean / np.sqrt(shares**2 @ own + np.square(shares @ shared).sum())
        return float(overall), mean / np.sqrt(own + np.square(shared).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Optimum:
    parameters: Floats  # segments x parameters
    log_likelihood: float
    derivatives: Derivatives  # of what was maximised: the log-likelihood, plus the log-prior if there is one
    converged: bool

    @property
    def posterior(self) -> Posterior:
        observed, basis = _diagonalise(self.derivatives)
        root = basis / np.sqrt(np.maximum(observed, _FLOOR))
        # Rounding turns the eigenvectors, and with them a seed's draws. The Cholesky factor is unique.
        upper = np.linalg.qr(root.T).R
        root = upper.T * np.copysign(1.0, np.diag(upper))
        return Posterior.joint(self.parameters, root.reshape(*self.parameters.shape, -1))


def maximise(
    likelihood: Callable[[Floats], Derivatives],
    start: Floats,
    prior: Prior | None = None,
    *,
    tolerance: float = 1e-9,
    steps: int | None = None,
) -> Optimum:
    """Stops when a Newton step promises less than `tolerance` in log-likelihood, or after `steps`."""

    def evaluate(parameters: Floats) -> Optimum | None:
        log_prior = prior(parameters) if prior else None
        if prior and not log_prior:
            return None
        found = likelihood(parameters)
        return Optimum(parameters, found.value, found + log_prior if log_prior else found, converged=False)

    # On matrices this small threads gain nothing, and they cost several times over when the cores are busy.
    with _THREADS.limit(limits=1):
        best, damping = evaluate(start), 1.0
        assert best is not None
        for _ in range(steps or _MAX_STEPS):
            observed, basis = _diagonalise(best.derivatives)
            value, slope = best.derivatives.value, best.derivatives.gradient @ basis
            if (slope**2 / np.maximum(observed, _LEAST_DAMPING)).sum() < 2 * tolerance:
                return replace(best, converged=True)
            step = basis @ (slope / np.maximum(observed, damping))
            trial = evaluate(best.parameters + step.reshape(start.shape))
            if trial and trial.derivatives.value >= value - 1e-13 * abs(value):
                best, damping = trial, max(damping / 2, _LEAST_DAMPING)
            else:
                damping = 3 * max(damping, observed.min())
        return best


def _diagonalise(derivatives: Derivatives) -> tuple[Floats, Floats]:
    """f, the fractions of the information that are observed, and the basis. C may be singular."""
    unit = np.sqrt(np.abs(np.diag(derivatives.complete))) + _FLOOR**2
    amounts, axes = np.linalg.eigh(derivatives.complete / np.outer(unit, unit))
    whiten = axes / np.outer(unit, np.sqrt(np.maximum(amounts, _FLOOR)))
    if not derivatives.missing.any():
        return np.ones(len(whiten)), whiten
    missing, basis = np.linalg.eigh(whiten.T @ derivatives.missing @ whiten)
    return 1 - missing, whiten @ basis
