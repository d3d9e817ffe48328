"""The optimum for myopic customers by trying every behaviour. It shares no arithmetic with the product."""

import itertools
import math
from functools import cache

import numpy as np


def behaviours(mdp):
    """Each way to choose in the states that it visits, as (choices, visits, reach probability)."""
    moves = mdp.transitions.toarray()
    live = set()
    for _ in mdp.states:
        good = [s for s in range(mdp.n_states) if s in live or mdp.is_target[s]]
        live |= {
            s for s in range(mdp.n_states) if not mdp.is_target[s] and moves[mdp.pairs(s)][:, good].any()
        }

    def extend(choices, frontier):
        if not frontier:
            yield choices
            return
        state = min(frontier)
        for pair in mdp.pairs(state):
            chosen = {**choices, state: pair}
            yield from extend(chosen, (frontier | set(np.flatnonzero(moves[pair])) & live) - chosen.keys())

    for choices in extend({}, {mdp.start}):
        rows = moves[list(choices.values())]
        chain = rows[:, list(choices)]
        if np.abs(np.linalg.eigvals(chain)).max() < 1 - 1e-9:
            visits = np.linalg.inv(np.eye(len(choices)) - chain)[0]
            yield choices, dict(zip(choices, visits, strict=True)), visits @ rows @ mdp.is_target


def least_offers(problem, state, wanted):
    """Raise offers until each segment prefers its wanted pair; None if that never ends or breaks a rule."""
    rules, pairs = problem.rules, problem.mdp.pairs(state)
    offers = dict.fromkeys(pairs, 0.0)
    for _ in range(len(pairs) + 2):
        before = dict(offers)
        for reward, pair in zip(problem.segments.rewards, wanted, strict=True):
            for rival in pairs if pair is not None else ():
                need = offers[rival] + reward[rival] - reward[pair] + rules.margin
                if rival != pair and need > offers[pair] + 1e-9:
                    offers[pair] = math.ceil(need / rules.step - 1e-9) * rules.step if rules.step else need
        if offers == before:
            too_many = rules.style == "single" and sum(amount > 0 for amount in offers.values()) > 1
            too_dear = any(amount > problem.caps[pair] + 1e-9 for pair, amount in offers.items())
            return None if too_many or too_dear else offers
    return None


def enumerated_optimum(problem):
    """The least worst-case cost of `menu` or `single` offers; infinite where none are valid."""
    every = list(behaviours(problem.mdp))
    highest = max(reach for *_, reach in every)
    valid = [(choices, visits) for choices, visits, reach in every if reach > highest - 1e-9]
    priced = cache(lambda state, wanted: least_offers(problem, state, wanted))
    best = math.inf
    for joint in itertools.product(valid, repeat=len(problem.segments)):
        visited = set().union(*(choices for choices, _ in joint))
        offers = {s: priced(s, tuple(choices.get(s) for choices, _ in joint)) for s in visited}
        if None not in offers.values():
            costs = [
                sum(visits[s] * offers[s][pair] for s, pair in choices.items()) for choices, visits in joint
            ]
            best = min(best, max(costs))
    return best
