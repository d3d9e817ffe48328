"""Exact expectations in a Markov chain, and the behaviour that makes one largest."""

from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.verification.graph import Graph
from bmp_core.verification.linear import System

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
        # The places that are left for good sooner or later. SciPy numbers the groups against the moves,
        # so in this order a chain without cycles is triangular, which is quicker but not relied on.
        passing = np.flatnonzero(has_exit[group])
        self._passing = passing[np.argsort(group[passing], kind="stable")]

    def totals(self, gain: Floats) -> Floats:
        """From each place, the expected sum of the gains of all the rows that are taken."""
        totals = self._solve(self._by_place(gain))
        endless = self._by_place(gain * self.trapped) > 0
        totals[np.isfinite(self.graph.distance_to(endless))] = np.inf
        return totals

    @cached_property
    def visits(self) -> Floats:
        """How often each row is expected to be taken, from place 0."""
        visits = self._solve(np.eye(1, self.graph.n_places)[0], transposed=True)[self.graph.owner]
        return np.where(self.trapped, np.inf, visits)

    @property
    def cut_short(self) -> bool:
        """Whether the figures so far are those of journeys that were ended early, being too long to solve."""
        return self._system.cut_short

    def _by_place(self, values: Floats) -> Floats:
        placed = np.zeros(self.graph.n_places)
        placed[self.graph.owner] = values
        return placed

    def _solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        solution = np.zeros(self.graph.n_places)
        if right[self._passing].any():
            solution[self._passing] = self._system.solve(right[self._passing], transposed=transposed)
        return solution

    @cached_property
    def _system(self) -> System:
        number = np.full(self.graph.n_places, -1)
        number[self._passing] = np.arange(len(self._passing))
        source, sink = number[self._source], number[self._sink]
        inside = source >= 0
        return System(len(self._passing), source[inside], sink[inside], self.graph.moves.data[inside])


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
