"""Expected totals in a Markov chain, and policy iteration for the behaviour that makes one largest.

On the transient places, with gains g and a start b, the totals solve v = g + P v and the visits x = b + P' x.
A total is infinite wherever a recurrent row with a gain can be reached, which the graph alone decides.
"""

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
        count, component = csgraph.connected_components(graph.links, connection="strong")
        has_exit = np.zeros(count, dtype=bool)
        has_exit[component[self._source[component[self._source] != component[self._sink]]]] = True
        self.recurrent: Bools = ~has_exit[component[graph.owner]]  # by row: taken for ever, once taken
        # SciPy numbers the strong components against the moves, so in this order a chain without cycles is
        # triangular, which is quicker but not relied on.
        transient = np.flatnonzero(has_exit[component])
        self._transient = transient[np.argsort(component[transient], kind="stable")]

    def totals(self, gain: Floats) -> Floats:
        """From each place, the expected sum of the gains of all the rows that are taken."""
        totals = self._solve(self._by_place(gain))
        unbounded = self._by_place(gain * self.recurrent) > 0
        totals[np.isfinite(self.graph.distance_to(unbounded))] = np.inf
        return totals

    def expected(self, by_place: Floats) -> float:
        """The mean over the first place."""
        begins = self.start > 0
        return float(np.average(by_place[begins], weights=self.start[begins]))

    def refinement(self, gain: Floats, totals: Floats) -> Floats:
        """The correction to finite `totals` from one step of iterative refinement; 0 where it is noise."""
        residual = gain + self.graph.sum_moves(self.graph.moves.data * self.graph.rises(totals))
        correction = self._solve(self._by_place(residual))
        return np.where(np.abs(correction) <= 1e-6 * np.abs(totals), correction, 0.0)

    @cached_property
    def visits(self) -> Floats:
        """How often each row is expected to be taken."""
        visits = self._solve(self.start, transposed=True)[self.graph.owner]
        return np.where(self.recurrent, np.inf, visits)

    @property
    def truncated(self) -> bool:
        """Whether the figures so far are those of journeys that were ended early, being too long to solve."""
        return self._system.truncated

    def _by_place(self, values: Floats) -> Floats:
        placed = np.zeros(self.graph.n_places)
        placed[self.graph.owner] = values
        return placed

    def _solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        solution = np.zeros(self.graph.n_places)
        if right[self._transient].any():
            solution[self._transient] = self._system.solve(right[self._transient], transposed=transposed)
        return solution

    @cached_property
    def _system(self) -> System:
        number = np.full(self.graph.n_places, -1)
        number[self._transient] = np.arange(len(self._transient))
        source, sink = number[self._source], number[self._sink]
        inside = source >= 0
        return System(len(self._transient), source[inside], sink[inside], self.graph.moves.data[inside])


def maximise(graph: Graph, gain: Floats) -> tuple[Ints, Floats]:
    """A row for each acting place that makes the expected total gain largest, and each place's total.

    Gains must be at least 0, unless every behaviour ends. Where some behaviour gains for ever, the rows lead
    there from every place that has a way.
    """
    gaining = graph.highest(gain) > 0
    rows = graph.best_rows(np.where(gaining[graph.owner], gain, graph.approach(gaining)))[graph.acting]
    tried = set()
    while True:
        chain = Chain(graph.with_rows(rows))
        totals = chain.totals(gain[rows])
        if (unbounded := np.isinf(totals)).any():
            heading = graph.best_rows(graph.approach(unbounded))[graph.acting]
            totals[np.isfinite(graph.distance_to(unbounded))] = np.inf
            return np.where(unbounded[graph.acting], rows, heading), totals
        advantage = _advantages(graph, gain, rows, totals, chain.refinement(gain[rows], totals))
        best = graph.best_rows(advantage)[graph.acting]
        better = advantage[best] > 0
        key = hash(rows.tobytes())
        if not better.any() or key in tried:  # only rounding can bring a policy back
            return rows, totals
        tried.add(key)
        rows = np.where(better, best, rows)


def _advantages(graph: Graph, gain: Floats, rows: Ints, totals: Floats, correction: Floats) -> Floats:
    """By row: what it gains in one step over the row that its place takes now, less what may be rounding.

    On a slow loop that is far below the rounding of the totals, so it is summed from their differences.
    """
    rise, chance = graph.rises(totals) + graph.rises(correction), graph.moves.data * graph.leaves
    noise = np.abs(rise) + (np.spacing(np.abs(totals)) + np.abs(correction))[graph.moves.indices]
    advantage = gain + graph.sum_moves(chance * rise)
    error = IMPROVEMENT * (np.abs(gain) + graph.sum_moves(chance * noise))
    return np.asarray(advantage - error - np.abs(advantage[rows])[np.searchsorted(graph.acting, graph.owner)])
