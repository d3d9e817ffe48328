"""The offers that customers had before them when they chose.

A customer's rows for one state are its menu there. With dates, a menu stands from its day until that
customer's next for the state; without, throughout the log. Where there is no row, nothing was offered.
"""

from dataclasses import replace
from datetime import date

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.faults import listed, quoted, refusal
from bmp_core.estimation.events.log import UNCOUNTED, EventLog
from bmp_core.estimation.offers import EXPLORE
from bmp_core.estimation.rows import amounts, lots, sample, scrambled, usage
from bmp_core.estimation.tally import OFFER, Menus
from bmp_core.tables import UNKNOWN, Table
from bmp_core.tables.lookup import rows_by_key

DATE = "date"
MOST_OPTIONS = 200_000  # where customers have amounts of their own, more would add time and little else


def with_shown(log: EventLog, table: Table, until: date) -> EventLog:
    """The log, with each choice on its menu. Raises if the table's faults hold any."""
    day = np.zeros(len(table), dtype=np.int64)
    if DATE in table:
        table, days = table.until(DATE, until)
        day = days.view(np.int64)
    customer, state, pair, amount = _read(table, log)
    known = np.flatnonzero((customer != UNKNOWN) & (state != UNKNOWN))
    step_day = log.steps.day if DATE in table else np.zeros(len(log.steps), dtype=np.int32)
    first = int(day.min(initial=step_day.min()))
    span = int(day.max(initial=step_day.max())) - first + 1

    def key(customer: Ints, state: Ints, day: Ints) -> Ints:
        return (customer * (log.n_live + 1) + state) * span + (day - first)

    slots, slot = np.unique(key(customer[known], state[known], day[known]), return_inverse=True)
    rows = _distinct(table.take(known, table.faults), slot, pair[known], amount[known])
    offered = known[rows]
    step_key = key(
        log.steps.customer.astype(np.int64), log.pair_state[log.steps.pair], step_day.astype(np.int64)
    )
    standing = np.searchsorted(slots, step_key, side="right") - 1
    standing[np.append(slots, -span)[standing] // span != step_key // span] = -1
    log = _on_menus(log, standing, len(slots), slot[rows], pair[offered], amount[offered])

    unused = {
        "of customers who are not in the log": int((customer == UNKNOWN).sum()),
        "of states or actions that are not in the journey": int(
            ((customer != UNKNOWN) & ((state == UNKNOWN) | ((pair == UNKNOWN) & (amount > 0)))).sum()
        ),
    }
    account = usage(table.title, "rows", len(table), unused)
    _check_varies(log, table.title, account)
    table.faults.assume(account)
    return log


def _read(table: Table, log: EventLog) -> tuple[Ints, Ints, Ints, Floats]:
    """Each row's customer, state and pair, UNKNOWN where the log has none such, and its amount."""
    amount, actions = amounts(table, "amount"), table.labels("action", blank=True)
    customer, states = table.labels("customer").positions_in(log.customers), table.labels("state", blank=True)
    blank = (actions.codes == UNKNOWN) | (states.codes == UNKNOWN)
    table.reject(blank & (amount > 0), lambda row: f"amount {amount[row]:g} needs a state and an action")
    table.faults.check()

    state = states.positions_in(log.events[: log.n_live])
    names, action = np.unique([log.action(pair) for pair in range(log.n_pairs)], return_inverse=True)
    pairs = np.full((log.n_live + 1, len(names) + 1), UNKNOWN)  # the last row and column are for UNKNOWN
    pairs[log.pair_state[: log.n_pairs], action] = np.arange(log.n_pairs)
    pair = pairs[state, actions.positions_in(names.tolist())]
    if len(lost := np.flatnonzero((pair == UNKNOWN) & (amount > 0))):
        examples = list(dict.fromkeys(f"{states.name(row)}: {actions.name(row)}" for row in lost[:1000]))
        table.faults.warn(
            f"{table.title}: {len(lost):,} offers are on steps that the journey does not have, and are "
            f"left out: {listed(examples)}. A state is an event, and an action is 'to EVENT'."
        )
    return customer, state, pair, amount


def _distinct(table: Table, slot: Ints, pair: Ints, amount: Floats) -> Ints:
    """One row for each offer above 0. Two amounts for one offer are a fault."""
    rows = np.flatnonzero(pair != UNKNOWN)
    keys, first, key = np.unique(slot[rows] * (pair.max(initial=0) + 1) + pair[rows], True, True)

    def name(key: int) -> str:
        cells = (
            f"{column} {quoted(table.cell(column, rows[first[key]]))}"
            for column in ("customer", "state", "action")
        )
        return f"the amount for {', '.join(cells)}" + (
            "" if DATE in table else " (a column 'date' would tell two apart)"
        )

    kept = rows[rows_by_key(table.take(rows, table.faults), key, len(keys), amount[rows], name)]
    table.faults.check()
    return np.asarray(kept[amount[kept] > 0])


def _on_menus(
    log: EventLog, standing: Ints, n_slots: int, slot: Ints, pair: Ints, amount: Floats
) -> EventLog:
    """A *slot* is a customer's state from one day on. `standing` is each step's, or -1; then come offers."""
    signature = np.zeros(n_slots + 1, dtype=np.uint64)  # equal for slots with the same offers, and 0 for none
    np.add.at(signature, slot, scrambled(scrambled(amount.view(np.uint64)) + pair.astype(np.uint64)))
    steps, base = log.steps, log.menus
    rows = np.flatnonzero(signature[standing])
    option = steps.pair.copy()
    option[rows] = UNCOUNTED
    widths = np.diff(base.first_pair)[log.pair_state[steps.pair[rows]]]
    new = np.unique(signature[standing[rows]], return_index=True)[1]
    if widths[new].sum() > MOST_OPTIONS:
        sizes = np.bincount(steps.customer[rows[new]], widths[new], len(log.customers))
        rows = rows[sample(lots(log.customers), sizes, MOST_OPTIONS)[steps.customer[rows]]]

    _, first, menu = np.unique(signature[standing[rows]], return_index=True, return_inverse=True)
    state = np.append(base.state, log.pair_state[steps.pair[rows[first]]])
    first_option = np.append(0, np.cumsum(np.diff(base.first_pair)[state]))
    shift = (first_option[:-1] - base.first_pair[state])[len(base.state) :]  # from a pair to its option
    option[rows] = steps.pair[rows] + shift[menu]
    menu_of = np.full(n_slots, -1)
    menu_of[standing[rows[first]]] = np.arange(len(first))
    by_option, met = np.zeros(first_option[-1]), menu_of[slot] >= 0
    by_option[pair[met] + shift[menu_of[slot[met]]]] = amount[met]
    return replace(
        log, menus=Menus(base.first_pair, state, by_option, (OFFER,)), steps=replace(steps, option=option)
    )


def _check_varies(log: EventLog, place: str, account: str) -> None:
    menus, option = log.menus, log.steps.option
    taken = np.bincount(option[option != UNCOUNTED], minlength=len(menus.amount))
    met = np.add.reduceat(taken, menus.first_option[:-1]) > 0
    if np.bincount(menus.state[met]).max() < 2:
        cause = (
            "in each state everyone had the same offers" if menus.amount.any() else "no choice met an offer"
        )
        raise refusal(place, f"{cause}, so the effect of money cannot be measured; {EXPLORE}. {account}")
