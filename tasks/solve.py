"""The third stage: the search for offers, which fails if it ends with none."""

from bmp_core.model.problem import Problem
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.pipeline import require_schedule
from bmp_core.solvers import dispatch
from tasks.stage import stage


@stage()
def solve(problem: Problem, settings: SolverSettings) -> Solution:
    return require_schedule(dispatch.solve(problem, settings))
