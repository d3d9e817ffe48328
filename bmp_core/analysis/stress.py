"""Conversion and cost when customers do not behave as the model says.

`logit` customers add fresh Gumbel noise to each action's value at every choice. `perturbed` customers
always take their best action, but each of their rewards is off by a normal error that stays with them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bmp_core.analysis.noise import Noise
from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.analysis import Stress
from bmp_core.model.settings import AnalysisSettings
from bmp_core.model.verdict import Estimate
from bmp_core.verification.product import ProductMdp
from bmp_core.verification.replay import action_values
from bmp_core.verification.sampling import Sampler, amount_estimate, draw_from, share_estimate

SCENARIOS = ("logit", "perturbed")
_PLANNED = 200_000  # action values that one segment's perturbed planners may work out
_FEWEST_GROUPS = 30
_ERRORS_PER_CUSTOMER = 16  # spare errors, which keep two customers' runs of them apart


@dataclass(frozen=True)
class Chooser:
    choose: Callable[[Ints, Ints], Ints]  # from customers and their places to the rows that they take
    groups: int  # customer i is in group i % groups, and groups are independent of each other
    steady: bool  # whether a customer always chooses the same in the same place


def stress(
    product_mdp: ProductMdp, noise: Noise, steps: int, settings: AnalysisSettings
) -> tuple[Stress, ...]:
    customers = Customers(product_mdp, settings)
    segments = product_mdp.problem.segments
    scenarios = zip(
        SCENARIOS, (customers.logit, customers.perturbed), (noise.logit, noise.reward_error), strict=True
    )
    return tuple(
        Stress(scenario, name, scale, steps, *customers.follow(k, chooser(rewards, scale), steps))
        for scenario, chooser, scales in scenarios
        for k, (name, rewards, scale) in enumerate(
            zip(segments.names, segments.rewards, scales.tolist(), strict=True)
        )
    )


class Customers:
    """Simulated customers under one schedule, who may take any action."""

    def __init__(self, product_mdp: ProductMdp, settings: AnalysisSettings) -> None:
        self._product, self._graph, self._size = product_mdp, product_mdp.graph, settings.customers
        self._rng = np.random.default_rng(settings.seed)
        moves = product_mdp.graph.moves
        self._moves = Sampler(moves.indptr, moves.data)
        self._actions = np.diff(product_mdp.graph.first_row)
        self._errors = self._rng.standard_normal(
            product_mdp.problem.mdp.n_pairs + _ERRORS_PER_CUSTOMER * self._size
        )

    def follow(self, segment: int, chooser: Chooser, steps: int) -> tuple[Estimate, Estimate]:
        """The share that reaches a target within these steps, and the mean payment."""
        product_mdp = self._product
        starts, shares = product_mdp.start_of(segment)
        place, paid = starts[draw_from(shares, self._size, self._rng)], np.zeros(self._size)
        going = np.flatnonzero(self._actions[place])
        for left in reversed(range(steps)):
            if not len(going):
                break
            rows = chooser.choose(going, place[going])
            stuck = self._graph.stays[rows] & chooser.steady
            paid[going] += product_mdp.amount[rows] * (1 + left * stuck)
            place[going] = arrived = self._graph.moves.indices[self._moves.draw(rows, self._rng)]
            going = going[(self._actions[arrived] > 0) & ~stuck]
        group = np.arange(self._size) % chooser.groups
        means = np.bincount(group, paid) / np.bincount(group)
        return (
            share_estimate(float(product_mdp.is_target[place].mean()), chooser.groups),
            amount_estimate(float(paid.mean()), float(means.std(ddof=1)), chooser.groups),
        )

    def logit(self, rewards: Floats, scale: float) -> Chooser:
        graph, values = self._graph, action_values(self._product, rewards)
        odds = np.exp((values - graph.highest(values)[graph.owner]) / scale)
        sampler = Sampler(graph.first_row, odds / np.bincount(graph.owner, odds)[graph.owner])
        return Chooser(lambda _, places: sampler.draw(places, self._rng), self._size, steady=False)

    def perturbed(self, rewards: Floats, scale: float) -> Chooser:
        if self._product.problem.horizon > 1:
            return self._perturbed_planners(rewards, scale)
        graph, values = self._graph, action_values(self._product, rewards)
        # Each customer reads its errors from its own offset in one list, so no table of them all is needed.
        offset = self._rng.choice(_ERRORS_PER_CUSTOMER * self._size, self._size, replace=False)

        def choose(customers: Ints, places: Ints) -> Ints:
            rows, actions = graph.rows_of(places), self._actions[places]
            errors = self._errors[np.repeat(offset[customers], actions) + self._product.pair[rows]]
            felt, first = values[rows] + scale * errors, np.cumsum(actions) - actions
            is_best = felt == np.repeat(np.maximum.reduceat(felt, first), actions)
            return np.maximum.reduceat(rows * is_best, first)

        return Chooser(choose, self._size, steady=True)

    def _perturbed_planners(self, rewards: Floats, scale: float) -> Chooser:
        """A plan rests on every reward, so on a large journey customers share their errors in groups."""
        planned = len(rewards) * self._product.problem.horizon
        groups = min(self._size, max(_FEWEST_GROUPS, _PLANNED // max(planned, 1)))
        batches = np.array_split(np.arange(groups), min(groups, 1 + groups * planned // _PLANNED))
        felt = (rewards + scale * self._rng.standard_normal((len(batch), len(rewards))) for batch in batches)
        plans = np.concatenate([self._graph.best_rows(action_values(self._product, own)) for own in felt])
        return Chooser(lambda customers, places: plans[customers % groups, places], groups, steady=True)
