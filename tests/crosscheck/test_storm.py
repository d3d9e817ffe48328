"""Reach probabilities and known-segment costs against the Storm model checker, on thousands of states."""

from functools import cache

import numpy as np
import pytest

from benchmarks.instances import instance
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.dispatch import solve
from bmp_core.verification.verify import verify
from tests.support.problems import make_problem

pytestmark = pytest.mark.crosscheck


@pytest.fixture
def storm():
    from benchmarks import storm  # here, so that `make test` can collect this file without stormpy

    return storm


def maze(seed, size=3000, **rules):
    """Two regions with loops, free actions and dead ends. Only risky actions lead on from the first."""
    rng, moves, half = np.random.default_rng(seed), {}, size // 2
    for state in range(size):
        low = 0 if state < half else half
        for action in "wxyz":
            near = [f"s{i}" for i in low + rng.choice(half, 2, replace=False)]
            to, chance = dict(zip(near, (0.75, 0.25), strict=True)), rng.random()
            if chance < 0.1:
                risk = rng.choice([0.125, 0.25, 0.5])
                to = {"won" if low else f"s{rng.integers(half, size)}": 1 - risk, "lost": risk}
            elif chance < 0.2:
                to = {near[0]: 0.5, "lost": 0.5}
            moves[f"s{state}", action] = (to, rng.integers(-20, 1, 2) / 4)
    return make_problem(moves, start="s0", **rules)


@cache
def problem_called(name):
    if name.startswith("maze"):
        return maze(1) if name == "maze" else maze(2, step=0.3, cap=4.6)
    return instance(name)


NAMES = ["grid 50 2", "drift 50 2", "funnel 500 2", "basket 11 2", "maze", "maze with a step and a cap"]


@pytest.mark.parametrize("name", NAMES)
def test_every_states_reach_probability_is_storms(storm, name):
    problem = problem_called(name)
    assert problem.mdp.n_states >= 2000
    expected = storm.reach_probabilities(problem.mdp)
    np.testing.assert_allclose(problem.reach.probability, expected, rtol=1e-8)


@pytest.mark.parametrize("method", ["auto", "dominant"])
@pytest.mark.parametrize("segment", [0, 1])
@pytest.mark.parametrize("name", NAMES)
def test_a_known_segment_costs_what_storm_says(storm, name, segment, method):
    problem = problem_called(name).with_segments([segment])
    expected, _ = storm.time_cheapest_cost(problem)
    solution = solve(problem, SolverSettings(method=method, time_limit=300))
    verdict = verify(problem, solution, simulate=False)
    assert verdict.passed
    assert solution.status == "optimal"
    assert solution.known_segment_bound == pytest.approx(expected, rel=2e-6)
    assert verdict.worst_case_cost == pytest.approx(expected, rel=2e-6)
    reach = storm.reach_probabilities(problem.mdp)[problem.mdp.start]
    assert verdict.outcomes[0].reach_probability == pytest.approx(reach, rel=1e-8)
