"""The linear system I - P of a Markov chain, solved to rounding error in whichever way suits its shape.

LU factors do for most chains, and GMRES for those whose factors would fill in. On a loop that is rarely left
the pivots cancel, and state elimination takes over: whoever enters a place is sent straight on, in proportion
to its ways out. That only adds and multiplies probabilities, so none of their digits are lost.
"""

import heapq
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, gmres, splu

from bmp_core.base.arrays import Floats, Ints

LONGEST = 1e12  # expected moves between places; beyond this, LU factors have too few digits left
WIDE_BAND = 1000  # the mean jump of a move, in places, above which LU factors may be nearly dense
RESIDUAL = 1e-14  # of each equation's own terms, so that rare places are as exact as common ones
ACCURACY = 1e-10  # with which LU factors must find that every journey ends
_RESTART, _ROUNDS = 40, 6
MOST_WORK = 10_000_000  # moves that state elimination may redirect
_RAREST = 1e-100  # a rarer way out counts as this, so that squared costs still fit a float

Chances = dict[int, float]  # by place; -1 is outside the system


class System:
    """`source` and `sink` number the two ends of each move; a sink of -1 is outside the system.

    Where there are too many places to eliminate, and some journey is too long for LU, every journey ends
    after about LONGEST moves. Once the system has been solved, `truncated` says so.
    """

    def __init__(self, size: int, source: Ints, sink: Ints, chance: Floats) -> None:
        self.truncated = False
        away = source != sink
        inner = away & (sink >= 0)
        # The sum of the ways out keeps the digits that 1 - P(stay) would lose.
        entries = np.concatenate((np.bincount(source[away], chance[away], size), -chance[inner]))
        at = [np.concatenate((np.arange(size), index[inner])) for index in (source, sink)]
        self._matrix = sparse.csc_array((entries, at), shape=(size, size))
        self._moves = source[away], sink[away], chance[away]
        self._exits = np.bincount(source[sink < 0], chance[sink < 0], size).astype(float)
        jumps = source[inner] - sink[inner]
        self._triangular = bool((jumps > 0).all())
        self._iterative = not self._triangular and np.abs(jumps).mean() > WIDE_BAND

    def solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        if self._iterative:
            solution = _gmres(self._matrix.T if transposed else self._matrix, right)
            if solution is not None:
                return solution
            self._iterative = False
        return np.asarray(self._factors.solve(right, "T" if transposed else "N"))

    @cached_property
    def _factors(self) -> "SuperLU | StateElimination":
        if self._triangular:
            return _factorise(self._matrix, "NATURAL")
        ways_out, factors = self._matrix.diagonal(), None
        with suppress(RuntimeError):  # singular to the last digit
            factors = _factorise(self._matrix, "MMD_AT_PLUS_A")
            if (np.abs(factors.solve(self._exits) - 1) <= ACCURACY).all():
                return factors
        if elimination := _eliminate(len(ways_out), *self._moves):
            return elimination
        if factors and (np.abs(factors.solve(ways_out)) < LONGEST).all():
            return factors
        self.truncated = True
        return _factorise(self._matrix + sparse.diags_array(ways_out / LONGEST), "MMD_AT_PLUS_A")


def _factorise(matrix: sparse.csc_array, ordering: str) -> SuperLU:
    """An M-matrix needs no pivoting."""
    return splu(matrix, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def _gmres(matrix: sparse.sparray, right: Floats) -> Floats | None:
    """A chain with a wide band mixes fast, so GMRES converges where LU is slowest. None where it does not."""
    solution, residual, size = np.zeros_like(right), right, abs(matrix)
    scaling = sparse.diags_array(1 / matrix.diagonal())
    for _ in range(_ROUNDS):
        solution += gmres(matrix, residual, rtol=1e-12, restart=_RESTART, maxiter=1, M=scaling)[0]
        residual = right - matrix @ solution
        if (np.abs(residual) <= RESIDUAL * (size @ np.abs(solution) + np.abs(right))).all():
            return solution if (size @ np.abs(solution)).sum() < LONGEST * np.abs(right).sum() else None
    return None


@dataclass(frozen=True, eq=False)
class StateElimination:
    """In the order of elimination: a place, its chance of being left, and its moves in and out by then."""

    steps: list[tuple[int, float, Chances, Chances]]

    def solve(self, right: Floats, trans: str) -> Floats:
        values = [*right.tolist(), 0.0]
        for place, leaving, into, out in self.steps:
            values[place] /= leaving
            for other, chance in (out if trans == "T" else into).items():
                values[other] += chance * values[place]
        values[-1] = 0.0
        for place, leaving, into, out in reversed(self.steps):
            later = into if trans == "T" else out
            values[place] += sum(chance * values[other] for other, chance in later.items()) / leaving
        return np.array(values[:-1])


def _eliminate(size: int, source: Ints, sink: Ints, chances: Floats) -> StateElimination | None:
    """The places that redirect the fewest moves go first. None where that is too much work."""
    out: list[Chances] = [{} for _ in range(size)]
    entered_from: list[set[int]] = [set() for _ in range(size + 1)]

    def add(start: int, end: int, chance: float) -> None:
        if start != end:
            out[start][end] = out[start].get(end, 0.0) + chance
            entered_from[end].add(start)

    for move in zip(source.tolist(), sink.tolist(), chances.tolist(), strict=True):
        add(*move)
    queue, steps, work = [(0, place) for place in range(size)], [], 0
    while queue:
        known, place = heapq.heappop(queue)
        if (moves := len(out[place]) * len(entered_from[place])) > known:
            heapq.heappush(queue, (moves, place))
            continue
        if (work := work + moves) > MOST_WORK:
            return None
        leaving = max(sum(out[place].values()), _RAREST)
        into = {start: out[start].pop(place) for start in entered_from[place]}
        for end, chance in out[place].items():
            entered_from[end].remove(place)
            for start, entering in into.items():
                add(start, end, entering * chance / leaving)
        steps.append((place, leaving, into, out[place]))
    return StateElimination(steps)
