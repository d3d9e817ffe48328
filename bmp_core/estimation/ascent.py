"""Maximising a likelihood: EM that turns into Newton's method as it nears a local optimum.

EM crawls along the directions in which most of the information is missing. In the basis that makes both
information matrices diagonal, a Newton step is the EM step divided by the share that is not missing. One
number, the damping, is a floor under that divisor: 1 is EM, 0 is Newton, and above 1 the step shrinks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import ThreadpoolController

from bmp_core.base.arrays import Floats
from bmp_core.estimation.choices import Choices
from bmp_core.estimation.likelihood import Derivatives, log_likelihood
from bmp_core.estimation.prior import NormalPrior, Prior
from bmp_core.estimation.tally import Tally

_THREADS = ThreadpoolController().select(user_api="blas")
_MAX_STEPS = 300
_LEAST_DAMPING = 1e-3
_FLOOR = 1e-12  # keeps the information invertible where the purchases are predicted perfectly


@dataclass(frozen=True, eq=False)
class Optimum:
    parameters: Floats
    log_likelihood: float
    derivatives: Derivatives  # of what was maximised: the log-likelihood, plus the log-prior if there is one
    converged: bool

    def root(self) -> Floats:
        """Of the joint covariance, segments x parameters x factors. It allows for uncertain memberships."""
        known, basis = _diagonalise(self.derivatives)
        return (basis / np.sqrt(np.maximum(known, _FLOOR))).reshape(*self.parameters.shape, -1)

    def covariances(self) -> Floats:
        """Segments x parameters x parameters."""
        root = self.root()
        covariances: Floats = root @ root.mT
        return covariances


def maximise(
    choices: Choices | Tally,
    start: Floats,
    prior: Prior | NormalPrior | None = None,
    *,
    tolerance: float = 1e-9,
    steps: int | None = None,
) -> Optimum:
    """Stops when a Newton step promises less than `tolerance` in log-likelihood, or after `steps`."""
    likelihood = choices.log_likelihood if isinstance(choices, Tally) else partial(log_likelihood, choices)
    # On matrices this small threads gain nothing, and they cost several times over when the cores are busy.
    with _THREADS.limit(limits=1):
        return _ascend(likelihood, start, prior, tolerance, steps or _MAX_STEPS)


def _ascend(
    likelihood: Callable[[Floats], Derivatives],
    start: Floats,
    prior: Prior | NormalPrior | None,
    tolerance: float,
    steps: int,
) -> Optimum:
    def evaluate(parameters: Floats) -> tuple[float, Derivatives]:
        derivatives = likelihood(parameters)
        return derivatives.value, derivatives if prior is None else prior.added_to(derivatives, parameters)

    parameters, damping = start, 1.0
    fit, derivatives = evaluate(start)
    for _ in range(steps):
        known, basis = _diagonalise(derivatives)
        slope = derivatives.gradient @ basis
        if (slope**2 / np.maximum(known, _LEAST_DAMPING)).sum() < 2 * tolerance:
            return Optimum(parameters, fit, derivatives, converged=True)
        trial = parameters + (basis @ (slope / np.maximum(known, damping))).reshape(start.shape)
        if prior is None or prior.allows(trial):
            trial_fit, trial_derivatives = evaluate(trial)
            if trial_derivatives.value >= derivatives.value - 1e-13 * abs(derivatives.value):
                parameters, fit, derivatives = trial, trial_fit, trial_derivatives
                damping = max(damping / 2, _LEAST_DAMPING)
                continue
        damping = 3 * max(damping, known.min())
    return Optimum(parameters, fit, derivatives, converged=False)


def _diagonalise(derivatives: Derivatives) -> tuple[Floats, Floats]:
    """The share of the information that is not missing in each of some directions, and those directions."""
    unit = np.sqrt(np.abs(np.diag(derivatives.complete))) + _FLOOR**2
    amounts, axes = np.linalg.eigh(derivatives.complete / np.outer(unit, unit))
    whiten = axes / np.outer(unit, np.sqrt(np.maximum(amounts, _FLOOR)))
    if not derivatives.missing.any():
        return np.ones(len(whiten)), whiten
    missing, basis = np.linalg.eigh(whiten.T @ derivatives.missing @ whiten)
    return 1 - missing, whiten @ basis
