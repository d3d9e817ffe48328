"""Clarabel looks at the clock only between factorisations, so one of them must fit in the time limit."""

import numpy as np
from scipy.sparse import csgraph

from bmp_core.base.deadline import Deadline
from bmp_core.mdp.graph import state_graph
from bmp_core.solvers.shared.incentive_constraints import program_entries
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts

_MOST_ENTRIES = 5_000_000
_SECONDS_PER_ENTRY = 3e-6  # to set a step up
_SECONDS_PER_OPERATION = 1e-9


def why_too_large(incentives: IncentiveCosts, deadline: Deadline) -> str | None:
    if (entries := program_entries(incentives)) > _MOST_ENTRIES:
        return f"each convex step would have about {entries:,} entries, too many to hold; use auto"
    seconds = entries * _SECONDS_PER_ENTRY + _operations(incentives) * _SECONDS_PER_OPERATION
    if seconds > 1.0 + 0.1 * deadline.left:
        return "a convex step of this size could not be stopped within the time limit; raise it, or use auto"
    return None


def _operations(incentives: IncentiveCosts) -> float:
    """What it takes to factorise the journey as a band matrix, with a block of segments for each state."""
    graph = state_graph(incentives.problem.mdp, np.flatnonzero(incentives.usable))
    live = np.flatnonzero(incentives.problem.reach.live)
    links = (graph + graph.T)[live][:, live]
    position = np.argsort(csgraph.reverse_cuthill_mckee(links, symmetric_mode=True))
    source, goal = links.nonzero()
    width = np.ones(len(live))
    np.maximum.at(width, source, position[source] - position[goal])
    return float(width @ width) * incentives.n_segments**3
