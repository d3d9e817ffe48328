"""The climb to a local optimum: EM that turns into Newton's method as it nears the top.

EM crawls along the directions in which most of the information is missing. In the basis that makes both
information matrices diagonal, a Newton step is the EM step divided by the share that is not missing. One
number, the damping, is a floor under that divisor: 1 is EM, 0 is Newton, and above 1 the step shrinks.
"""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import ThreadpoolController

from bmp_core.base.arrays import Floats
from bmp_core.estimation.choices import Choices
from bmp_core.estimation.likelihood import Derivatives, log_likelihood
from bmp_core.estimation.prior import Prior

_THREADS = ThreadpoolController().select(user_api="blas")
_MAX_STEPS = 300
_LEAST_DAMPING = 1e-3
_FLOOR = 1e-12  # keeps the information invertible where the purchases are predicted perfectly


@dataclass(frozen=True, eq=False)
class Optimum:
    parameters: Floats
    log_likelihood: float
    surface: Derivatives  # of what was maximised: the log-likelihood, plus the log-prior if there is one
    converged: bool

    def covariances(self) -> Floats:
        """Segments x coefficients x coefficients. They allow for the memberships' being uncertain."""
        known, basis = _diagonalise(self.surface)
        rows = (basis / np.sqrt(np.maximum(known, _FLOOR))).reshape(*self.parameters.shape, -1)[:, :-1]
        covariances: Floats = rows @ rows.mT
        return covariances


def maximise(
    choices: Choices, start: Floats, prior: Prior | None = None, *, tolerance: float = 1e-9
) -> Optimum:
    """Stops when a Newton step promises less than `tolerance` in log-likelihood."""
    # On matrices this small threads gain nothing, and they cost several times over when the cores are busy.
    with _THREADS.limit(limits=1):
        return _climb(choices, start, prior, tolerance)


def _climb(choices: Choices, start: Floats, prior: Prior | None, tolerance: float) -> Optimum:
    def survey(parameters: Floats) -> tuple[float, Derivatives]:
        surface = log_likelihood(choices, parameters)
        return surface.value, surface if prior is None else prior.added_to(surface, parameters)

    parameters, damping = start, 1.0
    fit, surface = survey(start)
    for _ in range(_MAX_STEPS):
        known, basis = _diagonalise(surface)
        slope = surface.gradient @ basis
        if (slope**2 / np.maximum(known, _LEAST_DAMPING)).sum() < 2 * tolerance:
            return Optimum(parameters, fit, surface, converged=True)
        trial = parameters + (basis @ (slope / np.maximum(known, damping))).reshape(start.shape)
        if prior is None or prior.allows(trial):
            trial_fit, trial_surface = survey(trial)
            if trial_surface.value >= surface.value - 1e-13 * abs(surface.value):
                parameters, fit, surface = trial, trial_fit, trial_surface
                damping = max(damping / 2, _LEAST_DAMPING)
                continue
        damping = 3 * max(damping, known.min())
    return Optimum(parameters, fit, surface, converged=False)


def _diagonalise(surface: Derivatives) -> tuple[Floats, Floats]:
    """The share of the information that is not missing in each of some directions, and those directions."""
    unit = np.sqrt(np.abs(np.diag(surface.complete))) + _FLOOR**2
    amounts, axes = np.linalg.eigh(surface.complete / np.outer(unit, unit))
    whiten = axes / np.outer(unit, np.sqrt(np.maximum(amounts, _FLOOR)))
    missing, basis = np.linalg.eigh(whiten.T @ surface.missing @ whiten)
    return 1 - missing, whiten @ basis
