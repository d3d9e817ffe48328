"""A solution together with its verdict: the only thing that is shown or published."""

from dataclasses import dataclass, field

from bmp_core.model.analysis import Analysis
from bmp_core.model.errors import VerificationError
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.model.solution import Solution, Status, relative_gap
from bmp_core.model.verdict import Verdict

MODEL_CAVEAT = (
    '"Optimal" and "verified" hold for the model: customers with these rewards who always take their '
    "best action. Real customers choose with noise."
)


@dataclass(frozen=True)
class Offer:
    state: str
    action: str
    amount: float
    stage: int | None = None  # from 1, for planning customers
    candidates: tuple[str, ...] | None = None  # for adaptive offers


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
    def gap(self) -> float:
        return relative_gap(self.worst_case_cost, self.lower_bound)

    @property
    def status(self) -> Status:
        return self.solution.status_at(self.worst_case_cost)

    @property
    def offers(self) -> list[Offer]:
        """Every offer above zero, in the user's labels."""
        schedule, label = self.schedule, self.problem.mdp.label
        if isinstance(schedule, Controller):
            names = self.problem.segments.names
            sets = [tuple(names[segment] for segment in members) for members in schedule.candidates]
            rows = zip(schedule.row_set, schedule.row_pair, schedule.amounts.tolist(), strict=True)
            return [Offer(*label(pair), amount, candidates=sets[i]) for i, pair, amount in rows if amount > 0]
        staged = self.problem.horizon > 1
        return [
            Offer(*label(pair), float(schedule.amounts[stage, pair]), int(stage) + 1 if staged else None)
            for stage, pair in zip(*schedule.amounts.nonzero(), strict=True)
        ]
