"""The offers that customers had before them when they chose.

A customer's rows for one state are its menu there. With dates, a menu stands from its day until that
customer's next for the state; without, throughout the log. Where there is no row, nothing was offered.
"""

from dataclasses import replace
from datetime import date

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Hashes, Ints
from bmp_core.base.faults import listed, quoted, refusal
from bmp_core.estimation.count_logit import OFFER, Menus
from bmp_core.estimation.events.log import LONG_AGO, UNCOUNTED, EventLog, StandingOffers, slot_keys
from bmp_core.estimation.fit import EXPLORE
from bmp_core.estimation.rows import (
    amounts,
    hash_sample,
    mix_bits,
    stable_hashes,
    usage,
)
from bmp_core.tables import UNKNOWN, Table
from bmp_core.tables.lookup import distinct_rows, joint_keys

DATE = "date"
MOST_OPTIONS = 200_000  # where customers have amounts of their own, more would add time and little else


def with_shown(log: EventLog, table: Table, until: date) -> EventLog:
    """The log, with each choice on its menu. Raises if the table's faults hold any."""
    day = np.full(len(table), LONG_AGO)
    if DATE in table:
        table, days = table.until(DATE, until)
        day = days.view(np.int64)
    customer, state, pair, amount = _read(table, log)
    known = np.flatnonzero((customer != UNKNOWN) & (state != UNKNOWN))
    n_states = log.n_live + 1
    keys, slot = np.unique(
        slot_keys(customer[known], state[known], day[known], n_states), return_inverse=True
    )
    rows = _distinct(table.take(known, table.faults), slot, pair[known], amount[known])
    cells = (slot[rows], pair[known[rows]])
    offers = sparse.csr_array((amount[known[rows]], cells), shape=(len(keys) + 1, log.n_pairs))
    log = _on_menus(log, StandingOffers(n_states, keys, offers))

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
        steps = joint_keys(states.codes[lost], actions.codes[lost], len(actions.values))
        first = lost[np.unique(steps, return_index=True)[1]]
        examples = sorted(f"{states.name(row)}: {actions.name(row)}" for row in first)
        table.faults.warn(
            f"{table.title}: {len(lost):,} offers are on steps that the journey does not have, and are "
            f"left out: {listed(examples)}. A state is an event, and an action is 'to EVENT'."
        )
    return customer, state, pair, amount


def _distinct(table: Table, slot: Ints, pair: Ints, amount: Floats) -> Ints:
    """One row for each offer above 0. Two amounts for one offer are a fault."""
    rows = np.flatnonzero(pair != UNKNOWN)
    offer = joint_keys(slot[rows], pair[rows], int(pair.max(initial=0)) + 1)
    table = table.take(rows, table.faults)
    hint = "" if DATE in table else " (a column 'date' would tell two apart)"

    def name(row: int) -> str:
        cells = (f"{column} {quoted(table.cell(column, row))}" for column in ("customer", "state", "action"))
        return f"the amount for {', '.join(cells)}{hint}"

    kept = rows[distinct_rows(table, offer, amount[rows], name)]
    table.faults.check()
    return np.asarray(kept[amount[kept] > 0])


def _on_menus(log: EventLog, standing: StandingOffers) -> EventLog:
    """Slots with the same offers share a menu. Beyond a limit on menus, a choice is not counted."""
    steps, base, offers = log.steps, log.menus, standing.amounts.tocoo()
    signature = np.zeros(offers.shape[0], dtype=np.uint64)  # equal for the same offers, and 0 for none
    hashed = mix_bits(mix_bits(offers.data.view(np.uint64)) + offers.col.astype(np.uint64))
    np.add.at(signature, offers.row, hashed)
    rows = np.flatnonzero(np.isin(log.pair_state, log.pair_state[offers.col])[steps.pair])
    slot = standing.slots(steps.customer[rows], log.pair_state[steps.pair[rows]], steps.day[rows])
    rows, slot = rows[signature[slot] != 0], slot[signature[slot] != 0]
    option = steps.pair.copy()
    option[rows] = UNCOUNTED
    drawn = _within_limit(log, rows, signature[slot])
    rows, slot = rows[drawn], slot[drawn]
    _, first, menu = np.unique(signature[slot], return_index=True, return_inverse=True)
    state = np.append(base.state, log.pair_state[steps.pair[rows[first]]])
    first_option = np.append(0, np.cumsum(np.diff(base.first_pair)[state]))
    shift = (first_option[:-1] - base.first_pair[state])[len(base.state) :]  # from a pair to its option
    option[rows] = steps.pair[rows] + shift[menu]
    amount, met = np.zeros(first_option[-1]), standing.amounts[slot[first]].tocoo()
    amount[met.col + shift[met.row]] = met.data
    menus = Menus(base.first_pair, state, amount, (OFFER,))
    return replace(log, menus=menus, steps=replace(steps, option=option), standing=standing)


def _within_limit(log: EventLog, rows: Ints, menu: Hashes) -> Bools:
    """Which of these steps are of the customers with the lowest hashes, until their menus reach the limit."""
    hashes, customer = stable_hashes(log.customers), log.steps.customer[rows]
    by_hash = np.argsort(hashes[customer], kind="stable")
    first = by_hash[np.unique(menu[by_hash], return_index=True)[1]]
    widths = np.diff(log.menus.first_pair)[log.pair_state[log.steps.pair[rows[first]]]]
    return hash_sample(hashes, np.bincount(customer[first], widths, len(hashes)), MOST_OPTIONS)[customer]


def _check_varies(log: EventLog, place: str, account: str) -> None:
    menus, option = log.menus, log.steps.option
    taken = np.bincount(option[option != UNCOUNTED], minlength=len(menus.amount))
    met = np.add.reduceat(taken, menus.first_option[:-1]) > 0
    if np.bincount(menus.state[met]).max() < 2:
        cause = (
            "in each state everyone had the same offers" if menus.amount.any() else "no choice met an offer"
        )
        raise refusal(place, f"{cause}, so the effect of money cannot be measured; {EXPLORE}. {account}")
