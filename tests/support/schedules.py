"""Schedules written out by hand, in the labels of `make_problem`."""

import numpy as np

from bmp_core.model.schedule import Controller, Schedule
from bmp_core.model.solution import Solution


def pair_numbers(problem):
    return {problem.mdp.label(pair): pair for pair in range(problem.mdp.n_pairs)}


def schedule(problem, *stages):
    """Each stage maps (state, action) to an amount."""
    amounts, pairs = np.zeros((problem.horizon, problem.mdp.n_pairs)), pair_numbers(problem)
    for stage, offers in enumerate(stages):
        for pair, amount in offers.items():
            amounts[stage, pairs[pair]] = amount
    return Schedule(amounts)


def controller(problem, rows):
    """`rows` maps (candidates, state, action) to (amount, next candidates); "ab" is segments a and b."""
    sets = list(dict.fromkeys([key[0] for key in rows] + [after for _, after in rows.values()]))
    pairs = pair_numbers(problem)
    table = sorted(
        (sets.index(key[0]), pairs[key[1:]], amount, sets.index(to)) for key, (amount, to) in rows.items()
    )
    row_set, row_pair, amounts, next_set = map(np.array, zip(*table, strict=True))
    members = tuple(tuple(map(problem.segments.names.index, names)) for names in sets)
    return Controller(members, row_set, row_pair, amounts.astype(float), next_set)


def claim(offers, cost, lower_bound=0.0, **more):
    return Solution("by hand", offers, cost, lower_bound, **more)
