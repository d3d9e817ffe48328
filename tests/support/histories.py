"""Adaptive offers by trying every history. It shares no arithmetic with the product."""

import itertools
import math
from functools import cache

import numpy as np
from scipy.sparse import csgraph

from bmp_core.base.deadline import Deadline
from bmp_core.model.problem import Style
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.adaptive.solve import solve_adaptive
from bmp_core.verification.verify import verify
from tests.support.exact import least_offers
from tests.support.problems import make_problem
from tests.support.rational import exact_rows, expected_visits, policies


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
    """The least worst-case cost, in exact fractions, of offers that remember the start and every split.

    They also remember the outcome of every move where the only loops are waiting, and are then the best
    with any memory. Elsewhere they are at least as good as any controller.
    """
    mdp, moves, live = problem.mdp, exact_rows(problem.mdp.transitions), problem.reach.live
    count, graph = len(problem.segments), problem.mdp.transitions.toarray() > 0
    steps = csgraph.shortest_path(np.array([graph[mdp.pairs(s)].any(axis=0) for s in range(mdp.n_states)]))

    @cache
    def menus(state, candidates):
        return [menu for menu in every_menu(problem, state, candidates) if problem.reach.keeps[[*menu]].all()]

    def combined(paid, onward):
        """The undominated costs by segment: `paid`, and any outcome of each (weights, state, candidates)."""
        found = [paid]
        for weights, *belief in onward:
            later = [weights * costs for costs in outcomes(*belief)]
            found = undominated(before + costs for before in found for costs in later)
        return found

    @cache
    def outcomes(first, candidates):
        """Try every choice of menus for the states that the candidates can return from together."""
        if not live[first]:
            return [np.zeros(count, object)]

        def together(menu):
            return moves[min(menu)] if len(menu) == 1 else {}

        def returns(state):
            return live[state] and steps[state, first] < math.inf

        found = []
        for chosen in policies([first], returns, lambda state: menus(state, candidates), together):
            visits = expected_visits({state: together(menu) for state, menu in chosen.items()}, {first: 1})
            paid, onward = np.zeros(count, object), []
            for state, menu in chosen.items() if visits else ():
                for pair, (offer, takers) in menu.items():
                    paid[[*takers]] += visits[state] * offer
                    ways = [(to, p) for to, p in moves[pair].items() if len(menu) > 1 or to not in chosen]
                    onward += [(visits[state] * p, to, takers) for to, p in ways]
            found += combined(paid, onward) if visits else []
        return undominated(found)

    starts = exact_rows(problem.starts)
    chances = {
        state: np.array([row.get(state, 0) for row in starts], object) for state in set().union(*starts)
    }
    roots = [(weights, state, tuple(np.flatnonzero(weights).tolist())) for state, weights in chances.items()]
    return float(min(map(max, combined(np.zeros(count, object), roots)), default=math.inf))


def undominated(vectors):
    front = []
    for vector in sorted(vectors, key=sum):
        if not any((other <= vector).all() for other in front):
            front.append(vector)
    return front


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
