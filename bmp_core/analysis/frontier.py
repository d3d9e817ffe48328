"""What each budget buys. Every point is a schedule that the verifier has passed."""

from collections.abc import Sequence
from dataclasses import replace

from bmp_core.base.faults import refusal
from bmp_core.model.analysis import FrontierPoint
from bmp_core.model.objective import ChoiceModel, ObjectiveKind
from bmp_core.model.problem import Problem
from bmp_core.model.result import Result
from bmp_core.model.settings import SolverSettings
from bmp_core.verification.verify import verify

_MOST_WORK = 2e7  # segments x moves x periods, beyond which a run's few seconds would trace a poor curve
_RUN_SETTINGS = SolverSettings(time_limit=10, threads=1, gap=1e-3)


def frontier(
    problem: Problem, settings: SolverSettings, budgets: Sequence[float] = ()
) -> tuple[FrontierPoint, ...]:
    """By default from no budget to where more money buys next to nothing."""
    from bmp_core.solvers.logit.frontier import trace_frontier

    if problem.choice_model is not ChoiceModel.LOGIT:
        cause = 'a frontier is for customers who choose with noise: set it to "profit", "budget" or "assured"'
        raise refusal("objective.kind", cause)
    points = []
    for point in trace_frontier(problem, settings, sorted(set(budgets)) or None):
        objective = replace(
            problem.objective, kind=ObjectiveKind.BUDGET, budget=point.budget, conversion=None
        )
        within = replace(problem, objective=objective)
        result = Result(within, point.solution, verify(within, point.solution, simulate=False))
        assert result.verdict.figures is not None
        points.append(FrontierPoint(point.budget, result.verdict.figures, result.objective_bound))
    return tuple(points)


def frontier_of_run(problem: Problem) -> tuple[FrontierPoint, ...]:
    """The one that is published beside a run's offers; empty for a large problem."""
    work = len(problem.segments) * problem.mdp.transitions.nnz
    return () if work * problem.objective.periods > _MOST_WORK else frontier(problem, _RUN_SETTINGS)
