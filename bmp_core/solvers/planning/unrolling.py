"""The journey unrolled over the N stages of a customer's plan: from here on, a state includes its stage.

A planner takes the best action under the backward induction

    Q_t(s, a) = R(s, a) + offer_t(s, a) + E V_(t+1)(next state),    V_t(s) = max_a Q_t(s, a),    V_N = 0,

and plans again after stage N - 1. With no offers, V - Q is an action's *reduced cost*. Offers raise V by a
*surplus*, and for the action that is taken,

    surplus = offer - reduced cost + E (the surplus at the next stage of the same plan).

So over one plan a segment is paid its surplus at the first stage, plus the reduced costs of what it does.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import Mdp, Reach
from bmp_core.model.pricing import FLOAT_ERROR, asking_prices, rounding
from bmp_core.model.problem import Problem
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.shortest_paths import shortest_paths


@dataclass(frozen=True, eq=False)
class Unrolled:
    original: Problem
    incentives: IncentiveCosts  # its rewards are Q; along a behaviour its prices sum to no more than is paid
    reduced_costs: Floats  # segments x pairs
    least_surplus: Floats  # likewise: with which the action leads by the margin

    @classmethod
    def of(cls, problem: Problem) -> Self:
        mdp, stages = problem.mdp, problem.horizon
        onward = sparse.csr_array(np.roll(np.eye(stages), 1, axis=1))
        values = action_values(problem, np.zeros(stages * mdp.n_pairs))
        flat = with_rewards(layered(problem, sparse.kron(onward, mdp.transitions, "csr")), values)
        reduced = flat.mdp.state_max(values)[:, flat.mdp.pair_state] - values
        asking = asking_prices(replace(flat, rules=replace(flat.rules, step=None)))
        prices = np.where(np.arange(flat.mdp.n_pairs) < mdp.n_pairs, asking, reduced)
        prices[:, ~flat.reach.keeps] = np.inf
        if problem.rules.caps is not None:
            # Later offers can make up for an action's own cap, so only all the caps together rule it out.
            most = _induction(problem, np.where(flat.reach.keeps, flat.caps, 0.0) - reduced) + reduced
            prices[asking > most + stages * rounding(2 * abs(values) + asking)] = np.inf
        return cls(problem, IncentiveCosts(flat, prices), reduced, np.maximum(asking - reduced, 0.0))

    @property
    def problem(self) -> Problem:
        return self.incentives.problem

    @property
    def mdp(self) -> Mdp:
        return self.problem.mdp

    @cached_property
    def stage(self) -> Ints:
        """By pair, from 0."""
        return np.arange(self.mdp.n_pairs) // self.original.mdp.n_pairs

    @property
    def in_last_stage(self) -> Bools:
        return np.asarray(self.stage == self.original.horizon - 1)

    @cached_property
    def within_plan(self) -> sparse.csr_array:
        """The transitions that carry a surplus: to a live state of the same plan."""
        kept = self.problem.reach.live & (np.arange(self.mdp.n_states) >= self.original.mdp.n_states)
        return (self.mdp.transitions @ sparse.diags_array(kept.astype(float))).tocsr()

    @cached_property
    def error(self) -> Floats:
        """Segments x pairs: how far rounding may have moved a reduced cost."""
        size = 2 * abs(self.problem.segments.rewards) + self.reduced_costs + self.original.rules.margin
        return FLOAT_ERROR * self.original.horizon * size

    @cached_property
    def unit(self) -> float:
        """A typical amount. Programs count in it, since an engine's tolerances are absolute."""
        costs = self.reduced_costs[:, self.incentives.usable]
        if not costs.any():
            return self.original.rules.margin
        outlier = 100 * np.median(costs[costs > 0])
        return max(float(np.minimum(costs, outlier).mean()), self.original.rules.margin)

    def most_surplus(self, highest: Floats) -> Floats:
        """Segments x states, where no offer is above these."""
        return self.mdp.state_max(_induction(self.original, highest - self.reduced_costs + self.error), 0.0)


def action_values(problem: Problem, amounts: Floats) -> Floats:
    """Q, as segments x (stages x pairs)."""
    return _induction(problem, np.tile(problem.segments.rewards, problem.horizon) + amounts)


def _induction(problem: Problem, rewards: Floats) -> Floats:
    values = rewards.reshape(len(rewards), problem.horizon, -1)
    for stage in reversed(range(problem.horizon - 1)):
        values[:, stage] += value_ahead(problem.mdp, values[:, stage + 1])
    return values.reshape(rewards.shape)


def value_ahead(mdp: Mdp, next_values: Floats) -> Floats:
    """Segments x pairs: E V after each pair, from the next stage's Q. Nothing counts after a target."""
    return np.asarray(mdp.transitions @ np.where(mdp.is_target, 0.0, mdp.state_max(next_values, 0.0)).T).T


def with_rewards(problem: Problem, rewards: Floats) -> Problem:
    return replace(problem, segments=replace(problem.segments, rewards=rewards))


def restricted(problem: Problem, states: Ints) -> tuple[Problem, Ints]:
    """Just enough of the problem to price menus in these sorted states, and the pairs that it keeps."""
    mdp, pairs = problem.mdp, problem.mdp.pairs_of(states)
    first_pair = np.append(np.searchsorted(pairs, mdp.first_pair[states]), len(pairs))
    few = replace(mdp, states=("",) * len(states), first_pair=first_pair, pair_action=mdp.pair_action[pairs])
    rules = replace(problem.rules, caps=problem.caps[pairs])
    return with_rewards(replace(problem, mdp=few, rules=rules), problem.segments.rewards[:, pairs]), pairs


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


class KnownCosts(NamedTuple):
    """Segments x states; infinite where the journey cannot be ended."""

    total: Floats
    beyond_surplus: Floats  # what comes on top of the state's own surplus


def known_costs(unrolled: Unrolled, deadline: Deadline) -> KnownCosts:
    """The least that each segment can be paid from each state on, even if the seller knew it.

    It is paid all its reduced costs, and once in each plan the least surplus: at the first action that it
    would not take for nothing. So this is a shortest path over two copies of the states, before and after
    that action. The costs are 0 for a segment for which there was no time.
    """
    costs, last = np.zeros((2, unrolled.incentives.n_segments, unrolled.mdp.n_states)), unrolled.in_last_stage
    for segment, prices in enumerate(unrolled.incentives.prices):
        if deadline.passed:
            break
        reduced = np.where(np.isfinite(prices), unrolled.reduced_costs[segment], np.inf)
        asking = reduced + unrolled.least_surplus[segment]
        blocks = [
            [sparse.diags_array(1.0 * rows) @ unrolled.mdp.transitions for rows in (to_before, ~to_before)]
            for to_before in (last | (asking == 0), last)
        ]
        copies = layered(unrolled.problem, sparse.block_array(blocks, format="csr"))
        prices = np.append(asking, reduced)
        paths = shortest_paths(IncentiveCosts(copies, prices[None, :]), prices, deadline)
        if paths.cheapest:
            costs[:, segment] = paths.cost.reshape(2, -1)
    return KnownCosts(*costs)
