"""Someone else's offers, scored under hostile ties and set beside ours."""

import math
from dataclasses import dataclass

from bmp_core.analysis.offer_table import OfferTable
from bmp_core.base.errors import SolverError
from bmp_core.model.problem import Problem
from bmp_core.model.result import Result
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.model.verdict import Verdict
from bmp_core.solvers.dispatch import solve
from bmp_core.verification.verify import score, verify


@dataclass(frozen=True, eq=False)
class Check:
    offers: OfferTable
    problem: Problem
    schedule: Schedule | Controller
    verdict: Verdict
    solution: Solution  # ours
    ours: Result | None  # None where the solver found no offers

    @property
    def status(self) -> str:
        return "valid" if self.verdict.passed else "invalid"


def check_offers(problem: Problem, offers: OfferTable, settings: SolverSettings) -> Check:
    """The offers must move every segment that ours move."""
    try:
        solution = solve(problem, settings)
    except SolverError as error:  # the score needs no solver
        solution = Solution(settings.method, None, math.inf, 0.0, str(error))
    ours = Result(problem, solution, verify(problem, solution)) if solution.schedule else None
    served = tuple(k for k in range(len(problem.segments)) if k not in solution.left_out)
    schedule = offers.schedule(problem, served)
    verdict = score(problem, schedule, left_out=solution.left_out)
    return Check(offers, problem, schedule, verdict, solution, ours)
