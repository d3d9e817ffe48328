"""A `menu` schedule as adaptive offers."""

import numpy as np

from bmp_core.base.deadline import Deadline
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.solvers.adaptive.chart import MenuPool
from bmp_core.solvers.adaptive.ground import AdaptiveProblem, Strategy
from bmp_core.solvers.adaptive.menus import Menus, Move, members
from bmp_core.solvers.adaptive.policies import Policy

_MOST_PLACES = 200_000


def narrow(ground: AdaptiveProblem, schedule: Schedule, deadline: Deadline) -> Strategy | None:
    """Each segment acts as under the schedule until it is known, and is paid only what its group needs.

    That is never dearer. It is None where the groups come to too many places.
    """
    mdp, book = ground.mdp, MenuPool(ground)
    choices = [mdp.state_argmax(rewards + schedule.amounts[0]) for rewards in ground.problem.segments.rewards]
    menus: Menus = {}
    waiting = [(ground.everyone, mdp.start)]
    while waiting:
        if (place := waiting.pop()) in menus:
            continue
        (group, state), menu = place, tuple[Move, ...]()
        for k in members(group):
            joined = ground.stall(state).join(menu, k, int(choices[k][state]))
            if joined is None or len(menus) == _MOST_PLACES or deadline.passed:
                return None
            menu = joined
        menus[place] = menu
        waiting += (onward for onward, _ in ground.after([menu]))
    book.add(menus.values())
    book.listed.update(menus)
    chart = book.chart()
    return Strategy(Policy(chart, ~chart.guesses, np.arange(len(book))).cost, menus)


def unlearning(problem: Problem, schedule: Schedule) -> Controller:
    """The schedule as it is, in a controller that rules no segment out."""
    pairs = np.flatnonzero(problem.reach.live[problem.mdp.pair_state])
    same = np.zeros(len(pairs), dtype=np.int64)
    return Controller((tuple(range(len(problem.segments))),), same, pairs, schedule.amounts[0, pairs], same)
