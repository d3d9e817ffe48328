"""Small seeded problems against a grid search: no answer is worse than it, and no bound is below it."""

import numpy as np
import pytest

from tests.support.noisy import (
    KINDS,
    awkward_problem,
    grid_search,
    random_decision,
    random_journey,
    random_search,
    solved,
)

PROVEN = {
    "shared": lambda seed, kind: random_journey(seed, kind),
    "shared on a grid": lambda seed, kind: random_journey(seed, kind, step=0.5),
    "one segment by period": lambda seed, kind: random_journey(seed, kind, segments=1, by_period=True),
    "by period on a grid": lambda seed, kind: random_journey(
        seed, kind, segments=1, by_period=True, step=0.25
    ),
    "a trial": lambda seed, kind: random_decision(seed, kind, trial=True),
    "a trial on a grid": lambda seed, kind: random_decision(seed, kind, trial=True, step=0.5),
    "mixed audiences": lambda seed, kind: random_decision(seed, kind, segments=3),
    "mixed audiences on a grid": lambda seed, kind: random_decision(seed, kind, segments=3, step=0.5),
}


def assert_no_worse_than_a_grid(problem, solution):
    best, complete = grid_search(problem, most=6000)
    sign = 1 if problem.objective.kind.maximised else -1
    assert sign * solution.objective_bound >= best - 1e-9
    assert sign * solution.objective_value >= best - 1e-6 * abs(best)
    if complete:
        assert sign * solution.objective_value == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", PROVEN)
def test_small_problems_are_proven(family, kind):
    for seed in (0, 1, 5):
        problem = PROVEN[family](seed, kind)
        solution = solved(problem)
        assert solution.status in ("optimal", "infeasible")
        assert_no_worse_than_a_grid(problem, solution)


@pytest.mark.parametrize("kind", KINDS)
def test_awkward_problems_beat_random_offers_and_keep_a_true_bound(kind):
    for seed in (0, 1, 2, 3, 5, 6):
        problem = awkward_problem(seed, kind)
        solution, best = solved(problem, gap=0.02), random_search(problem, np.random.default_rng(seed))
        sign = 1 if problem.objective.kind.maximised else -1
        assert sign * solution.objective_bound >= best - 1e-9
        assert sign * solution.objective_value >= best - 0.021 * abs(best)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("step", "trial"), [(None, False), (0.25, True)])
def test_hundreds_of_audiences_are_proven(kind, step, trial):
    assert solved(random_decision(0, kind, audiences=200, step=step, trial=trial)).status == "optimal"
