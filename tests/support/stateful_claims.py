"""What planners' and adaptive offers must keep to on awkward problems, for the tests and the longer run."""

import itertools
import math
from dataclasses import replace

from bmp_core.mdp.reachability import analyse_reach
from bmp_core.model.problem import Style
from tests.support.awkward import awkward_problem, with_own_starts
from tests.support.planners import valid_behaviours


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
            return problem


def awkward_adaptive(seed):
    return _varied(
        awkward_problem(seed, styles=[Style.ADAPTIVE], states=3, segments=2 + (seed % 3 == 0)), seed
    )


def _varied(problem, seed):
    if seed % 10 == 3:
        problem = replace(
            problem,
            rules=replace(problem.rules, reach_tolerance=0.03),
            reach=analyse_reach(problem.mdp, 0.03),
        )
    return with_own_starts(problem, seed) if seed % 5 == 1 else problem
