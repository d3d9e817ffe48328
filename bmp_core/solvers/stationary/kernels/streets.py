"""A journey with certain moves, for compiled code."""

from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.mdp.process import Mdp
from bmp_core.solvers.shared.incentive_costs import CertainMoves
from bmp_core.solvers.shared.shortest_paths import ShortestPaths


class GraphArrays(NamedTuple):
    first_pair: Ints
    pair_state: Ints
    successor: Ints
    repeats: Floats
    to_go: Floats  # segments x (states and the end): the least cost from there, for a segment alone
    start: int
    end: int


def streets_of(mdp: Mdp, moves: CertainMoves, alone: list[ShortestPaths]) -> GraphArrays:
    first_pair, pair_state, successor = (
        np.array(numbers, dtype=np.int64) for numbers in (mdp.first_pair, mdp.pair_state, moves.successor)
    )
    to_go = np.array([np.append(routes.cost, 0.0) for routes in alone])
    return GraphArrays(first_pair, pair_state, successor, moves.repeats, to_go, int(mdp.start), mdp.n_states)
