"""The optimum for myopic customers, by trying every behaviour in exact fractions.

It shares nothing with the product. A float stands for the shortest decimal that gives it, as a user wrote it.
"""

import itertools
import math
from fractions import Fraction
from functools import cache


def exact(number):
    return Fraction(repr(float(number))) if math.isfinite(number) else number


def exact_moves(mdp):
    """By pair, the chance of each next state. A pair's chances sum to exactly 1."""
    moves = []
    for row in mdp.transitions.toarray():
        chances = {int(state): exact(row[state]) for state in row.nonzero()[0]}
        total = sum(chances.values())
        moves.append({state: chance / total for state, chance in chances.items()})
    return moves


def solve_exactly(rows):
    """Gauss-Jordan on rows that end with their right-hand side; None if they are singular."""
    rows = [list(row) for row in rows]
    for i in range(len(rows)):
        pivot = next((j for j in range(i, len(rows)) if rows[j][i]), None)
        if pivot is None:
            return None
        rows[i], rows[pivot] = rows[pivot], rows[i]
        for j in range(len(rows)):
            if j != i and rows[j][i]:
                ratio = Fraction(rows[j][i]) / rows[i][i]
                rows[j] = [a - ratio * b for a, b in zip(rows[j], rows[i], strict=True)]
    return [Fraction(row[-1]) / row[i] for i, row in enumerate(rows)]


def live_states(mdp, moves):
    hopeful = {state for state in range(mdp.n_states) if mdp.is_target[state]}
    for _ in mdp.states:
        hopeful |= {int(mdp.pair_state[pair]) for pair, to in enumerate(moves) if hopeful & to.keys()}
    return {state for state in hopeful if not mdp.is_target[state]}


def behaviours(mdp, start=None):
    """Each way to choose in the states that it visits and surely end, as (choices, visits, reach).

    `start` maps states to the chance of beginning there.
    """
    moves, start = exact_moves(mdp), start or {mdp.start: 1}
    live = live_states(mdp, moves)

    def extend(choices, frontier):
        if not frontier:
            yield choices
            return
        state = min(frontier)
        for pair in mdp.pairs(state):
            chosen = {**choices, state: pair}
            yield from extend(chosen, (frontier | moves[pair].keys() & live) - chosen.keys())

    def won(chances):
        return sum(chance for state, chance in chances.items() if mdp.is_target[state])

    for choices in extend({}, start.keys() & live):
        balance = [
            [*((s == t) - moves[pair].get(t, 0) for s, pair in choices.items()), start.get(t, 0)]
            for t in choices
        ]
        if (solved := solve_exactly(balance)) is not None:
            visits = dict(zip(choices, solved, strict=True))
            yield choices, visits, won(start) + sum(visits[s] * won(moves[p]) for s, p in choices.items())


def losses(mdp, rounding=0):
    """By pair of a live state that leaves it: the share of the state's highest reach that is then gone.

    Up to `rounding` counts as none, unless arrival could be certain.
    """
    moves = exact_moves(mdp)
    best = [max(reach for *_, reach in behaviours(mdp, {state: 1})) for state in range(mdp.n_states)]
    lost = {}
    for state in live_states(mdp, moves):
        for pair in mdp.pairs(state):
            if away := {t: chance for t, chance in moves[pair].items() if t != state}:
                lost[pair] = 1 - sum(p * best[t] for t, p in away.items()) / sum(away.values()) / best[state]
                lost[pair] *= best[state] == 1 or lost[pair] > rounding
    return lost


def least_offers(problem, state, wanted):
    """Raise offers until each segment prefers its wanted pair; None if that never ends or breaks a rule."""
    rules, pairs = problem.rules, problem.mdp.pairs(state)
    margin, step = exact(rules.margin), rules.step and exact(rules.step)
    leads = [
        (pair, rival, exact(reward[rival]) - exact(reward[pair]) + margin)
        for reward, pair in zip(problem.segments.rewards, wanted, strict=True)
        for rival in (pairs if pair is not None else ())
        if rival != pair
    ]
    offers = dict.fromkeys(pairs, 0)
    for _ in range(len(pairs) + 2):
        before = dict(offers)
        for pair, rival, lead in leads:
            if (need := offers[rival] + lead) > offers[pair]:
                offers[pair] = math.ceil(need / step) * step if step else need
        if offers == before:
            too_many = rules.style == "single" and sum(amount > 0 for amount in offers.values()) > 1
            too_dear = any(amount > exact(problem.caps[pair]) for pair, amount in offers.items())
            return None if too_many or too_dear else offers
    return None


def valid_behaviours(problem, segment):
    """The (choices, visits) that attain the highest reach probability from the segment's own start."""
    row = problem.starts[[segment]]
    start = {int(state): exact(chance) for state, chance in zip(row.indices, row.data, strict=True)}
    every = list(behaviours(problem.mdp, start))
    if problem.rules.reach_tolerance or any(reach < sum(start.values()) for *_, reach in every):
        # A loss can be far too rare to show in the total, and still be no rounding.
        lost, allowed = losses(problem.mdp, Fraction(1, 10**10)), problem.rules.reach_tolerance * (1 + 1e-9)
        every = [each for each in every if all(lost[pair] <= allowed for pair in each[0].values())]
    return [(choices, visits) for choices, visits, _ in every]


def exact_optimum(problem):
    """The least worst-case cost of `menu` or `single` offers, as a float; infinite where none are valid."""
    segments = range(len(problem.segments))
    shared = problem.shares_start and valid_behaviours(problem, 0)
    valid = [shared or valid_behaviours(problem, k) for k in segments]
    priced = cache(lambda state, wanted: least_offers(problem, state, wanted))

    def cheapest(joint, best):
        """One more segment only raises the offers, so a part that is too dear is not extended."""
        absent = (None,) * (len(segments) - len(joint))
        visited = set().union(*(choices for choices, _ in joint))
        offers = {s: priced(s, (*(choices.get(s) for choices, _ in joint), *absent)) for s in visited}
        if None in offers.values():
            return best
        costs = (sum(visits[s] * offers[s][pair] for s, pair in choices.items()) for choices, visits in joint)
        cost = max(itertools.chain(costs, [0]))
        if not absent or cost >= best:
            return min(cost, best)
        for behaviour in valid[len(joint)]:
            best = cheapest([*joint, behaviour], best)
        return best

    return float(cheapest([], math.inf))
