"""A journey with chance moves, for compiled code."""

from typing import NamedTuple

import numpy as np

from bmp_core.model.arrays import Floats, Ints
from bmp_core.model.reachability import steps_to
from bmp_core.solvers.terrain import Terrain


class Chances(NamedTuple):
    """Only outcomes in live states are kept: the rest of the probability ends the journey."""

    first_pair: Ints
    first_outcome: Ints
    outcome: Ints
    probability: Floats
    order: Ints  # the live states, nearest to a target first
    start: int


def chances_of(terrain: Terrain) -> Chances:
    mdp, live = terrain.problem.mdp, terrain.problem.reach.live
    moves = mdp.transitions.multiply(live).tocsr()
    moves.eliminate_zeros()
    distance = steps_to(mdp, mdp.is_target, terrain.usable)
    order = np.argsort(distance, kind="stable")
    first_pair, first_outcome, outcome = (
        np.array(numbers, dtype=np.int64) for numbers in (mdp.first_pair, moves.indptr, moves.indices)
    )
    return Chances(first_pair, first_outcome, outcome, moves.data, order[live[order]], int(mdp.start))
