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


@dataclass(frozen=True)
class Iteration:
    """One step of a solve, kept so that its course can be read later."""

    seconds: float
    step: str
    cost: float  # infinite until a schedule is valid
    lower_bound: float
    detail: str = ""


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

    @property
    def status(self) -> Status:
        return self.status_at(self.cost)

    def status_at(self, cost: float) -> Status:
        """The status that the bound proves for this cost."""
        if self.schedule is None:
            return Status.INFEASIBLE if math.isinf(self.lower_bound) else Status.UNKNOWN
        proven = relative_gap(cost, self.lower_bound) <= PROOF_TOLERANCE
        return Status.OPTIMAL if proven else Status.FEASIBLE
