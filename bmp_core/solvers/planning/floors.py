"""The least that each segment can be paid from each place on, even if the seller knew it.

It is paid all its regrets, and once in each plan the margin: at the first action that it would not take
for nothing. So the shortest path runs over two copies of the places, before and after that action.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bmp_core.model.arrays import Floats
from bmp_core.solvers.clock import Deadline
from bmp_core.solvers.planning.stages import Stages, layered
from bmp_core.solvers.routes import cheapest_routes
from bmp_core.solvers.terrain import Terrain


@dataclass(frozen=True, eq=False)
class Floors:
    """Segments x places; infinite where the journey cannot be ended."""

    in_all: Floats
    beyond_surplus: Floats  # what comes on top of the place's own surplus


def find_floors(stages: Stages, deadline: Deadline) -> Floors:
    """A segment for which there was no time has floors of 0."""
    shape = (stages.terrain.n_segments, stages.mdp.n_states)
    floors = Floors(np.zeros(shape), np.zeros(shape))
    for segment in range(shape[0]):
        if deadline.passed:
            break
        terrain = _before_and_after(stages, segment)
        routes = cheapest_routes(terrain, terrain.prices[0], deadline)
        if routes.cheapest:
            floors.in_all[segment], floors.beyond_surplus[segment] = routes.cost.reshape(2, -1)
    return floors


def _before_and_after(stages: Stages, segment: int) -> Terrain:
    regrets = np.where(np.isfinite(stages.terrain.prices[segment]), stages.regrets[segment], np.inf)
    asking, last = regrets + stages.needs[segment], stages.stage == stages.problem.horizon - 1
    blocks = [
        [sparse.diags_array(1.0 * rows) @ stages.mdp.transitions for rows in (to_before, ~to_before)]
        for to_before in (last | (asking == 0), last)
    ]
    problem = layered(stages.terrain.problem, sparse.block_array(blocks, format="csr"))
    return Terrain(problem, np.concatenate([asking, regrets])[None, :])
