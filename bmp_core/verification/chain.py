"""Exact expectations in a Markov chain, and the behaviour that makes one largest."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.verification.graph import Graph
from bmp_core.verification.linear import System

IMPROVEMENT = 1e-12  # a gain is rounding below this share of the terms that it is summed from


class Chain:
    """A graph with at most one row a place: what is left once a customer's choices are fixed."""

    def __init__(self, graph: Graph, start: Sequence[float] | Floats = (1.0,)) -> None:
        """`start` has the chances of beginning in the first few places."""
        self.graph, self.start = graph, np.pad(start, (0, graph.n_places - len(start)))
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

    def expected(self, by_place: Floats) -> float:
        """The mean over the first place."""
        begins = self.start > 0
        return float(np.average(by_place[begins], weights=self.start[begins]))

    def lost_digits(self, gain: Floats, totals: Floats) -> Floats:
        """What finite `totals` lack of the truth, from their residual. 0 where even that is only noise."""
        residual = gain + self.graph.sum_moves(self.graph.moves.data * self.graph.rises(totals))
        digits = self._solve(self._by_place(residual))
        return np.where(np.abs(digits) <= 1e-6 * np.abs(totals), digits, 0.0)

    @cached_property
    def visits(self) -> Floats:
        """How often each row is expected to be taken."""
        visits = self._solve(self.start, transposed=True)[self.graph.owner]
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
        chain = Chain(graph.with_rows(rows))
        totals = chain.totals(gain[rows])
        if (endless := np.isinf(totals)).any():
            heading = graph.best_rows(graph.approach(endless))[graph.acting]
            totals[np.isfinite(graph.distance_to(endless))] = np.inf
            return np.where(endless[graph.acting], rows, heading), totals
        worth = _improvements(graph, gain, rows, totals, chain.lost_digits(gain[rows], totals))
        best = graph.best_rows(worth)[graph.acting]
        better = worth[best] > 0
        key = hash(rows.tobytes())
        if not better.any() or key in tried:  # only rounding can bring a policy back
            return rows, totals
        tried.add(key)
        rows = np.where(better, best, rows)


def _improvements(graph: Graph, gain: Floats, rows: Ints, totals: Floats, digits: Floats) -> Floats:
    """By row: what it gains in one step over the row that its place takes now, less what may be rounding.

    On a slow loop that is far below the rounding of the totals, so it is summed from their differences.
    """
    rise, chance = graph.rises(totals) + graph.rises(digits), graph.moves.data * graph.leaves
    noise = np.abs(rise) + (np.spacing(np.abs(totals)) + np.abs(digits))[graph.moves.indices]
    worth = gain + graph.sum_moves(chance * rise)
    doubt = IMPROVEMENT * (np.abs(gain) + graph.sum_moves(chance * noise))
    return np.asarray(worth - doubt - np.abs(worth[rows])[np.searchsorted(graph.acting, graph.owner)])
