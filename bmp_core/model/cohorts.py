"""Who the customers are: each one's segment, audience and start."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints

NEGLIGIBLE = 1e-12  # a posterior is never quite 0, but this share of a segment is nobody


@dataclass(frozen=True, eq=False)
class Cohorts:
    """A row for each group of customers with one segment, audience and start.

    An *audience* is a group that the seller can tell apart, and is a mixture of segments. Every segment
    has a row. Its rows' weights sum to 1, so that a segment of size 0 still has its own figures.
    """

    segment: Ints
    audience: Ints  # 0 where there are no `audiences`
    start: Ints  # a state
    weight: Floats  # the cohort's share of its segment, above 0
    audiences: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.segment)

    @classmethod
    def alike(cls, segments: int, start: int) -> "Cohorts":
        return cls(
            np.arange(segments), np.zeros(segments, np.int64), np.full(segments, start), np.ones(segments)
        )

    @classmethod
    def counted(
        cls, segment: Ints, audience: Ints, start: Ints, customers: Floats, audiences: tuple[str, ...] = ()
    ) -> "Cohorts":
        """From rows in any order, which may repeat. A segment with no customers is spread evenly."""
        keys, row = np.unique(np.stack([segment, audience, start]), axis=1, return_inverse=True)
        counts = np.bincount(row.ravel(), customers)
        counts[np.bincount(keys[0], counts)[keys[0]] == 0] = 1.0
        weight = counts / np.bincount(keys[0], counts)[keys[0]]
        segment, audience, start = keys[:, weight > 0]
        used, audience = np.unique(audience, return_inverse=True)  # an empty audience gets no offers
        names = tuple(audiences[number] for number in used) if audiences else ()
        return cls(segment, audience, start, weight[weight > 0], names)

    @classmethod
    def of_members(cls, membership: Floats, starts: Ints, segments: tuple[str, ...]) -> "Cohorts":
        """From a fit's posterior probabilities, segments x customers, and each customer's start.

        A customer's audience is its likeliest segment. Those whose start is negative are passed over.
        """
        known = starts >= 0
        width = int(starts.max()) + 1
        groups, group = np.unique((membership.argmax(axis=0) * width + starts)[known], return_inverse=True)
        customers = np.array([np.bincount(group, own[known]) for own in membership], float)
        customers[customers < NEGLIGIBLE * customers.sum(axis=1, keepdims=True)] = 0.0
        audience, start = np.divmod(np.tile(groups, len(segments)), width)
        segment = np.repeat(np.arange(len(segments)), len(groups))
        return cls.counted(segment, audience, start, customers.ravel(), segments)

    def redrawn(self, state: int, starts: sparse.csr_array) -> "Cohorts":
        """Those who start in `state` start as their segment's row of `starts` says instead."""
        moved = self.start == state
        drawn, kept = starts[self.segment[moved]].tocoo(), np.flatnonzero(~moved)
        rows = np.append(kept, np.flatnonzero(moved)[drawn.row])
        weight = self.weight[rows] * np.append(np.ones(len(kept)), drawn.data)
        start = np.append(self.start[kept], drawn.col)
        return self.counted(self.segment[rows], self.audience[rows], start, weight, self.audiences)

    def of_segments(self, kept: Sequence[int]) -> "Cohorts":
        rows = [np.flatnonzero(self.segment == segment) for segment in kept]
        segment, taken = np.repeat(np.arange(len(rows)), list(map(len, rows))), np.concatenate(rows)
        return Cohorts(segment, self.audience[taken], self.start[taken], self.weight[taken], self.audiences)

    def starts(self, n_states: int) -> sparse.csr_array:
        """Segments x states: the distribution of each segment's first state."""
        shape = (int(self.segment.max()) + 1, n_states)
        return sparse.csr_array((self.weight, (self.segment, self.start)), shape=shape)
