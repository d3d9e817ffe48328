"""A journey with chance moves, for compiled code."""

from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.mdp.reachability import steps_to
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts


class MdpArrays(NamedTuple):
    """Only outcomes in live states are kept: the rest of the probability ends the journey."""

    first_pair: Ints
    first_outcome: Ints
    outcome: Ints
    probability: Floats
    order: Ints  # the live states, nearest to a target first
    start: int


def chances_of(incentives: IncentiveCosts) -> MdpArrays:
    mdp, live = incentives.problem.mdp, incentives.problem.reach.live
    moves = mdp.transitions.multiply(live).tocsr()
    moves.eliminate_zeros()
    distance = steps_to(mdp, mdp.is_target, incentives.usable)
    order = np.argsort(distance, kind="stable")
    first_pair, first_outcome, outcome = (
        np.array(numbers, dtype=np.int64) for numbers in (mdp.first_pair, moves.indptr, moves.indices)
    )
    return MdpArrays(first_pair, first_outcome, outcome, moves.data, order[live[order]], int(mdp.start))
