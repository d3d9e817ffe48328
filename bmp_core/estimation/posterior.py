"""The uncertainty of a fit, as a normal distribution around its optimum (Laplace's approximation)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bmp_core.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """Segment k's parameters are `mean[k] + own[k] @ z_k + shared[k] @ z`, for standard normal z_k and z."""

    mean: Floats  # segments x parameters
    own: Floats  # segments x parameters x factors
    shared: Floats  # likewise

    @classmethod
    def independent(cls, mean: Floats, roots: Floats) -> Self:
        return cls(mean, roots, np.zeros((*mean.shape, 0)))

    @classmethod
    def joint(cls, mean: Floats, root: Floats) -> Self:
        return cls(mean, np.zeros((*mean.shape, 0)), root)

    @property
    def covariances(self) -> Floats:
        """Segments x parameters x parameters."""
        covariances: Floats = self.own @ self.own.mT + self.shared @ self.shared.mT
        return covariances

    def draw(self, rng: np.random.Generator) -> Floats:
        own = np.matvec(self.own, rng.standard_normal((len(self.own), self.own.shape[2])))
        drawn: Floats = self.mean + own + self.shared @ rng.standard_normal(self.shared.shape[2])
        return drawn

    def of_segments(self, kept: Sequence[int]) -> "Posterior":
        rows = list(kept)
        return Posterior(self.mean[rows], self.own[rows], self.shared[rows])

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
