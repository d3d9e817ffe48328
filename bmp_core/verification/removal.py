"""Solves a chain's linear system by state elimination, for loops too slow for LU factors.

A place is removed by sending whoever enters it straight on, in proportion to its ways out. That only adds
and multiplies chances, so none of their digits cancel.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats, Ints

MOST_WORK = 10_000_000  # moves that may be redirected
_RAREST = 1e-100  # a rarer way out counts as this, so that squared costs still fit a float

Chances = dict[int, float]  # by place; -1 is outside the system


@dataclass(frozen=True, eq=False)
class Removal:
    """In the order of removal: a place, its chance of being left, and its moves in and out at that time."""

    steps: list[tuple[int, float, Chances, Chances]]

    def solve(self, right: Floats, trans: str) -> Floats:
        values = [*right.tolist(), 0.0]
        for place, leaving, into, out in self.steps:
            values[place] /= leaving
            for other, chance in (out if trans == "T" else into).items():
                values[other] += chance * values[place]
        values[-1] = 0.0
        for place, leaving, into, out in reversed(self.steps):
            later = into if trans == "T" else out
            values[place] += sum(chance * values[other] for other, chance in later.items()) / leaving
        return np.array(values[:-1])


def remove_places(size: int, source: Ints, sink: Ints, chances: Floats) -> Removal | None:
    """The places that redirect the fewest moves go first. None where that is too much work."""
    out: list[Chances] = [{} for _ in range(size)]
    entered_from: list[set[int]] = [set() for _ in range(size + 1)]

    def add(start: int, end: int, chance: float) -> None:
        if start != end:
            out[start][end] = out[start].get(end, 0.0) + chance
            entered_from[end].add(start)

    for move in zip(source.tolist(), sink.tolist(), chances.tolist(), strict=True):
        add(*move)
    queue, steps, work = [(0, place) for place in range(size)], [], 0
    while queue:
        known, place = heapq.heappop(queue)
        if (moves := len(out[place]) * len(entered_from[place])) > known:
            heapq.heappush(queue, (moves, place))
            continue
        if (work := work + moves) > MOST_WORK:
            return None
        leaving = max(sum(out[place].values()), _RAREST)
        into = {start: out[start].pop(place) for start in entered_from[place]}
        for end, chance in out[place].items():
            entered_from[end].remove(place)
            for start, entering in into.items():
                add(start, end, entering * chance / leaving)
        steps.append((place, leaving, into, out[place]))
    return Removal(steps)
