"""Random draws, and the 95% confidence intervals that are shown beside their means but decide no verdict."""

import math

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.verdict import Estimate

NORMAL_QUANTILE = 1.959964


class Sampler:
    """Distribution i gives the chances `chances[first[i]:first[i + 1]]`, which sum to 1."""

    def __init__(self, first: Ints, chances: Floats) -> None:
        lengths = np.diff(first)
        self._first, self._last = first[:-1].astype(np.int64), first[1:].astype(np.int64) - 1
        self._strides = [1 << bit for bit in range(int(lengths.max(initial=1) - 1).bit_length())]
        # Summed by doubling within each distribution: one running sum over all would drown rare chances.
        position = np.arange(len(chances)) - np.repeat(self._first, lengths)
        self._cumulative = chances.copy()
        for stride in self._strides:
            self._cumulative[stride:] += np.where(
                position[stride:] >= stride, self._cumulative[:-stride], 0.0
            )
        self._cumulative[self._last[lengths > 0]] = np.inf

    def draw(self, distributions: Ints, rng: np.random.Generator) -> Ints:
        """An index into `chances` for each of these distributions, by a binary search of them all."""
        drawn = self._first[distributions]
        if self._strides:
            uniform, last = rng.random(len(drawn)), self._last[distributions]
            for stride in self._strides[:0:-1]:
                drawn += stride * (self._cumulative[np.minimum(drawn + (stride - 1), last)] <= uniform)
            drawn += self._cumulative[drawn] <= uniform
        return drawn


def draw_from(chances: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Indices into one distribution."""
    return Sampler(np.array([0, len(chances)]), chances).draw(np.zeros(count, dtype=np.int64), rng)


def amount_estimate(mean: float, deviation: float, count: int) -> Estimate:
    half = NORMAL_QUANTILE * deviation / math.sqrt(count)
    return Estimate(mean, max(0.0, mean - half), mean + half)


def share_estimate(share: float, count: int) -> Estimate:
    """Wilson's interval, which stays honest at a share of 0 or 1."""
    share, pull = min(share, 1.0), NORMAL_QUANTILE**2 / count
    centre = (share + pull / 2) / (1 + pull)
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return Estimate(share, max(0.0, min(share, centre - half)), min(1.0, max(share, centre + half)))
