"""Minimising a smooth function of the offers within their limits, by projected L-BFGS.

Each step takes the offers that no limit holds along -H g, where g is the gradient, and H the inverse Hessian
that the last few steps imply (Nocedal and Wright, Numerical Optimization, algorithm 7.4). It projects the
result onto the limits, and backtracks until Armijo's condition holds.

Customers visit some states a billion times as often as others, so an unscaled method, such as SciPy's, would
move only the busiest offers. H therefore starts from the model's curvature, which grows with the visits. With
no history, a step is then the fixed-point update x = Q - U - noise of a known segment.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.base.jit import kernel, subroutine

_MEMORY, _REMEMBERED = 12, 12_000_000  # steps, and numbers in all of them
_ARMIJO = 1e-4  # the share of the promised decrease that a step must bring
_BACKTRACKS = 25
_WINDOW = 4  # steps over which progress is judged
_FADING = 0.5  # a curvature falls no faster in one step, or the history would be out of scale with it


class Function(Protocol):
    def value(self, offers: Floats) -> float: ...

    def derivatives(self, offers: Floats) -> tuple[Floats, Floats]:
        """The gradient and the curvature at the offers that were valued last."""


class ProjectedLbfgs:
    """Keeps its history between runs, which suits a function that changes a little between them."""

    def __init__(self, lower: Floats, upper: Floats, unit: float) -> None:
        self._shape, self._lower, self._upper = upper.shape, lower.ravel(), upper.ravel()
        self._unit = self._radius = 3 * unit  # no offer moves further in one step
        memory = min(max(_REMEMBERED // max(upper.size, 1), 1), _MEMORY)
        self._steps, self._changes = np.empty((2, memory, upper.size))
        self._products, self._factors = np.empty((2, memory))
        self._oldest = self._count = 0
        self._scale = 1.0

    def run(
        self, function: Function, offers: Floats, tolerance: float, steps: int, stop: Callable[[], bool]
    ) -> Floats:
        """Until a few steps together gain less than the tolerance."""
        x = np.clip(offers.ravel(), self._lower, self._upper)
        values = [function.value(x.reshape(self._shape))]
        gradient, curvature = self._derivatives(function, x)
        for _ in range(steps):
            if stop() or (len(values) > _WINDOW and values[-1 - _WINDOW] - values[-1] <= tolerance):
                break
            free = ((x > self._lower) | (gradient < 0)) & ((x < self._upper) | (gradient > 0))
            diagonal = np.divide(free, curvature, out=np.zeros(len(x)), where=curvature > 1e-250)
            found = self._search_line(function, x, values[-1], gradient, diagonal, tolerance)
            if found is None:
                if not self._count:
                    break
                self.forget()
                continue
            moved, value = found
            new_gradient, new_curvature = self._derivatives(function, moved)
            self._remember(moved - x, (new_gradient - gradient) * free, diagonal)
            x, gradient, curvature = moved, new_gradient, np.maximum(new_curvature, _FADING * curvature)
            values.append(value)
        return x.reshape(self._shape)

    def forget(self) -> None:
        self._count, self._scale = 0, 1.0

    def _derivatives(self, function: Function, x: Floats) -> tuple[Floats, Floats]:
        gradient, curvature = function.derivatives(x.reshape(self._shape))
        return gradient.ravel(), curvature.ravel()

    def _search_line(
        self,
        function: Function,
        x: Floats,
        value: float,
        gradient: Floats,
        diagonal: Floats,
        tolerance: float,
    ) -> tuple[Floats, float] | None:
        free = diagonal > 0
        direction = -gradient * free
        history = self._steps, self._changes, self._products, self._oldest, self._count
        _apply_inverse_hessian(*history, self._scale * diagonal, self._factors, direction)
        direction = np.clip(direction * free, -self._radius, self._radius)
        length = 1.0
        for _ in range(_BACKTRACKS):
            moved = np.clip(x + length * direction, self._lower, self._upper)
            promised = float(gradient @ (x - moved))
            if promised > max(1e-3 * tolerance, 1e-16 * abs(value)):
                reached = function.value(moved.reshape(self._shape))
                if value - reached >= _ARMIJO * promised:
                    straight = length == 1 and value - reached > 0.9 * promised
                    self._radius = max(self._unit, self._radius * (2.0 if straight else 0.5))
                    if straight:
                        self._scale *= 2
                    return moved, reached
                length *= min(max(0.5 * promised / (promised - (value - reached)), 0.1), 0.5)
            elif promised >= 0 or length < 0.01:
                return None
            else:  # the limits have turned the step uphill
                length /= 4
        return None

    def _remember(self, step: Floats, change: Floats, diagonal: Floats) -> None:
        product, size = float(step @ change), float(change @ (diagonal * change))
        if not product > 1e-8 * size > 0:
            return
        memory = len(self._steps)
        slot = (self._oldest + self._count) % memory
        self._steps[slot], self._changes[slot], self._products[slot] = step, change, product
        self._oldest = (self._oldest + (self._count == memory)) % memory
        self._count, self._scale = min(self._count + 1, memory), min(product / size, 4.0)


@kernel
def _apply_inverse_hessian(
    steps: Floats,  # a ring of past steps, memory x variables
    changes: Floats,  # of the gradient in each
    products: Floats,  # step . change
    oldest: int,
    count: int,
    diagonal: Floats,  # the first guess at the inverse
    factors: Floats,  # scratch, as long as the memory
    vector: Floats,  # in and out
) -> None:
    """The two-loop recursion."""
    for age in range(count - 1, -1, -1):
        j = (oldest + age) % len(steps)
        factors[j] = factor = _dot(steps[j], vector) / products[j]
        for i in range(len(vector)):
            vector[i] -= factor * changes[j, i]
    for i in range(len(vector)):
        vector[i] *= diagonal[i]
    for age in range(count):
        j = (oldest + age) % len(steps)
        factor = factors[j] - _dot(changes[j], vector) / products[j]
        for i in range(len(vector)):
            vector[i] += factor * steps[j, i]


@subroutine
def _dot(left: Floats, right: Floats) -> float:
    """Four sums at once, as the compiler may not reorder one."""
    a = b = c = d = 0.0
    whole = len(left) - len(left) % 4
    for i in range(0, whole, 4):
        a += left[i] * right[i]
        b += left[i + 1] * right[i + 1]
        c += left[i + 2] * right[i + 2]
        d += left[i + 3] * right[i + 3]
    for i in range(whole, len(left)):
        a += left[i] * right[i]
    return a + b + c + d
