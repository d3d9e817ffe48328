"""The least that each segment can be paid from each place on, even if the seller knew it.

It is paid all its regrets, and once in each plan the margin: at the first action that it would not take
for nothing. So the shortest path runs over two copies of the places, before and after that action.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.planning.stages import Stages, layered
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.shortest_paths import shortest_paths


@dataclass(frozen=True, eq=False)
class LowerBounds:
    """Segments x places; infinite where the journey cannot be ended."""

    in_all: Floats
    beyond_surplus: Floats  # what comes on top of the place's own surplus


def find_floors(stages: Stages, deadline: Deadline) -> LowerBounds:
    """A segment for which there was no time has floors of 0."""
    shape = (stages.incentives.n_segments, stages.mdp.n_states)
    floors = LowerBounds(np.zeros(shape), np.zeros(shape))
    for segment in range(shape[0]):
        if deadline.passed:
            break
        incentives = _before_and_after(stages, segment)
        routes = shortest_paths(incentives, incentives.prices[0], deadline)
        if routes.cheapest:
            floors.in_all[segment], floors.beyond_surplus[segment] = routes.cost.reshape(2, -1)
    return floors


def _before_and_after(stages: Stages, segment: int) -> IncentiveCosts:
    regrets = np.where(np.isfinite(stages.incentives.prices[segment]), stages.regrets[segment], np.inf)
    asking, last = regrets + stages.needs[segment], stages.stage == stages.problem.horizon - 1
    blocks = [
        [sparse.diags_array(1.0 * rows) @ stages.mdp.transitions for rows in (to_before, ~to_before)]
        for to_before in (last | (asking == 0), last)
    ]
    problem = layered(stages.incentives.problem, sparse.block_array(blocks, format="csr"))
    return IncentiveCosts(problem, np.concatenate([asking, regrets])[None, :])
