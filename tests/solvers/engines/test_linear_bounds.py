import math

import numpy as np
import pytest

from bmp_core.base.deadline import Deadline
from bmp_core.solvers.engines import linear
from bmp_core.solvers.engines.program import MatrixForm, Program


def covering(rare, most=math.inf):
    """Minimise x + 2 rare y, where x + rare y >= 3 and x <= 1. The optimum is 5, whatever `rare` is."""
    program = Program()
    both = program.add_variables("amounts", 2, upper=[1, most])
    program.require("cover", 1, (0, both, [1, rare]), lower=3)
    program.minimise(both, [1, 2 * rare])
    return program


def solved(program):
    return linear.solve_linear(program, Deadline.after(60))


@pytest.mark.parametrize("rare", [1, 1e-6, 1e-15])
def test_the_optimum_is_proven_also_where_the_engine_drops_a_coefficient(rare):
    values, bound = solved(covering(rare))
    assert [*values, bound] == pytest.approx([1, 2 / rare, 5])


@pytest.mark.parametrize("short", [0.5, 1e-10])
def test_it_is_infeasible_also_within_the_engines_tolerance(short):
    assert solved(covering(1, most=2 - short)) == (None, math.inf)


def test_a_wrong_infeasible_is_not_repeated_for_a_program_too_large_for_fractions(monkeypatch):
    monkeypatch.setattr(linear, "_EXACT_UP_TO", 0)
    assert solved(covering(1e-15))[1] <= 5
    assert solved(covering(1, most=1))[1] == math.inf
    assert solved(covering(1))[1] == pytest.approx(5)


def test_no_multipliers_give_a_bound_above_the_optimum():
    form, costs = MatrixForm.of(covering(0.5, most=10)), np.array([1.0, 1.0])
    bounds = [linear._dual_bound(form, costs, np.array([dual])) for dual in np.linspace(-3, 5, 33)]
    assert 5 - 1e-9 < max(bounds) <= 5
