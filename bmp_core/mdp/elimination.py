"""Solves (I - Q) x = b for a substochastic Q, however rarely its chain is left.

Gaussian elimination finds a pivot as 1 - (the chance of coming back), which loses every digit on a slow
loop. Grassmann, Taksar and Heyman (1985) take the sum of the ways out instead. Nothing is then subtracted,
so for b >= 0 every entry of x is right to rounding. SuperLU is much quicker on a large chain, and is used
where it passes a test: the chances of leaving the chain at all must come out as 1.
"""

from contextlib import suppress
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrs
from scipy.sparse.linalg import splu

from bmp_core.base.arrays import Floats, Ints

_SMALL = 24  # states; up to here, elimination is quicker than setting up a sparse matrix
_ACCURACY = 1e-10
_LEAST_PIVOT = 1e-150  # stands for any rarer way out, so that nothing overflows


class Factors(Protocol):
    def solve(self, rhs: Floats, trans: str = "N") -> Floats: ...


def factorise(source: Ints, sink: Ints, chance: Floats, exits: Floats) -> Factors:
    """Q has these entries, none on its diagonal, and `exits` is what each of its rows lacks of 1."""
    size = len(exits)
    if size <= _SMALL:
        moves = np.bincount(source * size + sink, chance, size * size).reshape(size, size)
        return _DenseElimination(moves.astype(float), exits)
    moves = sparse.csc_array((chance, (source, sink)), shape=(size, size))
    with suppress(RuntimeError):  # singular to the last digit
        # An M-matrix needs no pivoting, which leaves the ordering free to keep the factors sparse.
        system = sparse.eye_array(size, format="csc") - moves
        factors: Factors = splu(system, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        if (np.abs(factors.solve(exits) - 1) <= _ACCURACY).all():
            return factors
    return _SparseElimination(moves.tocsr(), exits)


class _DenseElimination:
    def __init__(self, moves: Floats, exits: Floats) -> None:
        table, pivots = np.column_stack([moves, exits]), np.empty(len(exits))
        for k in range(len(exits)):
            onward, entering = table[k, k + 1 :], table[k + 1 :, k]
            pivots[k] = max(onward.sum(), _LEAST_PIVOT)
            entering /= pivots[k]
            table[k + 1 :, k + 1 :] += entering[:, None] * onward
        self._lu = np.asfortranarray(-table[:, :-1])
        np.fill_diagonal(self._lu, pivots)

    def solve(self, rhs: Floats, trans: str = "N") -> Floats:
        if not len(rhs):
            return rhs
        unpivoted = np.arange(len(rhs), dtype=np.int32)
        return np.asarray(dgetrs(self._lu, unpivoted, rhs, trans=int(trans == "T"))[0])


class _SparseElimination:
    """Each round eliminates states with few neighbours, no two of them adjacent, until the rest is dense."""

    def __init__(self, moves: sparse.csr_array, exits: Floats) -> None:
        self._rounds, rng = [], np.random.default_rng(0)
        while len(exits) > _SMALL and moves.nnz < len(exits) ** 2 / 8:
            source, sink = moves.nonzero()
            degree = np.bincount(np.append(source, sink), minlength=len(exits)) + rng.random(len(exits))
            stays = np.zeros(len(exits), dtype=bool)
            stays[np.where(degree[source] > degree[sink], source, sink)] = True
            gone, kept = np.flatnonzero(~stays), np.flatnonzero(stays)
            onward = moves[gone][:, kept]
            scale = sparse.diags_array(1 / np.maximum(onward.sum(axis=1) + exits[gone], _LEAST_PIVOT))
            entering = moves[kept][:, gone] @ scale
            self._rounds.append((gone, kept, scale, entering, scale @ onward))
            moves, exits = moves[kept][:, kept] + entering @ onward, exits[kept] + entering @ exits[gone]
            moves = (sparse.triu(moves, 1) + sparse.tril(moves, -1)).tocsr()
        self._rest = _DenseElimination(moves.toarray(), exits)

    def solve(self, rhs: Floats, trans: str = "N") -> Floats:
        pending = []
        for gone, kept, scale, entering, onward in self._rounds:
            down, up = (onward.T, entering.T) if trans == "T" else (entering, onward)
            pending.append((np.argsort(np.append(gone, kept)), scale @ rhs[gone], up))
            rhs = rhs[kept] + down @ rhs[gone]
        solution = self._rest.solve(rhs, trans)
        for order, own, up in reversed(pending):
            solution = np.concatenate([own + up @ solution, solution])[order]
        return solution
