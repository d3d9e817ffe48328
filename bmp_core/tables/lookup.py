"""Matching a table's rows to what they are about, with a fault for what is unknown, doubled or missing."""

from collections.abc import Callable, Sequence

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.errors import Fault
from bmp_core.base.faults import listed, quoted, suggestion
from bmp_core.mdp.process import NO_PAIR, Mdp
from bmp_core.tables import UNKNOWN, Labels, Table


def find_labels(table: Table, column: str, known: Sequence[str], among: str) -> Ints:
    """Each row's position in `known`; UNKNOWN, and a fault, where its label is not `among` them."""
    labels = table.labels(column)
    positions = labels.positions_in(known)

    def cause(row: int) -> str:
        return f"{column} {quoted(labels.name(row))} is not {among}{suggestion(labels.name(row), known)}"

    table.reject((positions == UNKNOWN) & (labels.codes != UNKNOWN), cause)
    return positions


def united(first: Labels, second: Labels) -> tuple[tuple[str, ...], Ints, Ints]:
    """The labels of two columns as one list, and each column's positions in it."""
    names = tuple(dict.fromkeys(first.names + second.names))
    return names, first.codes, second.positions_in(names)


def joint_keys(major: Ints, minor: Ints, minors: int) -> Ints:
    """One key for two positions; UNKNOWN where either is."""
    keys = major * minors + minor
    keys[(major == UNKNOWN) | (minor == UNKNOWN)] = UNKNOWN
    return keys


def rows_by_key(table: Table, keys: Ints, size: int, values: Floats, name: Callable[[int], str]) -> Ints:
    """The first row of each key below `size`; UNKNOWN where it has none.

    A row that says something else of the same key is a fault, in which `name(key)` says of what.
    """
    # The extra slot takes the rows whose key is UNKNOWN.
    first = np.full(size + 1, len(keys))
    np.minimum.at(first, keys, np.arange(len(keys)))
    repeats = np.flatnonzero((first[keys] != np.arange(len(keys))) & (keys != UNKNOWN))
    later, earlier = values[repeats], values[first[keys[repeats]]]
    differs = (later < earlier) | (later > earlier)  # not where a cell is already known to be faulty

    def cause(row: int) -> str:
        file, number = table.where(first[keys[row]])
        other = f"row {number}" if file == table.where(row)[0] else f"{file}, row {number}"
        return f"{name(keys[row])} conflicts with {other}"

    table.reject(repeats[differs if differs.ndim == 1 else differs.any(axis=1)], cause)
    first[first == len(keys)] = UNKNOWN
    return first[:size]


def distinct_rows(table: Table, keys: Ints, values: Floats, name: Callable[[int], str]) -> Ints:
    """The first row of each key that occurs, in the keys' order. `name` takes a row here."""
    _, first, dense = np.unique(np.append(keys, UNKNOWN), return_index=True, return_inverse=True)
    return rows_by_key(table, dense[:-1] - 1, len(first) - 1, values, lambda key: name(first[key + 1]))


def values_by_key(
    table: Table, keys: Ints, values: Floats, required: Bools, name: Callable[[int], str]
) -> Floats:
    """A value for each entry of `required`. A key with no row has 0, and where it is required, a fault."""
    rows = rows_by_key(table, keys, required.size, values, name).reshape(required.shape)
    report_missing(table, required & (rows == UNKNOWN), lambda key: f"{name(key)} is missing")
    return np.append(values, 0.0)[rows]


def report_missing(table: Table, missing: Bools, cause: Callable[[int], str]) -> None:
    keys = np.flatnonzero(missing)
    table.faults.add_many(table.title, len(keys), (Fault(table.title, cause(key)) for key in map(int, keys)))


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
