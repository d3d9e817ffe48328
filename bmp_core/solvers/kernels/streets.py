"""A journey with certain moves, for compiled code."""

from typing import NamedTuple

import numpy as np

from bmp_core.model.arrays import Floats, Ints
from bmp_core.model.mdp import Mdp
from bmp_core.solvers.routes import Routes
from bmp_core.solvers.terrain import CertainMoves


class Streets(NamedTuple):
    first_pair: Ints
    pair_state: Ints
    successor: Ints
    repeats: Floats
    to_go: Floats  # segments x (states and the end): the least cost from there, for a segment alone
    start: int
    end: int


def streets_of(mdp: Mdp, moves: CertainMoves, alone: list[Routes]) -> Streets:
    first_pair, pair_state, successor = (
        np.array(numbers, dtype=np.int64) for numbers in (mdp.first_pair, mdp.pair_state, moves.successor)
    )
    to_go = np.array([np.append(routes.cost, 0.0) for routes in alone])
    return Streets(first_pair, pair_state, successor, moves.repeats, to_go, int(mdp.start), mdp.n_states)
