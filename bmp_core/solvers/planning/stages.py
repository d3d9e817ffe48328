"""The journey unrolled over the stages of a plan. A *place* is a state at a stage.

With no offers, a place has some worth to a segment, and each action there a *regret*: how much of that
worth it gives up. Offers raise the worth by a *surplus*. For the action that is taken,

    surplus = offer - regret + the expected surplus at the next stage of the same plan,

so over one plan a segment is paid its surplus at the first stage, plus the regrets of what it does.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints
from bmp_core.mdp.process import Mdp, Reach
from bmp_core.model.pricing import ROUNDING, asking_prices
from bmp_core.model.problem import Problem
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts


@dataclass(frozen=True, eq=False)
class Stages:
    problem: Problem
    incentives: IncentiveCosts  # of places; along any behaviour its prices add up to no more than is paid
    regrets: Floats  # segments x the terrain's pairs
    needs: Floats  # likewise: the least surplus with which an action leads by the margin

    @classmethod
    def of(cls, problem: Problem) -> Self:
        mdp, count = problem.mdp, problem.horizon
        onward = sparse.csr_array(np.roll(np.eye(count), 1, axis=1))
        values = action_values(problem, np.zeros(count * mdp.n_pairs))
        unrolled = with_rewards(layered(problem, sparse.kron(onward, mdp.transitions, "csr")), values)
        regrets = unrolled.mdp.state_max(values)[:, unrolled.mdp.pair_state] - values
        asking = asking_prices(replace(unrolled, rules=replace(unrolled.rules, step=None)))
        prices = np.where(np.arange(len(values.T)) < mdp.n_pairs, asking, regrets)
        # Later offers can make up for an action's own cap, so only all the caps together rule it out.
        keeps = unrolled.reach.keeps
        most = action_values(problem, np.where(keeps, unrolled.caps, 0.0)) - values
        prices[~keeps | (asking > most + ROUNDING * count)] = np.inf
        return cls(problem, IncentiveCosts(unrolled, prices), regrets, np.maximum(asking - regrets, 0.0))

    @property
    def mdp(self) -> Mdp:
        return self.incentives.problem.mdp

    @cached_property
    def stage(self) -> Ints:
        """By the terrain's pair, from 0."""
        return np.arange(self.mdp.n_pairs) // self.problem.mdp.n_pairs

    @cached_property
    def within_plan(self) -> sparse.csr_array:
        """The transitions that carry a surplus: to a live place of the same plan."""
        kept = self.incentives.problem.reach.live & (
            np.arange(self.mdp.n_states) >= self.problem.mdp.n_states
        )
        return (self.mdp.transitions @ sparse.diags_array(kept.astype(float))).tocsr()

    @cached_property
    def unit(self) -> float:
        """A typical amount. Linear programs count in it, since their tolerances are absolute."""
        return max(float(self.regrets[:, self.incentives.usable].mean()), self.problem.rules.margin)

    def surplus(self, amounts: Floats) -> Floats:
        """Segments x places, under these offers."""
        offered, plain = action_values(self.problem, amounts), self.incentives.problem.segments.rewards
        return np.maximum(self.mdp.state_max(offered, 0.0) - self.mdp.state_max(plain, 0.0), 0.0)


def action_values(problem: Problem, amounts: Floats) -> Floats:
    """Segments x (stages x pairs): each action's reward and offer, with the best of the plan after it."""
    values = problem.segments.rewards[:, None, :] + amounts.reshape(problem.horizon, -1)
    for stage in reversed(range(problem.horizon - 1)):
        values[:, stage] += best_ahead(problem.mdp, values[:, stage + 1])
    return values.reshape(len(values), -1)


def best_ahead(mdp: Mdp, next_values: Floats) -> Floats:
    """Segments x pairs: the expected worth of where each pair leads. Nothing counts after a target."""
    worth = np.where(mdp.is_target, 0.0, mdp.state_max(next_values, 0.0))
    return np.asarray(mdp.transitions @ worth.T).T


def with_rewards(problem: Problem, rewards: Floats) -> Problem:
    return replace(problem, segments=replace(problem.segments, rewards=rewards))


def layered(problem: Problem, transitions: sparse.csr_array) -> Problem:
    """Copies of the journey, joined by these transitions and entered at the first. Rewards are not copied."""
    mdp, reach = problem.mdp, problem.reach
    copies = transitions.shape[1] // mdp.n_states
    first_pair = np.concatenate([[0], np.cumsum(np.tile(np.diff(mdp.first_pair), copies))])
    action, is_target = np.tile(mdp.pair_action, copies), np.tile(mdp.is_target, copies)
    transitions.eliminate_zeros()
    return Problem(
        Mdp(mdp.states * copies, mdp.actions, first_pair, action, transitions, mdp.start, is_target),
        problem.segments,
        replace(problem.rules, caps=np.tile(problem.caps, copies)),
        Reach(np.tile(reach.live, copies), np.tile(reach.probability, copies), np.tile(reach.keeps, copies)),
    )
