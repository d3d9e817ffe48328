"""The linear system I - P of a chain, solved to rounding error in whichever way suits its shape."""

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, gmres, splu

from bmp_core.base.arrays import Floats, Ints
from bmp_core.verification.removal import Removal, remove_places

LONGEST = 1e12  # expected moves between places; beyond this, LU factors have too few digits left
TANGLED = 1000  # the mean jump of a move, in places, above which LU factors may be nearly dense
RESIDUAL = 1e-14  # of each equation's own terms, so that rare places are as exact as common ones
ACCURACY = 1e-10  # with which LU factors must find that every journey ends
_RESTART, _ROUNDS = 40, 6


class System:
    """`source` and `sink` number the two ends of each move; a sink of -1 is outside the system.

    Slow loops are solved by removing places. Where there are too many for that, and some journey is too long
    for LU, every journey ends after about LONGEST moves, and once it has been solved `cut_short` says so.
    """

    def __init__(self, size: int, source: Ints, sink: Ints, chance: Floats) -> None:
        self.cut_short = False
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
        self._tangled = not self._triangular and np.abs(jumps).mean() > TANGLED

    def solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        if self._tangled:
            solution = _iterate(self._matrix.T if transposed else self._matrix, right)
            if solution is not None:
                return solution
            self._tangled = False
        direct: Floats = self._factors.solve(right, "T" if transposed else "N")
        return direct

    @cached_property
    def _factors(self) -> SuperLU | Removal:
        if self._triangular:
            return _factorise(self._matrix, "NATURAL")
        ways_out, factors = self._matrix.diagonal(), None
        with suppress(RuntimeError):  # singular to the last digit
            factors = _factorise(self._matrix, "MMD_AT_PLUS_A")
            if (np.abs(factors.solve(self._exits) - 1) <= ACCURACY).all():
                return factors
        if removal := remove_places(len(ways_out), *self._moves):
            return removal
        if factors and (np.abs(factors.solve(ways_out)) < LONGEST).all():
            return factors
        self.cut_short = True
        return _factorise(self._matrix + sparse.diags_array(ways_out / LONGEST), "MMD_AT_PLUS_A")


def _factorise(matrix: sparse.csc_array, ordering: str) -> SuperLU:
    """An M-matrix needs no pivoting."""
    return splu(matrix, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def _iterate(matrix: sparse.sparray, right: Floats) -> Floats | None:
    """A tangled chain mixes fast, so GMRES converges where LU is slowest. None where it does not."""
    solution, residual, size = np.zeros_like(right), right, abs(matrix)
    scaling = sparse.diags_array(1 / matrix.diagonal())
    for _ in range(_ROUNDS):
        solution += gmres(matrix, residual, rtol=1e-12, restart=_RESTART, maxiter=1, M=scaling)[0]
        residual = right - matrix @ solution
        if (np.abs(residual) <= RESIDUAL * (size @ np.abs(solution) + np.abs(right))).all():
            return solution if (size @ np.abs(solution)).sum() < LONGEST * np.abs(right).sum() else None
    return None
