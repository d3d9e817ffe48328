"""Random draws from many discrete distributions at once."""

import numpy as np

from bmp_core.base.arrays import Floats, Ints


class Sampler:
    """Distribution i gives the chances `chances[first[i]:first[i + 1]]`, which sum to 1."""

    def __init__(self, first: Ints, chances: Floats) -> None:
        lengths = np.diff(first)
        self._first, self._last = first[:-1].astype(np.int64), first[1:].astype(np.int64) - 1
        self._strides = [1 << bit for bit in range(int(lengths.max(initial=1) - 1).bit_length())]
        # Summed by doubling within each distribution: one running sum over all would drown rare chances.
        position = np.arange(len(chances)) - np.repeat(self._first, lengths)
        self._upto = chances.copy()
        for stride in self._strides:
            self._upto[stride:] += np.where(position[stride:] >= stride, self._upto[:-stride], 0.0)
        self._upto[self._last[lengths > 0]] = np.inf

    def draw(self, distributions: Ints, rng: np.random.Generator) -> Ints:
        """An index into `chances` for each of these distributions, by a binary search of them all."""
        drawn = self._first[distributions]
        if self._strides:
            luck, last = rng.random(len(drawn)), self._last[distributions]
            for stride in self._strides[:0:-1]:
                drawn += stride * (self._upto[np.minimum(drawn + (stride - 1), last)] <= luck)
            drawn += self._upto[drawn] <= luck
        return drawn


def draw_from(chances: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Indices into one distribution."""
    return Sampler(np.array([0, len(chances)]), chances).draw(np.zeros(count, dtype=np.int64), rng)
