"""Simpler offers to set beside a verified schedule. The verifier scores each.

A *flat discount* is one amount on every wanted action, or an action's cap where that is lower. The wanted
actions are those that the verified schedule leads customers to take: either all the segments' together, or
one segment's route for everyone. Each of these gets the least amount at which every segment prefers a wanted
action by the margin, and the cheapest that the verifier passes is the baseline.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.analysis import Baseline
from bmp_core.model.pricing import round_up, rounding, tidy
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule, no_offers
from bmp_core.model.solution import Solution
from bmp_core.model.verdict import Outcome, Verdict
from bmp_core.verification.logit.verify import score_logit
from bmp_core.verification.max_reachability import MaxReachability
from bmp_core.verification.product import ProductMdp, build_product
from bmp_core.verification.replay import action_values, replay
from bmp_core.verification.verify import score_product

_DOUBLINGS, _HALVINGS = 20, 40


def logit_baselines(problem: Problem, solution: Solution) -> tuple[Baseline, ...]:
    """No offers, and the best of each kind of simpler offers that the solver tried, by the verifier."""
    sign = -1 if problem.objective.kind.maximised else 1

    def rank(baseline: Baseline) -> tuple[bool, float]:
        """Of those that break the constraint, the one with the highest conversion."""
        if baseline.keeps_constraints:
            return False, sign * (baseline.objective_value or 0.0)
        return True, -(baseline.reach_probability or 0.0)

    best = {"no_offers": _scored(problem, "no_offers", no_offers(problem), None)}
    for other in solution.alternatives:
        scored = _scored(problem, other.name, other.schedule, other.amount)
        best[other.name] = min(best.get(other.name, scored), scored, key=rank)
    return tuple(best.values())


def _scored(problem: Problem, name: str, schedule: Schedule, amount: float | None) -> Baseline:
    verdict = score_logit(problem, schedule, simulate=False)
    cost, least = verdict.worst_case_cost, min(outcome.reach_probability for outcome in verdict.outcomes)
    value = problem.objective.value_of(verdict.figures, cost)
    return Baseline(name, cost, least, amount, verdict.figures, value, verdict.passed)


def worst_case_baselines(
    problem: Problem, max_reach: MaxReachability, solution: Solution, verdict: Verdict
) -> tuple[Baseline, ...]:
    bare = build_product(problem, no_offers(problem), max_reach)
    unaided = min(float(replay(bare, k).reach_probability) for k in range(len(verdict.outcomes)))
    # The solver's two figures cover the segments that it serves, and say nothing of any others.
    reach = None if solution.left_out or problem.rules.reach_tolerance else verdict.reach_probability
    conservative = solution.conservative_cost
    return (
        Baseline("no_offers", 0.0, unaided),
        _flat_discount(bare, verdict.outcomes),
        Baseline("conservative", conservative, None if conservative is None else reach),
        Baseline("known_segment_bound", solution.known_segment_bound, reach),
    )


def _flat_discount(bare: ProductMdp, outcomes: Sequence[Outcome]) -> Baseline:
    """`outcomes` are those of the verified schedule."""
    left_out = [k for k, outcome in enumerate(outcomes) if outcome.left_out]
    served = [k for k in range(len(outcomes)) if k not in left_out]
    routes = [_route(bare, outcomes[k]) for k in served]
    union = np.unique(np.concatenate([rows for rows, _ in routes]))

    candidates = []
    for rows, visits in {rows.tobytes(): (rows, v) for rows, v in [(union, 0 * union), *routes]}.values():
        discount = _FlatDiscount(bare, rows, served)
        if (amount := discount.least_amount()) is not None:
            candidates.append((visits @ discount.offers(amount), amount, discount))

    # On one route the cost is known before the replay, so dearer routes need none.
    best = Baseline("flat_discount", None, None)
    for expected, amount, discount in sorted(candidates, key=lambda candidate: candidate[:2]):
        if best.worst_case_cost is not None and expected >= best.worst_case_cost - rounding(expected):
            break
        verdict = score_product(discount.applied_to(bare, amount), left_out=left_out, simulate=False)
        if verdict.passed and (
            best.worst_case_cost is None or verdict.worst_case_cost < best.worst_case_cost
        ):
            reach = min(outcome.reach_probability for outcome in verdict.outcomes)
            best = Baseline("flat_discount", verdict.worst_case_cost, reach, amount)
    return best


def _route(bare: ProductMdp, outcome: Outcome) -> tuple[Ints, Floats]:
    """The rows that a segment takes on its way, with their visits. Waiting while it is probed is not one."""
    mdp, graph, behaviour = bare.problem.mdp, bare.graph, outcome.behaviour
    stage = behaviour.context if bare.problem.horizon > 1 else 0
    live = bare.max_reach.live[mdp.pair_state[behaviour.pair]]
    keys = bare.context[graph.owner] * mdp.n_pairs + bare.pair
    rows = np.searchsorted(keys, (stage * mdp.n_pairs + behaviour.pair)[live])
    moving = ~graph.stays[rows]
    distinct, index = np.unique(rows[moving], return_inverse=True)
    return distinct, np.bincount(index, behaviour.visits[live][moving]).astype(float)


class _FlatDiscount:
    """One amount on the `wanted` rows of the product with no offers."""

    def __init__(self, bare: ProductMdp, wanted: Ints, served: Sequence[int]) -> None:
        problem, graph = bare.problem, bare.graph
        self._problem, self._served = problem, served
        self._stage, self._pair = bare.context[graph.owner[wanted]], bare.pair[wanted]
        caps, step = problem.caps[self._pair], problem.rules.step
        caps = caps if step is None else np.floor((caps + rounding(caps)) / step) * step
        has_alternative = np.diff(graph.first_row)[graph.owner[wanted]] > 1
        self._caps = np.where(has_alternative, caps, 0.0)
        rows = graph.rows_of(np.unique(graph.owner[wanted]))
        self._product = replace(bare, graph=graph.with_rows(rows), pair=bare.pair[rows])
        self._is_wanted = np.isin(rows, wanted)

    def offers(self, amount: float) -> Floats:
        return np.minimum(amount, self._caps)

    def applied_to(self, product_mdp: ProductMdp, amount: float) -> ProductMdp:
        amounts = np.zeros((self._problem.horizon, self._problem.mdp.n_pairs))
        amounts[self._stage, self._pair] = self.offers(amount)
        by_row = amounts[product_mdp.context[product_mdp.graph.owner], product_mdp.pair]
        return replace(product_mdp, schedule=Schedule(amounts), amount=by_row)

    def least_amount(self) -> float | None:
        """A myopic customer needs just its first shortfall. For a planner, it is found by bisection."""
        low, high = 0.0, max(0.0, self._shortfall(0.0))
        for _ in range(_DOUBLINGS):
            if (short := self._shortfall(high)) <= self._rounding(high):
                break
            if high >= self._caps.max():
                return None
            low, high = high, 2 * high
        else:
            return None
        if high > 0 and (low > 0 or short < -self._rounding(high)):
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                low, high = (low, middle) if self._shortfall(middle) <= 0 else (middle, high)
        return float(tidy(round_up(np.array(high), self._problem.rules.step)))

    def _rounding(self, amount: float) -> float:
        return float(rounding(2 * amount + self._problem.rules.margin))

    def _shortfall(self, amount: float) -> float:
        """The most that a segment's favourite wanted action lacks of the margin, where those lead it."""
        product_mdp, worst = self.applied_to(self._product, amount), -math.inf
        graph = product_mdp.graph
        for segment in self._served:
            values = action_values(product_mdp, self._problem.segments.rewards[segment])
            favourite = graph.best_rows(np.where(self._is_wanted, values, -np.inf))[graph.acting]
            met = np.zeros(graph.n_places, dtype=bool)
            met[graph.with_rows(favourite).met_from(product_mdp.start_of(segment)[0])] = True
            rival = graph.highest(np.where(self._is_wanted, -np.inf, values))[graph.acting]
            worst = (rival - values[favourite]).max(where=met[graph.acting], initial=worst)
        return worst + self._problem.rules.margin
