"""An incumbent, for tests of the steps that work on one."""

from bmp_core.base.deadline import Deadline
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent


def incumbent_for(problem):
    """It has no policy yet, so no cost caps the bound that a step reports."""
    incumbent = Incumbent(IncentiveCosts.of(problem), SolverSettings(), Deadline.after(600))
    incumbent.bound_by_known_segments()
    return incumbent


def finish(incumbent, search):
    for _ in search:
        if incumbent.done:
            return
