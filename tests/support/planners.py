"""The optimum for planning customers by trying every joint behaviour, in exact fractions.

A behaviour is priced against whole plans: no plan that starts with another action may come within the
margin. That takes no backward induction and no variables but the offers, and shares nothing with the product
but the actions that keep the reach, which the verifier judges for itself. A *node* is a stage and a state,
and a *move* a stage and a pair.
"""

import itertools
import math
from fractions import Fraction
from functools import cache

from tests.support.exact import exact
from tests.support.rational import exact_rows, expected_visits, least, mixture, policies

WORST = ("worst", 0)


class TooManySteps(Exception):
    """The step is so fine that the offers cannot be listed."""


def valid_behaviours(problem, segment=0):
    """Each as its move and its expected visits, by node."""
    mdp, moves, reach = problem.mdp, exact_rows(problem.mdp.transitions), problem.reach
    start = {(0, state): chance for state, chance in exact_rows(problem.starts)[segment].items()}

    def options(node):
        return [(node[0], pair) for pair in mdp.pairs(node[1]) if reach.keeps[pair]]

    def leads(move):
        return {((move[0] + 1) % problem.horizon, state): p for state, p in moves[move[1]].items()}

    for choices in policies(start, lambda node: reach.live[node[1]], options, leads):
        visits = expected_visits({node: leads(move) for node, move in choices.items()}, start)
        if visits is not None:
            yield choices, visits


def planning_optimum(problem, most_branches=None):
    """The least worst-case cost; infinite where no offers are valid."""
    branches = itertools.islice(itertools.count(1), most_branches)
    candidates = [
        [(_cheapest(problem, rows, math.inf), rows) for rows in _demands(problem, segment)]
        for segment in range(len(problem.segments))
    ]
    best = math.inf
    for joint in sorted(itertools.product(*candidates), key=lambda joint: max(alone for alone, _ in joint)):
        if max(alone for alone, _ in joint) >= best:  # company never makes a segment cheaper
            break
        best = _cheapest(problem, [row for _, rows in joint for row in rows], best, branches)
    return float(best)


def _demands(problem, segment):
    """For each behaviour, the rows that make the segment follow it for no more than `WORST`."""
    mdp, moves = problem.mdp, exact_rows(problem.mdp.transitions)
    rewards = list(map(exact, problem.segments.rewards[segment]))

    def worth(plan):
        return sum(chance * rewards[pair] for (_, pair), chance in plan.items())

    def uses(move, plans_from):
        """For each plan that starts with this move, the chance that it makes each move."""
        stage, pair = move
        ahead = [
            s for s in moves[pair] if stage + 1 < problem.horizon and mdp.pairs(s) and not mdp.is_target[s]
        ]
        branches = [[(moves[pair][s], plan) for plan in plans_from((stage + 1, s))] for s in ahead]
        return [mixture([(1, {move: Fraction(1)}), *rest]) for rest in itertools.product(*branches)]

    @cache
    def any_plan(node):
        return [plan for pair in mdp.pairs(node[1]) for plan in uses((node[0], pair), any_plan)]

    def offers(weights):
        return {("offer", *move): w for move, w in weights.items() if w and problem.reach.keeps[move[1]]}

    for choices, visits in valid_behaviours(problem, segment):

        def own(node, choices=choices):
            return uses(choices[node], own) if node in choices else [max(any_plan(node), key=worth)]

        rows = [{WORST: 1} | offers({move: -visits[node] for node, move in choices.items()})]
        for (stage, state), move in choices.items():
            for rival in {(stage, pair) for pair in mdp.pairs(state)} - {move}:
                for plan in uses(rival, any_plan):
                    lead = mixture([(1, own((stage, state))[0]), (-1, plan)])
                    rows.append(offers(lead) | {1: worth(lead) - exact(problem.rules.margin)})
        yield rows


def _cheapest(problem, rows, best, branches=None):
    """The least cost under `best`, which keeps the step and the style if there are `branches` to use."""
    step = problem.rules.step and exact(problem.rules.step)
    paid = sorted({name for row in rows if WORST in row for name in row} - {WORST})
    rows = [{name: value for name, value in row.items() if name in (1, WORST, *paid)} for row in rows]
    rows += [{name: -1, 1: exact(problem.caps[name[2]])} for name in paid if problem.caps[name[2]] < math.inf]
    waiting = [[]]
    while waiting:
        values = least(WORST, rows + (limits := waiting.pop()))
        if values is None or values[WORST] >= best * (1 - 1e-9):
            continue
        made = [name for name in paid if values[name]]
        shelves = [(stage, problem.mdp.pair_state[pair]) for _, stage, pair in made]
        crowded = [name for name, shelf in zip(made, shelves, strict=True) if shelves.count(shelf) > 1]
        between = [name for name in made if step and values[name] % step]
        if branches and crowded and problem.rules.style == "single":
            waiting += [[*limits, {name: -1}] for name in crowded[:2]]
        elif branches and between:
            if not next(branches, None):
                raise TooManySteps
            name = max(between, key=lambda name: max(-row.get(name, 0) for row in rows if WORST in row))
            below = values[name] // step * step
            waiting += [[*limits, {name: -1, 1: below}], [*limits, {name: 1, 1: -below - step}]]
        else:
            best = values[WORST]
    return best
