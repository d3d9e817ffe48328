"""What the seller offers: a fixed schedule, or a controller that follows the customer."""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Schedule:
    """The offer for every pair in each stage of the customer's plan. A myopic customer has one stage.

    Stages count from 0 here, and from 1 wherever a user sees them. For logit customers the rows are
    audiences and periods instead: `amounts.reshape(problem.offer_shape)` tells them apart.
    """

    amounts: Floats  # stages x pairs


def no_offers(problem: Problem) -> Schedule:
    audiences, periods, pairs = problem.offer_shape
    return Schedule(np.zeros((problem.horizon * audiences * periods, pairs)))


@dataclass(frozen=True, eq=False)
class Controller:
    """Adaptive offers. Its memory is a set of candidates: the segments that fit the choices so far.

    Every customer starts with set 0. A customer who acts as no candidate would gets the empty set,
    and keeps it. Each (set, live state) that can arise has one row for each of the state's actions,
    and rows are sorted by set, then pair.
    """

    candidates: tuple[tuple[int, ...], ...]  # the sets, as sorted segment numbers
    row_set: Ints
    row_pair: Ints
    amounts: Floats
    next_set: Ints  # the candidates once this row's action has been seen
