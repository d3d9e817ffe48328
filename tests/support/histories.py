"""Adaptive offers by trying every history. It shares no arithmetic with the product."""

import itertools
import math
from functools import cache

import numpy as np

from bmp_core.base.deadline import Deadline
from bmp_core.model.problem import Style
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.adaptive.solve import solve_adaptive
from bmp_core.verification.verify import verify
from tests.support.enumeration import least_offers
from tests.support.problems import make_problem


def solved(problem, seconds=60, **settings):
    """The solution, and the verdict that passed it; None where there is no schedule."""
    solution = solve_adaptive(problem, SolverSettings(**settings), Deadline.after(seconds))
    if solution.schedule is None:
        return solution, None
    verdict = verify(problem, solution, simulate=False)
    assert verdict.violations == ()
    return solution, verdict


def every_menu(problem, state, candidates):
    """Each way to send the candidates to actions, as {pair: (its offer, those who take it)}."""
    for pairs in itertools.product(problem.mdp.pairs(state), repeat=len(candidates)):
        wanted = dict(zip(candidates, pairs, strict=True))
        offers = least_offers(problem, state, [wanted.get(k) for k in range(len(problem.segments))])
        if offers is not None:
            yield {pair: (offers[pair], tuple(k for k in candidates if wanted[k] == pair)) for pair in pairs}


def best_over_histories(problem):
    """With certain moves: the least worst-case cost, and at that cost the fewest steps of all segments.

    Offers may depend on the whole history, which may pass a state any number of times.
    """
    mdp, everyone = problem.mdp, tuple(range(len(problem.segments)))
    menus = cache(lambda state, candidates: list(every_menu(problem, state, candidates)))

    @cache
    def outcomes(state, candidates, moves_left):
        """The (worst cost, total steps) of all ways on that no other beats in both."""
        if mdp.is_target[state]:
            return [(0.0, 0)]
        found = set()
        for menu in menus(state, candidates) if moves_left else ():
            branches = [
                [(offer + cost, steps) for cost, steps in outcomes(leads[pair], takers, moves_left - 1)]
                for pair, (offer, takers) in menu.items()
            ]
            for branch in itertools.product(*branches):
                costs, steps = zip(*branch, strict=True)
                found.add((round(max(costs), 9), len(candidates) + sum(steps)))
        front = []
        for cost, steps in sorted(found):
            if not front or steps < front[-1][1]:
                front.append((cost, steps))
        return front

    leads = mdp.transitions.toarray().argmax(axis=1).tolist()
    return min(outcomes(mdp.start, everyone, mdp.n_states * len(everyone)), default=(math.inf, 0))


def best_over_chance_histories(problem):
    """The least worst-case cost where the only loops are waiting, and no action gives up a target."""
    mdp, count = problem.mdp, len(problem.segments)
    moves = mdp.transitions.toarray()

    def undominated(costs):
        costs = np.unique(np.round(costs, 9), axis=0)
        return costs[(costs[:, None] >= costs).all(axis=2).sum(axis=1) == 1]

    @cache
    def outcomes(state, candidates):
        """A row of the segments' costs for each way on. Each outcome of a move may go on differently."""
        if not problem.reach.live[state]:
            return np.zeros((1, count))
        found = [np.empty((0, count))]
        for menu in every_menu(problem, state, candidates):
            if any(moves[pair, state] and takers == candidates for pair, (_, takers) in menu.items()):
                continue
            costs = np.zeros((1, count))
            for pair, (offer, takers) in menu.items():
                costs[:, takers] += offer
                for onward in np.flatnonzero(moves[pair]):
                    later = moves[pair, onward] * outcomes(onward, takers)
                    costs = undominated((costs[:, None] + later).reshape(-1, count))
            found.append(costs)
        return undominated(np.concatenate(found))

    return outcomes(mdp.start, tuple(range(count))).max(axis=1).min(initial=math.inf)


def ladder_problem(seed, *, states=3, segments=3):
    """A tiny problem for `best_over_chance_histories`. A step may skip a rung."""
    rng = np.random.default_rng(seed)
    names = [f"s{i}" for i in range(states)] + ["won", "won too"]
    moves = {}
    for i, state in enumerate(names[:states]):
        for action, p in zip("xy", rng.choice([0.25, 0.5, 0.75], 2), strict=True):
            moves[state, action] = ({names[i + 1]: p, names[i + 2]: 1 - p}, rng.integers(-8, 0, segments) / 2)
        if rng.random() < 0.5:
            moves[state, "wait"] = (state, np.zeros(segments))
    cap = [None, 4.0][rng.integers(2)]
    return make_problem(moves, start="s0", targets=names[states:], margin=1.0, style=Style.ADAPTIVE, cap=cap)


def street_problem(seed, *, waiting, chance=False, states=4, segments=3):
    """A tiny problem in which every step must be paid for, so that segments get in each other's way."""
    rng = np.random.default_rng(seed)
    names = [f"s{i}" for i in range(states)] + ["won"]
    moves = {}
    for i, state in enumerate(names[:-1]):
        for action, ahead in zip(
            "xyz", [i + 1, rng.integers(i, states + 1), rng.integers(i + 1)], strict=True
        ):
            to = {names[ahead]: 1.0}
            if chance and (slip := rng.integers(states + 1)) != ahead:
                to = {names[ahead]: 0.75, names[slip]: 0.25}
            moves[state, action] = (to, rng.integers(-10, 0, segments) / 2)
        # Without waiting, what everybody likes best is to leave for good.
        moves[state, "rest"] = (state if waiting else "lost", np.zeros(segments))
    return make_problem(
        moves,
        start="s0",
        margin=rng.choice([0.25, 0.5, 1.0]),
        style=Style.ADAPTIVE,
        step=[None, None, 0.4][rng.integers(3)],
        cap=[None, None, 4.5, 5.0][rng.integers(4)],
    )
