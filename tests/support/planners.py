"""The optimum for planning customers by trying every joint behaviour. It shares nothing with the product.

A behaviour is priced against whole plans: no plan that starts with another action may come within the
margin. That takes no backward induction and no variables but the offers.
"""

import itertools
import math
from functools import cache

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from bmp_core.mdp.process import Mdp
from tests.support.enumeration import behaviours


def unrolled(mdp, horizon):
    """State s at stage t is t * states + s, and pairs are numbered likewise."""
    moves = np.kron(np.roll(np.eye(horizon), 1, axis=1), mdp.transitions.toarray())
    first_pair = np.cumsum([0, *np.tile(np.diff(mdp.first_pair), horizon)])
    actions, is_target = np.tile(mdp.pair_action, horizon), np.tile(mdp.is_target, horizon)
    return Mdp(
        mdp.states * horizon, mdp.actions, first_pair, actions, sparse.csr_array(moves), mdp.start, is_target
    )


def valid_behaviours(problem):
    every = list(behaviours(unrolled(problem.mdp, problem.horizon)))
    highest = max(reach for *_, reach in every)
    return [(choices, visits) for choices, visits, reach in every if reach > highest - 1e-9]


def planning_optimum(problem):
    """The least worst-case cost; infinite where no offers are valid."""
    mdp = unrolled(problem.mdp, problem.horizon)
    moves, rewards = mdp.transitions.toarray(), np.tile(problem.segments.rewards, problem.horizon)

    def ahead(pair):
        last = pair >= mdp.n_pairs - problem.mdp.n_pairs
        return (
            [] if last else [s for s in np.flatnonzero(moves[pair]) if mdp.pairs(s) and not mdp.is_target[s]]
        )

    def uses(pair, plans_from):
        """For each plan that starts with this pair, the chance that it takes each pair."""
        branches = [[moves[pair, s] * plan for plan in plans_from(s)] for s in ahead(pair)]
        return [np.eye(mdp.n_pairs)[pair] + sum(rest) for rest in itertools.product(*branches)]

    @cache
    def any_plan(place):
        return [plan for pair in mdp.pairs(place) for plan in uses(pair, any_plan)]

    def leads(choices):
        """By how much the behaviour's plans differ from every rival plan, in their use of each pair."""

        def own(place):
            return uses(choices[place], own) if place in choices else [best_when_lost(place)]

        rivals = [(s, pair) for s, chosen in choices.items() for pair in mdp.pairs(s) if pair != chosen]
        rows = [own(s)[0] - plan for s, pair in rivals for plan in uses(pair, any_plan)]
        return np.reshape(rows, (-1, mdp.n_pairs))

    candidates = []
    for reward in rewards:

        def best_when_lost(place, reward=reward):
            return max(any_plan(place), key=lambda plan: plan @ reward)

        candidates.append([])
        for choices, visits in valid_behaviours(problem):
            spend, rows = np.zeros(mdp.n_pairs), leads(choices)
            spend[list(choices.values())] = [visits[s] for s in choices]
            demand = spend, rows, problem.rules.margin - rows @ reward
            candidates[-1].append((_cheapest(problem, mdp, [demand]), demand))

    best = math.inf
    for joint in sorted(itertools.product(*candidates), key=lambda joint: max(alone for alone, _ in joint)):
        if max(alone for alone, _ in joint) >= best:  # company never makes a segment cheaper
            break
        best = min(best, _cheapest(problem, mdp, [demand for _, demand in joint], together=True))
    return best


def _cheapest(problem, mdp, demands, together=False):
    """The variables are the offers, counted in steps if there are any, and the worst cost."""
    spend, rows, needed = (
        np.concatenate(part) for part in zip(*(([s], r, n) for s, r, n in demands), strict=True)
    )
    step = problem.rules.step or 1.0
    matrix = np.block([[rows * step, np.zeros((len(rows), 1))], [-spend * step, np.ones((len(spend), 1))]])
    constraint = LinearConstraint(matrix, np.append(needed, np.zeros(len(spend))))
    live = np.tile(problem.reach.live, problem.horizon)
    shelves = [[list(mdp.pairs(s))] for s in np.flatnonzero(live)]
    if together and problem.rules.style == "single":
        shelves = [[[pair] for pair in pairs if spend[:, pair].any()] or [[]] for (pairs,) in shelves]
    best, whole = math.inf, [together and problem.rules.step is not None] * mdp.n_pairs
    for offered in itertools.product(*shelves):
        pairs, most = list(itertools.chain(*offered)), np.append(np.zeros(mdp.n_pairs), np.inf)
        most[pairs] = np.tile(problem.caps, problem.horizon)[pairs] / step + 1e-9
        most[:-1] = np.where(whole, np.floor(most[:-1]), most[:-1])
        costs, options = np.eye(len(most))[-1], {"mip_rel_gap": 0}
        result = milp(
            costs, integrality=[*whole, 0], bounds=Bounds(0, most), constraints=constraint, options=options
        )
        best = min(best, result.fun) if result.success else best
    return best
