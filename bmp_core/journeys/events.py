"""A journey that is learned from an event log.

A state is the last event. Action `to EVENT` leads to that event, and `leave` to a state with no way out. The
one action of the start draws the first event, in the shares that the log has.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from bmp_core.base.faults import Faults
from bmp_core.estimation.events.log import LEAVE, EventLog
from bmp_core.estimation.rows import free_name
from bmp_core.journeys.journey import Journey, JourneySection, certain_moves, checked_mdp, with_drawn_start
from bmp_core.tables.settings import LabelList, TableSource

_TEN_YEARS = 10 * 366 * 24 * 60
_FEWEST_TAKEN = 10  # a step that is rarer may be a gap in the log, and gets no offer,
_GOOD_SHARE = 0.02  # unless it is a good share of its state's


class EventsJourney(JourneySection):
    kind: Literal["events"]
    events: TableSource
    targets: LabelList = Field(min_length=1)
    timeout_minutes: float = Field(default=30.0, gt=0, le=_TEN_YEARS)  # a longer silence ends a journey
    max_events: int = Field(default=30, ge=2, le=50)  # the rarer ones are folded into one state


def events_journey(log: EventLog, faults: Faults) -> Journey:
    """Its pairs are those of the log, and then the draw of the start."""
    n_pairs, left, start = log.n_pairs, len(log.events), len(log.events) + 1
    states = (*log.events, free_name("left", log.events), free_name("start", log.events))
    pair_state, next_event = log.pair_state[:n_pairs], log.next_event[:n_pairs]
    first = np.bincount(log.next_event[log.steps.pair[log.first_steps]], minlength=len(states))
    moves = certain_moves(np.where(next_event == LEAVE, left, next_event), len(states))
    names = [*map(log.action, range(n_pairs)), "first event"]
    actions = tuple(dict.fromkeys(names))
    mdp = checked_mdp(
        states,
        actions,
        np.append(pair_state, start),
        np.array([actions.index(name) for name in names]),
        with_drawn_start(moves, first),
        start=states[start],
        targets=log.events[log.n_live :],
        faults=faults,
    )
    # Nobody is paid to leave, and an offer cannot name a group of rare events.
    ours = (next_event != LEAVE) & (next_event != log.other) & (pair_state != log.other)
    taken = np.bincount(log.steps.pair, minlength=n_pairs)[:n_pairs]
    ours &= taken >= np.minimum(_FEWEST_TAKEN, _GOOD_SHARE * np.bincount(pair_state, taken)[pair_state])
    return Journey(mdp, ours=np.append(ours, False), drawn_start=True)
