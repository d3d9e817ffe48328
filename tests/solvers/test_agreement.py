"""Every method on the same seeded problems, against plain enumeration and the verifier."""

import math

import pytest

from bmp_core.model.settings import CcpSettings, Method
from bmp_core.solvers.paper.dominant import dominant_segment
from tests.support.exact import exact_optimum
from tests.support.problems import random_problem
from tests.support.solving import assert_brackets, assert_no_false_claim, assert_proven, verified

EXACT = (Method.AUTO, Method.MILP, Method.BIGM)
CAPPED = 13  # the seed whose caps allow valid offers, but no conservative ones


def contested_problem(seed):
    """Most draws are settled by the first bound. Keep one where the segments get in each other's way."""
    for draw in range(1000 * seed, 1000 * (seed + 1)):
        problem = random_problem(draw, chance=seed % 2 == 1)
        if verified(problem, "conservative").status in ("feasible", "unknown"):
            return problem
    raise AssertionError("every draw was settled at once")


@pytest.mark.parametrize("seed", range(24))
def test_exact_methods_equal_enumeration_and_no_method_goes_below_it(seed):
    problem = contested_problem(seed) if seed < 20 else random_problem(seed, segments=1)
    optimum = exact_optimum(problem)
    for method in Method:
        if method is Method.DOMINANT and dominant_segment(problem) is None:
            continue
        limit = 0.2 if method is Method.SEARCH else 60  # a search with no proof goes on to its limit
        solution = verified(problem, method, time_limit=limit, ccp=CcpSettings(starts=1, max_iterations=15))
        capped = (seed, method) == (CAPPED, Method.CONSERVATIVE)
        (assert_no_false_claim if capped else assert_brackets)(solution, optimum)
        assert method is Method.AUTO or solution.method == method
        if method in EXACT:
            assert_proven(solution, optimum)
        elif math.isinf(optimum):
            assert solution.schedule is None
