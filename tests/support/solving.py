"""Solving with a verdict, so that no test of a method accepts offers that the verifier would not."""

import math

import pytest

from benchmarks.instances import load_problem
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.dispatch import solve
from bmp_core.verification.verify import verify
from tests.support.problems import shared_case


def verified(problem, method="auto", *, simulate=False, **settings):
    solution = solve(problem, SolverSettings(method=method, **settings))
    if solution.schedule is not None:
        assert verify(problem, solution, simulate=simulate).violations == ()
    return solution


def shared_problem(name):
    return load_problem(shared_case(name))


def assert_proven(solution, optimum):
    assert solution.status == ("optimal" if math.isfinite(optimum) else "infeasible")
    assert solution.cost == pytest.approx(optimum, rel=1e-6, abs=1e-12)


def assert_no_false_claim(solution, optimum):
    """The bound is true, and the cost is no lower than is possible. Finding nothing passes."""
    assert solution.lower_bound <= optimum * (1 + 1e-6) + 1e-12
    assert solution.cost >= optimum * (1 - 1e-6) - 1e-12


def assert_brackets(solution, optimum):
    """No false claim, and where valid offers exist, some were found and their cost is bounded."""
    assert_no_false_claim(solution, optimum)
    if math.isfinite(optimum):
        assert solution.schedule is not None, "valid offers exist, and none were found"
        assert solution.lower_bound >= solution.known_segment_bound * (1 - 1e-6)
