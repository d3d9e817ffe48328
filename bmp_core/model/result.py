"""A solution together with its verdict: the only thing that is shown or published."""

from dataclasses import dataclass, field
from typing import Any

from bmp_core.base.errors import VerificationError
from bmp_core.model.analysis import Analysis
from bmp_core.model.objective import ChoiceModel, Objective
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.model.solution import Solution, Status
from bmp_core.model.verdict import Verdict

MODEL_CAVEAT = (
    '"Optimal" and "verified" hold for the model: customers with these rewards who always take their '
    "best action. Real customers choose with noise."
)
LOGIT_CAVEAT = (
    "These figures hold for the model: customers with these rewards and this noise. Only a holdout can "
    "show what real customers do."
)


def caveat(objective: Objective) -> str:
    return LOGIT_CAVEAT if objective.kind.choice_model is ChoiceModel.LOGIT else MODEL_CAVEAT


@dataclass(frozen=True)
class Offer:
    state: str
    action: str
    amount: float
    stage: int | None = None  # from 1, for planning customers
    candidates: tuple[str, ...] | None = None  # for adaptive offers
    period: int | None = None  # from 1, where offers vary by it
    audience: str | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """Cannot be made from a verdict that failed, so whatever holds one holds verified offers."""

    problem: Problem
    solution: Solution
    verdict: Verdict
    analysis: Analysis = field(default_factory=Analysis)

    def __post_init__(self) -> None:
        if not self.verdict.passed:
            raise VerificationError(
                "\n".join(("The verifier rejected the schedule:", *self.verdict.violations))
            )

    @property
    def schedule(self) -> Schedule | Controller:
        assert self.solution.schedule is not None, "the verifier passes no solution without a schedule"
        return self.solution.schedule

    @property
    def worst_case_cost(self) -> float:
        return self.verdict.worst_case_cost

    @property
    def lower_bound(self) -> float:
        return min(self.solution.lower_bound, self.worst_case_cost)

    @property
    def objective_value(self) -> float:
        return self.problem.objective.value_of(self.verdict.figures, self.worst_case_cost)

    @property
    def objective_bound(self) -> float:
        upper = self.solution.upper_bound
        return self.lower_bound if upper is None else max(upper, self.objective_value)

    @property
    def gap(self) -> float:
        return self.solution.gap_at(self.objective_value)

    @property
    def caveat(self) -> str:
        return caveat(self.problem.objective)

    @property
    def status(self) -> Status:
        return self.solution.status_at(self.objective_value)

    @property
    def offers(self) -> list[Offer]:
        """Every offer above zero, in the user's labels."""
        return list_offers(self.problem, self.schedule)


def list_offers(problem: Problem, schedule: Schedule | Controller) -> list[Offer]:
    label = problem.mdp.label
    if isinstance(schedule, Controller):
        names = problem.segments.names
        sets = [tuple(names[segment] for segment in members) for members in schedule.candidates]
        rows = zip(schedule.row_set, schedule.row_pair, schedule.amounts.tolist(), strict=True)
        return [Offer(*label(pair), amount, candidates=sets[i]) for i, pair, amount in rows if amount > 0]
    offers = []
    for row, amounts in enumerate(schedule.amounts):
        context = context_labels(problem, row)
        offers += [Offer(*label(pair), float(amounts[pair]), **context) for pair in amounts.nonzero()[0]]
    return offers


def context_labels(problem: Problem, row: int) -> dict[str, Any]:
    """The stage, period and audience of a schedule's row, each None where offers do not vary by it."""
    audience, period = divmod(row, problem.offer_shape[1])
    return {
        "stage": row + 1 if problem.horizon > 1 else None,
        "period": period + 1 if problem.rules.by_period else None,
        "audience": problem.cohorts.audiences[audience] if problem.rules.by_audience else None,
    }
