"""Who the customers are: each one's segment, audience and start."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints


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
        return cls(segment, audience, start, weight[weight > 0], audiences)

    def of_segments(self, kept: Sequence[int]) -> "Cohorts":
        rows = [np.flatnonzero(self.segment == segment) for segment in kept]
        segment, taken = np.repeat(np.arange(len(rows)), list(map(len, rows))), np.concatenate(rows)
        return Cohorts(segment, self.audience[taken], self.start[taken], self.weight[taken], self.audiences)

    def starts(self, n_states: int) -> sparse.csr_array:
        """Segments x states: the distribution of each segment's first state."""
        shape = (int(self.segment.max()) + 1, n_states)
        return sparse.csr_array((self.weight, (self.segment, self.start)), shape=shape)
