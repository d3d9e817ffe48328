"""What the searches by simulated annealing share."""

import math
from typing import Any, TypeVar

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import inlined

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])


@inlined
def smooth_maximum(costs: Floats, softness: float) -> float:
    """Log-sum-exp. Unlike the maximum, it also falls when a segment that is nearly the dearest gains."""
    worst, mass = -np.inf, 0.0
    for cost in costs:
        worst = max(worst, cost)
    if worst == np.inf:
        return worst
    for cost in costs:
        mass += math.exp((cost - worst) / softness)
    return worst + softness * math.log(mass)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_stretch(rng: np.random.Generator, order: Ints, least: float, most: float) -> Ints:
    """A run of these states, whose share of them lies between the two."""
    width = math.ceil(len(order) * min(1.0, log_uniform(rng, least, most)))
    first = int(np.clip(rng.integers(len(order)) - width // 2, 0, len(order) - width))
    return order[first : first + width]


def copied(arrays: Arrays) -> Arrays:
    """A named tuple of arrays."""
    return type(arrays)(*(part.copy() for part in arrays))
