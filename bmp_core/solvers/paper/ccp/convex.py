"""One convex step, solved by Clarabel.

A product is a difference of squares, and the procedure replaces the square that is subtracted by its
tangent at the last point (x0, y0). For any scale v > 0 that gives the convex upper bound

    x y  <=  x0 y + y0 x - x0 y0 + ((x - x0) + v (y - y0))^2 / 4v.

No factor is negative, so a penalised product's slack is that bound itself, and joins the objective.
"""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.engines.program import MatrixForm, Program
from bmp_core.solvers.paper.ccp.bilinear import Bilinear

_NEAR_ZERO = 0.05


@dataclass(frozen=True, eq=False)
class Overestimate:
    """Of a weighted sum of products at z: `slope @ z + constant + |root @ z - centre|^2`."""

    slope: Floats
    constant: float
    root: sparse.csr_array
    centre: Floats


def overestimate(first: Ints, second: Ints, weight: Floats | float, point: Floats) -> Overestimate:
    x, y, size = point[first], point[second], len(point)
    # This scale lets a large flow leave a narrow tie in one step, where 1 would take hundreds.
    scale = np.maximum((x + _NEAR_ZERO) / (y + _NEAR_ZERO), 1.0)
    rows, columns = np.tile(np.arange(len(x)), 2), np.concatenate([first, second])
    entries = np.sqrt(np.concatenate([weight / scale, weight * scale])) / 2
    root = sparse.csr_array((entries, (rows, columns)), shape=(len(x), size))
    slope = np.bincount(columns, np.concatenate([weight * y, weight * x]), size).astype(float)
    return Overestimate(slope, -float(weight * x @ y), root, root @ point)


class ConvexStep:
    def __init__(self, bilinear: Bilinear) -> None:
        self._bilinear = bilinear
        self._matrix, self._limit, self._equalities = _conic_form(bilinear.linear)

    def solve(self, point: Floats, penalties: Floats, deadline: Deadline) -> tuple[Floats | None, str]:
        """The next point, if Clarabel finds one, and its word on how it ended."""
        bilinear, options = self._bilinear, self._bilinear.options
        slack = overestimate(*bilinear.must_vanish, penalties, point)
        quadratic = 2 * sparse.triu(slack.root.T @ slack.root, format="csc")
        linear = slack.slope - 2 * slack.centre @ slack.root
        linear[bilinear.worst] += 1.0

        matrices, limits = [self._matrix], [self._limit]
        inequalities = len(self._limit) - self._equalities
        cones = [clarabel.ZeroConeT(self._equalities), clarabel.NonnegativeConeT(inequalities)]
        for segment in range(options.incentives.n_segments):
            own = options.segment == segment
            paid = overestimate(bilinear.visits[own], bilinear.offers[options.offer[own]], 1.0, point)
            matrix, limit = _at_most(paid, bilinear.worst)
            matrices.append(matrix)
            limits.append(limit)
            cones.append(clarabel.SecondOrderConeT(len(limit)))

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_threads = False, deadline.left, 1
        rows = sparse.vstack(matrices, format="csc"), np.concatenate(limits)
        answer = clarabel.DefaultSolver(quadratic, linear, *rows, cones, settings).solve()
        status = str(answer.status)
        return np.maximum(answer.x, 0.0) if status in ("Solved", "AlmostSolved") else None, status


def _at_most(bound: Overestimate, variable: int) -> tuple[sparse.csr_array, Floats]:
    """|u|^2 <= t, for t the variable less the bound's linear part, is the cone |(t - 1, 2u)| <= t + 1."""
    minus_t = bound.slope.copy()
    minus_t[variable] -= 1.0
    matrix = sparse.vstack([sparse.csr_array([minus_t, minus_t]), -2 * bound.root], format="csr")
    return matrix, np.concatenate([[1 - bound.constant, -1 - bound.constant], -2 * bound.centre])


def _conic_form(program: Program) -> tuple[sparse.csr_array, Floats, int]:
    """`matrix @ z <= limit`, where that many first rows hold with equality."""
    form = MatrixForm.of(program)
    matrix = sparse.vstack([form.matrix, sparse.eye_array(program.n_variables)], format="csr")
    lower, upper = np.concatenate([form.lower, form.least]), np.concatenate([form.upper, form.most])
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    stacked = sparse.vstack([matrix[equal], matrix[above], -matrix[below]], format="csr")
    return stacked, np.concatenate([upper[equal], upper[above], -lower[below]]), int(equal.sum())
