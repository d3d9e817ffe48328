"""Conversion and cost when customers do not behave as the model says.

`logit` customers add fresh Gumbel noise to each action's value at every choice. `perturbed` customers
always take their best action, but each of their rewards is off by a normal error that stays with them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.analysis import NoisyConversion, Stress
from bmp_core.model.objective import Objective, ObjectiveKind
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Controller, Schedule, no_offers
from bmp_core.model.settings import AnalysisSettings
from bmp_core.model.verdict import Estimate, Verdict
from bmp_core.verification.logit.expectation import expectations
from bmp_core.verification.max_reachability import find_max_reach
from bmp_core.verification.product import ProductMdp, build_product
from bmp_core.verification.replay import action_values
from bmp_core.verification.sampling import Sampler, amount_estimate, draw_from, share_estimate

SCENARIOS = ("logit", "perturbed")
DEFAULT_NOISE = 0.1  # of the typical reward
_PATIENCE = 4  # times the longest expected journey
_FEWEST_STEPS, _MOST_STEPS = 10, 2000
_SAMPLE = 100_000  # rewards that a median is taken over
_MOST_WORK = 2e7  # segments x moves x tries: a fraction of a second
_MOST_SIMULATED = 5e6  # segments x customers x tries
_PLANNED = 200_000  # action values that one segment's perturbed planners may work out
_FEWEST_GROUPS = 30
_ERRORS_PER_CUSTOMER = 16  # spare errors, which keep two customers' runs of them apart


@dataclass(frozen=True, eq=False)
class Noise:
    """How wrong the model is taken to be, in money."""

    logit: Floats  # each segment's logit scale
    logit_source: str  # setting (analysis.noise), fit (or customers.noise) or default
    reward_error: Floats  # each segment's standard deviation of a reward


def size_noise(problem: Problem, settings: AnalysisSettings) -> Noise:
    typical = _typical_rewards(problem)
    error = settings.reward_error * typical
    if settings.noise is not None:
        return Noise(np.full_like(typical, settings.noise), "setting", error)
    if problem.segments.noise is not None:
        return Noise(problem.segments.noise, "fit", error)
    return Noise(DEFAULT_NOISE * typical, "default", error)


def _typical_rewards(problem: Problem) -> Floats:
    """Each segment's median size of a reward other than 0: a median, since -1e9 may stand for "never"."""
    pairs = np.flatnonzero(problem.reach.live[problem.mdp.pair_state])
    sizes = np.abs(problem.segments.rewards[:, pairs[:: 1 + len(pairs) // _SAMPLE]])
    return np.array([np.median(size[size > 0]) if size.any() else problem.rules.margin for size in sizes])


def steps_to_follow(verdict: Verdict, settings: AnalysisSettings) -> int:
    if settings.steps is not None:
        return settings.steps
    longest = max(outcome.expected_steps for outcome in verdict.outcomes if not outcome.left_out)
    return max(_FEWEST_STEPS, math.ceil(min(round(_PATIENCE * longest, 6), _MOST_STEPS)))


def tries_needed(problem: Problem, verdict: Verdict, settings: AnalysisSettings) -> int:
    """With certain moves, the model's own number of choices: any more would count asking again."""
    served = [outcome for outcome in verdict.outcomes if not outcome.left_out]
    moves = np.diff(problem.mdp.transitions.indptr)
    if settings.steps or any((moves[outcome.behaviour.pair] > 1).any() for outcome in served):
        return steps_to_follow(verdict, settings)
    return max(1, math.ceil(round(max(outcome.expected_steps for outcome in served), 6)))


def noisy_conversion(
    problem: Problem,
    schedule: Schedule | Controller,
    verdict: Verdict,
    noise: Noise,
    settings: AnalysisSettings,
    tries: int | None = None,
) -> NoisyConversion | None:
    """Of logit customers: exact for a myopic schedule, else simulated. None where that would take long."""
    tries = tries or tries_needed(problem, verdict, settings)
    segments, myopic = problem.segments, problem.horizon == 1 and isinstance(schedule, Schedule)
    if len(segments) * problem.mdp.transitions.nnz * tries > _MOST_WORK:
        return None
    if not myopic and len(segments) * settings.customers * tries > _MOST_SIMULATED:
        return None

    def conversion(offers: Schedule | Controller) -> float:
        if problem.horizon == 1 and isinstance(offers, Schedule):
            objective = Objective(ObjectiveKind.PROFIT, tries)
            logit = replace(problem, segments=replace(segments, noise=noise.logit), objective=objective)
            return expectations(logit, offers).overall.conversion
        product_mdp = build_product(problem, offers, find_max_reach(problem.mdp))
        rows = stress(product_mdp, noise, tries, settings, ["logit"])
        return float(segments.shares @ [row.conversion.mean for row in rows])

    return NoisyConversion(tries, conversion(schedule), conversion(no_offers(problem)), noise.logit_source)


def stress(
    product_mdp: ProductMdp,
    noise: Noise,
    steps: int,
    settings: AnalysisSettings,
    scenarios: Sequence[str] = SCENARIOS,
) -> tuple[Stress, ...]:
    simulation, segments, found = _Simulation(product_mdp, settings), product_mdp.problem.segments, []
    kinds = {
        "logit": (simulation.logit, noise.logit),
        "perturbed": (simulation.perturbed, noise.reward_error),
    }
    for scenario in scenarios:
        policy, scales = kinds[scenario]
        for k, scale in enumerate(scales.tolist()):
            figures = simulation.follow(k, policy(segments.rewards[k], scale), steps)
            found.append(Stress(scenario, segments.names[k], scale, steps, *figures))
    return tuple(found)


@dataclass(frozen=True)
class _Policy:
    choose: Callable[[Ints, Ints], Ints]  # from customers and their places to the rows that they take
    groups: int  # customer i is in group i % groups, and groups are independent of each other
    deterministic: bool  # whether a customer always chooses the same in the same place


class _Simulation:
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

    def follow(self, segment: int, policy: _Policy, steps: int) -> tuple[Estimate, Estimate]:
        """The share that reaches a target within these steps, and the mean payment."""
        product_mdp = self._product
        starts, shares = product_mdp.start_of(segment)
        place, paid = starts[draw_from(shares, self._size, self._rng)], np.zeros(self._size)
        going = np.flatnonzero(self._actions[place])
        for left in reversed(range(steps)):
            if not len(going):
                break
            rows = policy.choose(going, place[going])
            stuck = self._graph.stays[rows] & policy.deterministic
            paid[going] += product_mdp.amount[rows] * (1 + left * stuck)
            place[going] = arrived = self._graph.moves.indices[self._moves.draw(rows, self._rng)]
            going = going[(self._actions[arrived] > 0) & ~stuck]
        group = np.arange(self._size) % policy.groups
        means = np.bincount(group, paid) / np.bincount(group)
        return (
            share_estimate(float(product_mdp.is_target[place].mean()), policy.groups),
            amount_estimate(float(paid.mean()), float(means.std(ddof=1)), policy.groups),
        )

    def logit(self, rewards: Floats, scale: float) -> _Policy:
        graph, values = self._graph, action_values(self._product, rewards)
        odds = np.exp((values - graph.highest(values)[graph.owner]) / scale)
        sampler = Sampler(graph.first_row, odds / np.bincount(graph.owner, odds)[graph.owner])
        return _Policy(lambda _, places: sampler.draw(places, self._rng), self._size, deterministic=False)

    def perturbed(self, rewards: Floats, scale: float) -> _Policy:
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

        return _Policy(choose, self._size, deterministic=True)

    def _perturbed_planners(self, rewards: Floats, scale: float) -> _Policy:
        """A plan rests on every reward, so on a large journey customers share their errors in groups."""
        planned = len(rewards) * self._product.problem.horizon
        groups = min(self._size, max(_FEWEST_GROUPS, _PLANNED // max(planned, 1)))
        batches = np.array_split(np.arange(groups), min(groups, 1 + groups * planned // _PLANNED))
        felt = (rewards + scale * self._rng.standard_normal((len(batch), len(rewards))) for batch in batches)
        plans = np.concatenate([self._graph.best_rows(action_values(self._product, own)) for own in felt])
        return _Policy(
            lambda customers, places: plans[customers % groups, places], groups, deterministic=True
        )
