"""Exact expectations in a Markov chain, and the behaviour that makes one largest."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import SuperLU, splu

from bmp_core.model.arrays import Bools, Floats, Ints
from bmp_core.model.errors import VerificationError
from bmp_core.verification.graph import Graph

IMPROVEMENT = 1e-12  # a smaller relative gain is rounding


class Chain:
    """A graph with at most one row a place: what is left once a customer's choices are fixed."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._source, self._sink = graph.owner[graph.move_row], graph.moves.indices
        count, group = csgraph.connected_components(graph.links, connection="strong")
        has_exit = np.zeros(count, dtype=bool)
        has_exit[group[self._source[group[self._source] != group[self._sink]]]] = True
        self.trapped: Bools = ~has_exit[group[graph.owner]]  # rows that, once taken, are taken for ever
        passing = np.flatnonzero(has_exit[group])
        self._passing = passing[np.argsort(group[passing], kind="stable")]

    def totals(self, gain: Floats) -> Floats:
        """From each place, the expected sum of the gains of all the rows that are taken."""
        totals = self._solve(self._by_place(gain), "N")
        endless = self._by_place(gain * self.trapped) > 0
        totals[np.isfinite(self.graph.distance_to(endless))] = np.inf
        return totals

    @cached_property
    def visits(self) -> Floats:
        """How often each row is expected to be taken, from place 0."""
        visits = self._solve(np.eye(1, self.graph.n_places)[0], "T")[self.graph.owner]
        return np.where(self.trapped, np.inf, visits)

    def _by_place(self, values: Floats) -> Floats:
        placed = np.zeros(self.graph.n_places)
        placed[self.graph.owner] = values
        return placed

    def _solve(self, right: Floats, transpose: str) -> Floats:
        solution = np.zeros(self.graph.n_places)
        if right[self._passing].any():
            solution[self._passing] = self._factors.solve(right[self._passing], transpose)
        return solution

    @cached_property
    def _factors(self) -> SuperLU:
        """I - P on the places that are left for good sooner or later."""
        size = len(self._passing)
        number = np.full(self.graph.n_places, -1)
        number[self._passing] = np.arange(size)
        source, sink, chance = number[self._source], number[self._sink], self.graph.moves.data
        away = (source >= 0) & (source != sink)
        inner = away & (sink >= 0)
        # The sum of the ways out keeps the digits that 1 - P(stay) would lose.
        entries = np.concatenate((np.bincount(source[away], chance[away], size), -chance[inner]))
        at = [np.concatenate((np.arange(size), index[inner])) for index in (source, sink)]
        # SciPy numbers the groups in the order of the moves, so a chain without cycles is triangular.
        ordering = "NATURAL" if (source[inner] > sink[inner]).all() else "MMD_AT_PLUS_A"
        system = sparse.csc_array((entries, at), shape=(size, size))
        try:
            return splu(system, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise VerificationError("A loop is left too rarely for floating-point arithmetic.") from error


def maximise(graph: Graph, gain: Floats) -> tuple[Ints, Floats]:
    """A row for each acting place that makes the expected total gain largest, and each place's total.

    This is policy iteration. Gains must be at least 0, unless every behaviour ends. Where some
    behaviour gains for ever, the rows lead there from every place that has a way.
    """
    gaining = graph.highest(gain) > 0
    rows = graph.best_rows(np.where(gaining[graph.owner], gain, graph.approach(gaining)))[graph.acting]
    tried = set()
    while True:
        totals = Chain(graph.with_rows(rows)).totals(gain[rows])
        if (endless := np.isinf(totals)).any():
            heading = graph.best_rows(graph.approach(endless))[graph.acting]
            totals[np.isfinite(graph.distance_to(endless))] = np.inf
            return np.where(endless[graph.acting], rows, heading), totals
        worth = gain + graph.moves @ totals
        best = graph.best_rows(worth)[graph.acting]
        better = worth[best] - worth[rows] > IMPROVEMENT * np.abs(worth[rows])
        key = hash(rows.tobytes())
        if not better.any() or key in tried:  # only rounding can bring a policy back
            return rows, totals
        tried.add(key)
        rows = np.where(better, best, rows)
