"""What a solver claims. The verifier takes none of it on trust."""

import math
from dataclasses import dataclass
from enum import StrEnum

from bmp_core.model.schedule import Controller, Schedule

PROOF_TOLERANCE = 1e-6  # how near, relatively, a bound must come to a cost to prove it


class Status(StrEnum):
    OPTIMAL = "optimal"  # valid, and the bound meets the cost
    FEASIBLE = "feasible"  # valid
    INFEASIBLE = "infeasible"  # proven: no valid offers exist
    UNKNOWN = "unknown"  # no valid offers were found, and no proof that there are none


def relative_gap(cost: float, bound: float) -> float:
    """The largest share of the cost that better offers could save."""
    if math.isinf(cost):
        return 0.0 if math.isinf(bound) else 1.0
    return max(0.0, 1 - bound / cost) if cost > 1e-12 else 0.0


def shortfall(value: float, upper_bound: float) -> float:
    """The gap of a maximum: the share of its bound that a value falls short by."""
    if math.isinf(upper_bound):
        return 1.0
    return (upper_bound - value) / max(abs(upper_bound), abs(value)) if upper_bound > value else 0.0


@dataclass(frozen=True, eq=False)
class Alternative:
    """Simpler offers that the solver tried, and that its answer is no worse than where they are valid."""

    name: str  # flat_discount or worst_case
    schedule: Schedule
    amount: float  # the flat discount itself, or the worst-case offers' margin


@dataclass(frozen=True)
class Iteration:
    """One step of a solve, kept so that its course can be read later."""

    seconds: float
    step: str
    cost: float  # infinite until a schedule is valid
    lower_bound: float
    detail: str = ""
    value: float | None = None  # as in `Solution`
    upper_bound: float | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    method: str
    schedule: Schedule | Controller | None
    cost: float  # the dearest segment's expected payment; infinite with no schedule
    lower_bound: float  # true for the style that was asked for; infinite where no valid offers exist
    message: str = ""  # why there is no schedule, or no proof
    seconds: float = 0.0
    known_segment_bound: float = 0.0
    conservative_cost: float | None = None  # None where the caps allow no such schedule
    margin_cost: float | None = None  # at most this much of the cost is due to the margin
    left_out: tuple[int, ...] = ()  # segments given up; `cost` covers the others only
    iterations: tuple[Iteration, ...] = ()
    value: float | None = None  # of an objective that is maximised; the others minimise `cost`
    upper_bound: float | None = None  # on `value`
    alternatives: tuple[Alternative, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def objective_value(self) -> float:
        return self.cost if self.value is None else self.value

    @property
    def objective_bound(self) -> float:
        return self.lower_bound if self.upper_bound is None else self.upper_bound

    @property
    def status(self) -> Status:
        return self.status_at(self.objective_value)

    def gap_at(self, value: float) -> float:
        """How far the bound is from proving this value of the objective."""
        if self.upper_bound is None:
            return relative_gap(value, self.lower_bound)
        return shortfall(value, self.upper_bound)

    def status_at(self, value: float) -> Status:
        """The status that the bound proves for this value of the objective."""
        if self.schedule is None:
            return Status.INFEASIBLE if math.isinf(self.lower_bound) else Status.UNKNOWN
        return Status.OPTIMAL if self.gap_at(value) <= PROOF_TOLERANCE else Status.FEASIBLE
