"""The order of a customer's events that have the same time.

A few tied events take the order that the untied steps of the whole log make likeliest, between the events
before and after them. Where those say nothing, or the tie is a large one, events go in the order in which
they usually come in a journey, and targets last.
"""

from itertools import pairwise, permutations

import numpy as np
from numpy.typing import NDArray

from bmp_core.base.arrays import Bools, Floats

_MOST_PERMUTED = 4

Events = NDArray[np.int16]


def untie(event: Events, new_moment: Bools, new_journey: Bools, is_target: Bools) -> Events:
    """The events, which are sorted by customer, time and event, in their likeliest order."""
    alone = new_moment & np.append(new_moment[1:], True)
    if alone.all():
        return event
    tied = np.flatnonzero(~alone)
    rank = np.where(is_target, np.inf, _usual_position(event, new_moment, new_journey, len(is_target)))
    event = event.copy()
    event[tied] = event[tied[np.lexsort((rank[event[tied]], np.cumsum(new_moment[tied])))]]

    silence = len(is_target)  # stands before a journey and after it
    ends = np.append(new_journey[1:], True)
    before = np.where(new_journey, silence, np.roll(event, 1))
    after = np.where(ends, silence, np.roll(event, -1))
    steps = np.full((silence + 1, silence + 1), 0.5)
    sure = alone & (new_journey | np.roll(alone, 1))
    np.add.at(steps, (before[sure], event[sure]), 1)
    np.add.at(steps, (event[alone & ends], silence), 1)
    score = np.log(steps)

    starts = np.flatnonzero(new_moment[tied])
    sizes = np.diff(starts, append=len(tied))
    for size in range(2, _MOST_PERMUTED + 1):
        rows = tied[starts[sizes == size]] + np.arange(size)[:, None]
        event[rows] = _likeliest(score, before[rows[0]], event[rows], after[rows[-1]])
    return event


def _usual_position(event: Events, new_moment: Bools, new_journey: Bools, n_events: int) -> Floats:
    """Each event's mean position in a journey, from 0 to 1."""
    moment = np.cumsum(new_moment, dtype=np.int32)
    first, journey = moment[new_journey], np.cumsum(new_journey, dtype=np.int32) - 1
    position = (moment - first[journey] + 0.5) / np.diff(first, append=moment[-1] + 1)[journey]
    # Rounded, so that events that always come together tie exactly, and go by name.
    return np.round(
        np.bincount(event, position, n_events) / np.maximum(np.bincount(event, None, n_events), 1), 9
    )


def _likeliest(score: Floats, before: Events, events: Events, after: Events) -> Events:
    """`events` has a column for each tie. Of orders that score alike, it keeps the first."""
    best, top = events.copy(), np.full(len(before), -np.inf)
    for order in map(list, permutations(range(len(events)))):
        total = sum(score[step] for step in pairwise([before, *events[order], after]))
        better = total > top + 1e-9
        best[:, better], top = events[order][:, better], np.where(better, total, top)
    return best
