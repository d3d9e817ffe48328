"""What planners' and adaptive offers must keep to on awkward problems, for the tests and the longer run."""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from bmp_core.mdp.reachability import analyse_reach
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.problem import Style
from tests.support.awkward import awkward_problem, with_own_starts
from tests.support.histories import best_over_chance_histories
from tests.support.planners import planning_optimum, valid_behaviours
from tests.support.solving import assert_no_false_claim, verified


def awkward_planners(seed):
    """Drawn again until its joint behaviours are few enough to list."""
    for draw in itertools.count(1000 * seed):
        problem = _varied(
            awkward_problem(draw, states=3, segments=2 + (seed % 7 == 0), horizon=2 + (seed % 9 == 0)), seed
        )
        counts = (
            len(list(itertools.islice(valid_behaviours(problem, k), 16)))
            for k in range(len(problem.segments))
        )
        if 2 <= math.prod(counts) <= 100:
            break
    return problem


def awkward_adaptive(seed):
    return _varied(
        awkward_problem(seed, styles=[Style.ADAPTIVE], states=3, segments=2 + (seed % 3 == 0)), seed
    )


FAMILIES = {  # how a problem is drawn, and its optimum
    "planners": (awkward_planners, partial(planning_optimum, most_branches=30)),
    "adaptive": (awkward_adaptive, best_over_chance_histories),
}


def judge(problem, optimum, method, engine="cbc", **settings):
    """The solution, once the verifier has passed the offers and the claims are known to be true."""
    solution = verified(problem, method, engine=engine, threads=1, **settings)
    assert_no_false_claim(solution, optimum)
    return solution


def starting(problem, *counts):
    """With each segment's customers counted by the state that they start in."""
    rows = [
        (k, problem.mdp.states.index(state), n) for k, own in enumerate(counts) for state, n in own.items()
    ]
    segment, start, customers = np.array(rows).T
    cohorts = Cohorts.counted(segment, 0 * segment, start, 1.0 * customers)
    return replace(problem, segments=replace(problem.segments, cohorts=cohorts))


def _varied(problem, seed):
    if seed % 10 == 3:
        problem = replace(
            problem,
            rules=replace(problem.rules, reach_tolerance=0.03),
            reach=analyse_reach(problem.mdp, 0.03),
        )
    return with_own_starts(problem, seed) if seed % 5 == 1 else problem
