"""From a table of events, in any order, to journeys and their choices.

A journey ends at its first target, or in a silence longer than the timeout. What follows a target before the
next such silence belongs to no journey. After an event within one timeout of the log's end, a silence could
not have been seen yet: to count only those who went on would overstate that, so no choice there is counted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from bmp_core.base.arrays import Bools, Ints
from bmp_core.base.faults import Faults, listed, quoted, refusal, suggestion
from bmp_core.estimation.count_logit import Menus
from bmp_core.estimation.events.log import LEAVE, EventLog, Steps
from bmp_core.estimation.events.ties import Events, untie
from bmp_core.estimation.rows import free_name, only_used, run_starts, select, sorted_labels, usage
from bmp_core.tables import UNKNOWN, Table

_FEWEST_EVENTS = 30  # too few for a state of their own, unless they are a good share of all
_GOOD_SHARE = 0.005
_MANY_TIES = 0.25


@dataclass(frozen=True, eq=False)
class _Rows:
    """The distinct events, by customer and time."""

    customers: tuple[str, ...]
    names: tuple[str, ...]
    customer: NDArray[np.int32]
    time: Ints  # in microseconds
    day: NDArray[np.int32]
    event: NDArray[np.int32]


def read_log(
    table: Table, targets: Sequence[str], timeout_minutes: float, max_events: int, until: date
) -> EventLog:
    """Rows after `until` are not looked at, but for their times. Raises if the table's faults hold any."""
    faults, place, timeout = table.faults, table.title, round(timeout_minutes * 60e6)
    rows, unused = _read_rows(table, until)
    total = len(rows.event) + sum(unused.values())
    names, event, is_target, other = _fold(rows, targets, max_events, faults)
    new_journey = run_starts(rows.customer)
    new_journey[1:] |= np.diff(rows.time) > timeout
    new_moment = new_journey | run_starts(rows.time)
    event = untie(event, new_moment, new_journey, is_target)
    if (ties := 1 - new_moment.mean()) > _MANY_TIES:
        faults.warn(
            f"{place}: {ties:.0%} of the events have the same time as the one before, so their order is "
            "a guess. Export finer times if there are any."
        )

    arrived = is_target[event]
    targets_before = np.cumsum(arrived, dtype=np.int32) - arrived
    in_journey = targets_before == np.maximum.accumulate(targets_before * new_journey)
    recent = rows.time > rows.time.max() - timeout
    # A recent event is still the outcome of the choice before it, or a start.
    seen = in_journey & (new_journey | ~np.roll(recent, 1))
    unused["after a target"] = int((~in_journey).sum())
    unused["within one timeout of the log's end, when journeys are still open"] = int(
        (in_journey & ~seen).sum()
    )
    if not (seen & arrived & ~new_journey).any():
        cause = (
            f"no journey goes on to a target earlier than {timeout_minutes:g} minutes before the log's end"
        )
        raise refusal(place, f"{cause}; check journey.targets and journey.timeout_minutes, or export more")
    faults.assume(usage(place, "events", total, unused))

    used = np.bincount(event[seen], minlength=len(names)) > 0
    states = np.append(np.flatnonzero(used & ~is_target), np.flatnonzero(used & is_target))
    position = np.full(len(names), LEAVE, dtype=np.int16)
    position[states] = np.arange(len(states))
    next_event, menus, steps = _choices(
        rows, position[event], new_journey, in_journey & ~arrived & ~recent, int((used & ~is_target).sum())
    )
    other = None if other is None or not used[other] else int(position[other])
    latest = np.datetime64(int(rows.day.max()), "D").item()
    events = tuple(names[state] for state in states)
    return EventLog(place, rows.customers, events, other, next_event, menus, steps, latest)


