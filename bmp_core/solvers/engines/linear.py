"""Linear programs in this process, with a bound that is proven rather than taken from the engine.

For `min c x` with `lower <= A x <= upper` and `least <= x <= most`, any multipliers y give the bound

    c x = y A x + (c - y A) x >= min over the rows' ranges of y A x + min over the box of (c - y A) x.

HiGHS proposes y, and the sum is worked out here (Neumaier and Shcherbina, Safe bounds in linear and
mixed-integer linear programming, 2004). With c = 0, a positive bound proves that there is no solution.
Where the engine's answer does not check out, a small program is solved again in exact fractions.
"""

import math
from fractions import Fraction
from itertools import pairwise

import highspy
import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.engines.program import MatrixForm, Program

_ROUNDING = 1e-13  # a sum that is this small beside its terms counts as 0
_MET = 1e-8  # how near, relatively, the proven bound must come to the engine's objective
_EXACT_UP_TO = 2_000  # entries
_CONSTANT = -1

_Form = dict[int, Fraction]  # an affine form: its coefficients by variable, and its `_CONSTANT`


def solve_linear(program: Program, deadline: Deadline) -> tuple[Floats | None, float]:
    """A solution, if one was found, and a true lower bound, which is infinite where there is none.

    Costs must not be negative, and every variable needs a lower limit.
    """
    form, costs = MatrixForm.of(program), np.bincount(*program.objective, program.n_variables).astype(float)
    highs = _run(form, costs, np.zeros(0, np.int64), deadline)
    values, bound = None, -math.inf
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        if _dual_bound(form, 0 * costs, np.array(highs.getDualRay()[2])) > 0:
            return None, math.inf
    elif highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        solution = highs.getSolution()
        values = np.clip(solution.col_value, form.least, form.most)
        bound = max(_dual_bound(form, costs, np.array(solution.row_dual)), float(costs @ form.least))
        if bound >= costs @ values * (1 - _MET) and _satisfies(form, values):
            return values, bound
    if program.n_entries > _EXACT_UP_TO:
        return values, bound
    return _dual_simplex(form, costs, deadline)


def propose_integers(program: Program, integers: Ints, deadline: Deadline) -> Floats | None:
    """The engine's best solution in which these variables are whole. Nothing about it is proven."""
    costs = np.bincount(*program.objective, program.n_variables).astype(float)
    solution = _run(MatrixForm.of(program), costs, integers, deadline).getSolution()
    return np.array(solution.col_value) if solution.value_valid else None


def _run(form: MatrixForm, costs: Floats, integers: Ints, deadline: Deadline) -> highspy.Highs:
    """Not through Pyomo, as there are thousands, nor SciPy, whose HiGHS can print to standard output."""
    highs, matrix = highspy.Highs(), form.matrix
    options = {"output_flag": False, "time_limit": deadline.left, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}
    for option, value in options.items():
        highs.setOptionValue(option, value)
    entries = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    if highspy.HighsStatus.kError not in (
        highs.addVars(len(costs), form.least, form.most),
        highs.addRows(len(form.lower), form.lower, form.upper, *entries),
    ):
        highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
        highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))
        highs.run()
    return highs


def _dual_bound(form: MatrixForm, costs: Floats, duals: Floats) -> float:
    sides = np.where(duals > 0, form.lower, form.upper)
    duals = np.where(np.isfinite(sides) & (abs(duals) > _ROUNDING * abs(duals).max()), duals, 0.0)
    reduced = costs - duals @ form.matrix
    counts = abs(reduced) > _ROUNDING * (costs + abs(duals) @ abs(form.matrix))
    limits = np.where(reduced > 0, form.least, form.most)
    terms = np.append(duals[duals != 0] * sides[duals != 0], reduced[counts] * limits[counts])
    return float(terms.sum() - _ROUNDING * abs(terms).sum())


def _satisfies(form: MatrixForm, values: Floats) -> bool:
    sums, error = form.matrix @ values, _ROUNDING * (abs(form.matrix) @ abs(values) + 1)
    return bool(((sums >= form.lower - error) & (sums <= form.upper + error)).all())


def _dual_simplex(form: MatrixForm, costs: Floats, deadline: Deadline) -> tuple[Floats | None, float]:
    """With Bland's rule. It starts at `least`, and the objective is a lower bound after every pivot."""
    least, matrix = list(map(Fraction, form.least.tolist())), form.matrix

    def affine(columns: Ints, coefficients: Floats, side: float) -> _Form:
        terms = dict(zip(columns.tolist(), map(Fraction, coefficients.tolist()), strict=True))
        return terms | {_CONSTANT: sum((a * least[j] for j, a in terms.items()), -Fraction(side))}

    rows = [(matrix.indices[i:j], matrix.data[i:j]) for i, j in pairwise(matrix.indptr)]
    rows += [(np.array([j]), np.ones(1)) for j in range(len(least))]
    slacks = [
        affine(columns, sign * coefficients, sign * side)
        for sign, sides in ((1, form.lower), (-1, np.append(form.upper, form.most)))
        for (columns, coefficients), side in zip(rows, sides, strict=False)
        if math.isfinite(side)
    ]
    basic, objective = dict(enumerate(slacks, len(least))), affine(np.arange(len(least)), costs, 0.0)
    while (leaving := min((i for i, row in basic.items() if row[_CONSTANT] < 0), default=None)) is not None:
        if deadline.passed:
            return None, float(objective[_CONSTANT])
        row = basic.pop(leaving)
        ratios = [(objective.get(j, 0) / a, j) for j, a in row.items() if a > 0]
        if not ratios:
            return None, math.inf
        pivot = row.pop(entering := min(ratios)[1])
        solved = {j: -a / pivot for j, a in row.items()} | {leaving: 1 / pivot}
        for other in (objective, *basic.values()):
            if factor := other.pop(entering, None):
                for j, a in solved.items():
                    other[j] = other.get(j, 0) + factor * a
        basic[entering] = solved
    values = [low + basic[j][_CONSTANT] if j in basic else low for j, low in enumerate(least)]
    return np.array(values, dtype=float), float(objective[_CONSTANT])
