"""Minimising a smooth function of the offers within their limits, by projected L-BFGS.

Customers visit some states a billion times as often as others, so an unscaled method would move only the
busiest offers. Each step therefore starts from the model's curvature, which grows with the visits. With no
history, a step is then the fixed-point update x = Q - U - noise of a known segment.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.solvers.logit.kernels.quasi_newton import apply_inverse_hessian

_MEMORY, _REMEMBERED = 12, 12_000_000  # steps, and numbers in all of them
_SUFFICIENT = 1e-4  # the share of the promised decrease that a step must bring
_BACKTRACKS = 25
_WINDOW = 4  # steps over which progress is judged
_FADING = 0.5  # a curvature falls no faster in one step, or the history would be out of scale with it


class Function(Protocol):
    def value(self, offers: Floats) -> float: ...

    def derivatives(self, offers: Floats) -> tuple[Floats, Floats]:
        """The gradient and the curvature at the offers that were valued last."""


class Descent:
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
        apply_inverse_hessian(*history, self._scale * diagonal, self._factors, direction)
        direction = np.clip(direction * free, -self._radius, self._radius)
        length = 1.0
        for _ in range(_BACKTRACKS):
            moved = np.clip(x + length * direction, self._lower, self._upper)
            promised = float(gradient @ (x - moved))
            if promised > max(1e-3 * tolerance, 1e-16 * abs(value)):
                reached = function.value(moved.reshape(self._shape))
                if value - reached >= _SUFFICIENT * promised:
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