def _read_rows(table: Table, until: date) -> tuple[_Rows, dict[str, int]]:
    table, day = table.until("time", until)
    customers, customer = sorted_labels(table.labels("customer", blank=True))
    names, event = sorted_labels(table.labels("event", blank=True))
    time = table.times("time").view(np.int64)
    table.faults.check()
    columns = {"customer": customer, "event": event, "day": day.view(np.int64)}
    found = select(
        f"""select distinct customer::int as customer, time, event::int as event, day::int as day from events
            where customer <> {UNKNOWN} and event <> {UNKNOWN} order by customer, time, event""",
        events=columns | {"time": time},
    )
    if not len(found["time"]):
        raise refusal(table.title, "no row has both a customer and an event")
    blank = int(((customer == UNKNOWN) | (event == UNKNOWN)).sum())
    customers, codes = only_used(customers, found.pop("customer"))
    rows = _Rows(customers, names, codes.astype(np.int32), **found)
    return rows, {"with no customer or event": blank, "that repeat another": len(table) - blank - len(codes)}


def _fold(
    rows: _Rows, targets: Sequence[str], most: int, faults: Faults
) -> tuple[list[str], Events, Bools, int | None]:
    """The events' names, each row's event and the targets, with the rare events as one; and its position."""
    counts = np.bincount(rows.event, minlength=len(rows.names))
    is_target = np.array([name in targets for name in rows.names]) & (counts > 0)
    for name in sorted(set(targets) - {rows.names[event] for event in np.flatnonzero(is_target)}):
        hint = suggestion(name, rows.names) or f"; it has {listed(rows.names)}"
        cause = f"the log has no event {quoted(name)}{hint}"
        if is_target.any():
            faults.warn(f"journey.targets: {cause}")
        else:
            faults.add("journey.targets", cause)
    faults.check()

    kept = (counts >= min(_FEWEST_EVENTS, _GOOD_SHARE * counts.sum())) & ~is_target
    kept[np.lexsort((-counts, ~kept))[most:]] = False
    rare = ~kept & ~is_target & (counts > 0)
    if rare.sum() == 1:  # folding one event would only rename it
        kept, rare = kept | rare, rare & False
    own = np.flatnonzero(kept | is_target)
    names, position = [rows.names[event] for event in own], np.full(len(counts), len(own), dtype=np.int16)
    position[own] = np.arange(len(own))
    if not rare.any():
        return names, position[rows.event], is_target[own], None
    names.append(free_name("other", names))
    faults.assume(
        f"{rare.sum():,} rare events, with {counts[rare].sum() / counts.sum():.2%} of the rows, count "
        f"as one, {quoted(names[-1])}: {listed([rows.names[event] for event in np.flatnonzero(rare)])}."
    )
    return names, position[rows.event], np.append(is_target[own], False), len(own)


def _choices(
    rows: _Rows, state: Events, new_journey: Bools, chooses: Bools, n_live: int
) -> tuple[Ints, Menus, Steps]:
    """Each pair's next event, the menus with no offers, and the steps. A row is a start, a choice or both."""
    width = int(state.max()) + 2  # the last column is for leaving
    following = np.where(np.append(new_journey[1:], True), width - 1, np.roll(state, -1))
    row, is_choice = np.nonzero(np.column_stack([new_journey, chooses]))
    own = state[row].astype(np.int32)
    cell = np.where(is_choice, own * width + following[row], n_live * width + own)

    exists = np.bincount(cell, minlength=(n_live + 1) * width).reshape(-1, width) > 0
    exists[:n_live, -1] = True
    next_event = np.nonzero(exists)[1]
    next_event[next_event == width - 1] = LEAVE
    first_pair = np.append(0, np.cumsum(exists.sum(axis=1)))
    menus = Menus(first_pair, np.arange(n_live + 1), np.zeros(len(next_event)), terms=())
    pair = (np.cumsum(exists.ravel(), dtype=np.int32) - 1)[cell]
    return next_event, menus, Steps(rows.customer[row], rows.day[row], pair, pair)
