"""Markov chains and linear programs in exact fractions, for the enumerations of planners and histories."""

from collections import Counter
from fractions import Fraction

import numpy as np

from tests.support.exact import exact


def exact_rows(matrix):
    """Each row of probabilities as {column: fraction}, summing to exactly 1."""
    rows = [{int(j): exact(row[j]) for j in np.flatnonzero(row)} for row in matrix.toarray()]
    return [{j: p / sum(row.values()) for j, p in row.items()} for row in rows]


def mixture(weighted):
    """The sum of these (weight, sparse vector)."""
    total = Counter()
    for weight, vector in weighted:
        for key, value in vector.items():
            total[key] += weight * value
    return total


def policies(starts, is_open, options, leads):
    """Each way to pick one of `options(state)` in every open state that the picks lead to."""

    def extend(picks, frontier):
        if not frontier:
            yield picks
            return
        state = min(frontier)
        for option in options(state):
            more = {**picks, state: option}
            yield from extend(more, (frontier | set(filter(is_open, leads(option)))) - more.keys())

    return extend({}, set(filter(is_open, starts)))


def expected_visits(chain, start):
    """`chain` maps a state to {next state: chance}. None if it can go round for ever."""
    rows = {s: Counter({t: chain[t][s] for t in chain if s in chain[t]}) for s in chain}
    for s, row in rows.items():
        row["start"] = start.get(s, Fraction(0))
    for s in chain:
        if not (leaving := 1 - rows[s].pop(s, Fraction(0))):
            return None
        rows[s] = mixture([(1 / leaving, rows[s])])
        rows |= {t: mixture([(row.pop(s), rows[s]), (1, row)]) for t, row in rows.items() if s in row}
    return {s: row["start"] for s, row in rows.items()}


def least(variable, rows):
    """Values >= 0 that minimise one variable, where each row is {variable: factor, 1: constant} and >= 0.

    It is the dual simplex method, with lexicographic choices. None where there are no such values.
    """
    basic = {("slack", i): Counter(row) for i, row in enumerate(rows)}
    cost = Counter({variable: Fraction(1)})
    while short := [name for name, row in basic.items() if row[1] < 0]:
        row = basic.pop(leaving := min(short))
        if not (raising := [name for name, factor in row.items() if factor > 0]):
            return None
        factor = row.pop(entering := min(raising, key=lambda name: (cost[name] / row[name], name)))
        solved = mixture([(-1 / Fraction(factor), {**row, leaving: -1})])
        for other in (cost, *basic.values()):
            if share := other.pop(entering, 0):
                other.update({name: share * value for name, value in solved.items()})
        basic[entering] = solved
    return Counter({name: row[1] for name, row in basic.items()})
