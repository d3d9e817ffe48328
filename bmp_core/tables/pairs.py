"""From a table's `state` and `action` columns to the pairs of a journey."""

import numpy as np

from bmp_core.base.arrays import Ints
from bmp_core.base.faults import listed, quoted
from bmp_core.mdp.process import NO_PAIR, Mdp
from bmp_core.tables import UNKNOWN, Table
from bmp_core.tables.lookup import find_labels


def find_pairs(table: Table, mdp: Mdp) -> Ints:
    """The pair in each row's `state` and `action`; NO_PAIR, and a fault, where the journey has none."""
    states = find_labels(table, "state", mdp.states, "in the journey")
    actions = table.labels("action")
    # One more action than there are leaves UNKNOWN a key of its own in every state.
    width = len(mdp.actions) + 1
    wanted = states * width + actions.positions_in(mdp.actions)
    keys = mdp.pair_state * width + mdp.pair_action
    order = np.append(np.argsort(keys), NO_PAIR)
    keys = np.append(keys[order[:-1]], np.iinfo(np.int64).max)
    nearest = np.searchsorted(keys, wanted)
    pairs = np.where(keys[nearest] == wanted, order[nearest], NO_PAIR)

    def cause(row: int) -> str:
        own = listed([mdp.label(pair)[1] for pair in mdp.pairs(states[row])]) or "none"
        return (
            f"state {quoted(mdp.states[states[row]])} has no action {quoted(actions.name(row))}; it has {own}"
        )

    table.reject((pairs == NO_PAIR) & (states != UNKNOWN) & (actions.codes != UNKNOWN), cause)
    return pairs


def name_pair(mdp: Mdp, pair: int) -> str:
    state, action = mdp.label(pair)
    return f"state {quoted(state)}, action {quoted(action)}"
