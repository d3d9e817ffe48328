"""The verifier's own MDP: its states are *places*, and its state-action pairs the *rows* of a matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bmp_core.base.arrays import Bools, Floats, Ints, ranges

NO_ROW = -1


@dataclass(frozen=True, eq=False)
class Graph:
    """A place that owns no row ends the journey."""

    owner: Ints  # each row's place, sorted
    moves: sparse.csr_array  # rows x places

    @property
    def n_places(self) -> int:
        return int(self.moves.shape[1])

    @cached_property
    def first_row(self) -> Ints:
        return np.concatenate(([0], np.cumsum(np.bincount(self.owner, minlength=self.n_places))))

    @cached_property
    def acting(self) -> Ints:
        """The places that own a row."""
        return np.flatnonzero(np.diff(self.first_row))

    @cached_property
    def move_row(self) -> Ints:
        """The row of each stored move."""
        return np.repeat(np.arange(len(self.owner)), np.diff(self.moves.indptr))

    @cached_property
    def leaves(self) -> Bools:
        """The stored moves that lead to another place."""
        return np.asarray(self.moves.indices != self.owner[self.move_row])

    @cached_property
    def stays(self) -> Bools:
        """The rows that can only lead back to their own place."""
        return ~np.logical_or.reduceat(self.leaves, self.moves.indptr[:-1])

    @cached_property
    def links(self) -> sparse.csr_array:
        """Places x places: where any of a place's rows can lead."""
        parts = (self.moves.data, self.moves.indices, self.moves.indptr[self.first_row])
        return sparse.csr_array(parts, shape=(self.n_places, self.n_places))

    def with_rows(self, rows: Ints) -> "Graph":
        return Graph(self.owner[rows], self.moves[rows])

    def rows_of(self, places: Ints) -> Ints:
        return ranges(self.first_row[places], self.first_row[places + 1])

    def highest(self, values: Floats) -> Floats:
        """Each place's highest value, or 0 if it has no row. The last axis runs over rows."""
        top = np.zeros((*values.shape[:-1], self.n_places))
        top[..., self.acting] = np.maximum.reduceat(values, self.first_row[self.acting], axis=-1)
        return top

    def best_rows(self, values: Floats) -> Ints:
        """Each place's row with the highest value, the last among equals; `NO_ROW` if it has none."""
        *layer, rows = np.nonzero(values == self.highest(values)[..., self.owner])
        best = np.full((*values.shape[:-1], self.n_places), NO_ROW)
        np.maximum.at(best, (*layer, self.owner[rows]), rows)
        return best

    def met_from(self, starts: Ints) -> Ints:
        """These sorted places, then those that some behaviour can meet from them, nearest first."""
        if len(starts) == 1:
            met: Ints = csgraph.breadth_first_order(self.links, starts[0], return_predecessors=False)
            return met.astype(np.int64)
        distance = csgraph.dijkstra(self.links, indices=starts, min_only=True, unweighted=True)
        return np.argsort(distance, kind="stable")[: np.isfinite(distance).sum()]

    def explore(self, starts: Ints, usable: Ints) -> tuple["Graph", Ints, Ints]:
        """The part that these sorted rows can lead to, with the old numbers of its places and rows.

        The starts become its first places.
        """
        allowed = self.with_rows(usable)
        places = allowed.met_from(starts)
        rows = allowed.rows_of(places)
        number = np.zeros(self.n_places, dtype=np.int64)
        number[places] = np.arange(len(places))
        kept = allowed.moves[rows]
        moves = sparse.csr_array((kept.data, number[kept.indices], kept.indptr), (len(rows), len(places)))
        return Graph(number[allowed.owner[rows]], moves), places, usable[rows]

    def distance_to(self, goals: Bools) -> Floats:
        """The fewest moves that can lead to a goal; infinite where there is no way."""
        if not goals.any():
            return np.full(self.n_places, np.inf)
        origins = np.flatnonzero(goals)
        return np.asarray(csgraph.dijkstra(self.links.T, indices=origins, min_only=True, unweighted=True))

    def approach(self, goals: Bools) -> Floats:
        """Each row's chance of ending nearer to a goal than it began."""
        distance = self.distance_to(goals)
        closer = distance[self.moves.indices] < distance[self.owner[self.move_row]]
        return self.sum_moves(self.moves.data * closer)

    def rises(self, values: Floats) -> Floats:
        """By stored move: the value of where it leads, less that of where it began."""
        return np.asarray(values[self.moves.indices] - values[self.owner[self.move_row]])

    def sum_moves(self, values: Floats) -> Floats:
        """Each row's sum, where the last axis runs over the stored moves."""
        return np.add.reduceat(values, self.moves.indptr[:-1], axis=-1)

    def attractor(self, goals: Bools) -> Bools:
        """The places from which every behaviour has some chance of meeting a goal."""
        into = self.moves.tocsc()
        caught, risky = goals.copy(), np.zeros(len(self.owner), dtype=bool)
        safe_rows = np.diff(self.first_row)
        fresh = np.flatnonzero(goals)
        while len(fresh):  # each move is looked at once
            rows = np.unique(into.indices[ranges(into.indptr[fresh], into.indptr[fresh + 1])])
            rows = rows[~risky[rows]]
            risky[rows] = True
            places = self.owner[rows]
            np.subtract.at(safe_rows, places, 1)
            fresh = np.unique(places[(safe_rows[places] == 0) & ~caught[places]])
            caught[fresh] = True
        return caught
