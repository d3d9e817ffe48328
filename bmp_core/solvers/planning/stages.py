"""The former names of `unrolling`."""

from bmp_core.solvers.planning.unrolling import Unrolled as Stages
from bmp_core.solvers.planning.unrolling import action_values

__all__ = ["Stages", "action_values"]
