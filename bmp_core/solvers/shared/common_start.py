"""Segments with starts of their own, as a problem in which all begin in one state.

A new first state has an action for each distribution of starts, which draws from it. Each segment prefers its
own by more than the margin, and no offer is allowed there. So the state costs nothing and decides nothing,
and the two problems have the same valid schedules at the same costs.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import Mdp, Reach
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution

Solver = Callable[[Problem, SolverSettings, Deadline], Solution]


def from_common_start(solver: Solver) -> Solver:
    """Lets a solver of fixed offers for myopic customers, which knows only `mdp.start`, take any starts."""

    def solve(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
        solution = solver(with_common_start(problem), settings, deadline)
        if solution.schedule is None:
            return solution
        return replace(solution, schedule=Schedule(solution.schedule.amounts[:, : problem.mdp.n_pairs]))

    return solve


def with_common_start(problem: Problem) -> Problem:
    """The states and pairs keep their numbers, and any new ones come last."""
    mdp, reach, starts = problem.mdp, problem.reach, problem.starts
    segments = replace(problem.segments, cohorts=None)
    if (problem.cohorts.start == problem.cohorts.start[0]).all():
        first = int(problem.cohorts.start[0])
        return (
            problem
            if first == mdp.start
            else replace(problem, mdp=replace(mdp, start=first), segments=segments)
        )
    rows = [slice(*starts.indptr[k : k + 2]) for k in range(len(segments))]
    seen: dict[bytes, int] = {}
    alike = [
        seen.setdefault(starts.indices[r].tobytes() + starts.data[r].tobytes(), k) for k, r in enumerate(rows)
    ]
    distinct, own = np.unique(alike, return_inverse=True)
    count = len(distinct)
    transitions = sparse.vstack([mdp.transitions, starts[distinct]], format="csr")
    transitions.resize(mdp.n_pairs + count, mdp.n_states + 1)
    journey = Mdp(
        (*mdp.states, "(start)"),
        (*mdp.actions, "(begin)"),
        np.append(mdp.first_pair, mdp.n_pairs + count),
        np.append(mdp.pair_action, np.full(count, len(mdp.actions))),
        transitions,
        mdp.n_states,
        np.append(mdp.is_target, False),
    )
    rewards = np.where(own[:, None] == np.arange(count), 0.0, -2 * problem.rules.margin)
    return Problem(
        journey,
        replace(segments, rewards=np.hstack([segments.rewards, rewards])),
        replace(problem.rules, caps=np.append(problem.caps, np.zeros(count))),
        Reach(
            np.append(reach.live, True),
            np.append(reach.probability, (starts @ reach.probability).max()),
            np.append(reach.keeps, np.ones(count, dtype=bool)),
        ),
    )
