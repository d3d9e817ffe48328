"""The cheapest flat discount: one amount on every wanted action, or an action's cap where that is lower.

The wanted actions are those that the verified schedule leads customers to take: either all the segments'
together, or one segment's route for everyone. Each of these gets the least amount at which every segment
prefers a wanted action by the margin, and the cheapest that the verifier passes is the baseline.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.analysis import Baseline
from bmp_core.model.pricing import round_up, rounding, tidy
from bmp_core.model.schedule import Schedule
from bmp_core.model.verdict import Outcome
from bmp_core.verification.product import ProductMdp
from bmp_core.verification.replay import action_values
from bmp_core.verification.verify import score_product

NAME = "flat_discount"
_DOUBLINGS, _HALVINGS = 20, 40


def flat_discount(bare: ProductMdp, outcomes: Sequence[Outcome]) -> Baseline:
    """`bare` is the product with no offers, and `outcomes` are those of the verified schedule."""
    left_out = [k for k, outcome in enumerate(outcomes) if outcome.left_out]
    served = [k for k in range(len(outcomes)) if k not in left_out]
    routes = [_route(bare, outcomes[k]) for k in served]
    union = np.unique(np.concatenate([rows for rows, _ in routes]))

    candidates = []
    for rows, visits in {rows.tobytes(): (rows, v) for rows, v in [(union, 0 * union), *routes]}.values():
        discount = _Discount(bare, rows, served)
        if (amount := discount.least_amount()) is not None:
            candidates.append((visits @ discount.offers(amount), amount, discount))

    # On one route the cost is known before the replay, so dearer routes need none.
    best = Baseline(NAME, None, None)
    for expected, amount, discount in sorted(candidates, key=lambda candidate: candidate[:2]):
        if best.worst_case_cost is not None and expected >= best.worst_case_cost - rounding(expected):
            break
        verdict = score_product(discount.laid_on(bare, amount), left_out=left_out, simulate=False)
        if verdict.passed and (
            best.worst_case_cost is None or verdict.worst_case_cost < best.worst_case_cost
        ):
            reach = min(outcome.reach_probability for outcome in verdict.outcomes)
            best = Baseline(NAME, verdict.worst_case_cost, reach, amount)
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


class _Discount:
    """One amount on these rows of the bare product."""

    def __init__(self, bare: ProductMdp, wanted: Ints, served: Sequence[int]) -> None:
        problem, graph = bare.problem, bare.graph
        self._problem, self._served = problem, served
        self._stage, self._pair = bare.context[graph.owner[wanted]], bare.pair[wanted]
        caps, step = problem.caps[self._pair], problem.rules.step
        caps = caps if step is None else np.floor((caps + rounding(caps)) / step) * step
        self._caps = np.where(
            np.diff(graph.first_row)[graph.owner[wanted]] > 1, caps, 0.0
        )  # no choice, no need
        rows = graph.rows_of(np.unique(graph.owner[wanted]))
        self._product = replace(bare, graph=graph.with_rows(rows), pair=bare.pair[rows])
        self._is_wanted = np.isin(rows, wanted)

    def offers(self, amount: float) -> Floats:
        return np.minimum(amount, self._caps)

    def laid_on(self, product_mdp: ProductMdp, amount: float) -> ProductMdp:
        amounts = np.zeros((self._problem.horizon, self._problem.mdp.n_pairs))
        amounts[self._stage, self._pair] = self.offers(amount)
        by_row = amounts[product_mdp.context[product_mdp.graph.owner], product_mdp.pair]
        return replace(product_mdp, schedule=Schedule(amounts), amount=by_row)

    def least_amount(self) -> float | None:
        """A myopic customer needs just its first shortfall. A planner, who counts later offers, may not."""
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
        product_mdp, worst = self.laid_on(self._product, amount), -math.inf
        graph = product_mdp.graph
        for segment in self._served:
            values = action_values(product_mdp, self._problem.segments.rewards[segment])
            favourite = graph.best_rows(np.where(self._is_wanted, values, -np.inf))[graph.acting]
            met = np.zeros(graph.n_places, dtype=bool)
            met[graph.with_rows(favourite).met_from(product_mdp.start_of(segment)[0])] = True
            rival = graph.highest(np.where(self._is_wanted, -np.inf, values))[graph.acting]
            worst = (rival - values[favourite]).max(where=met[graph.acting], initial=worst)
        return worst + self._problem.rules.margin
