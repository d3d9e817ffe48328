"""The search for chance moves, and for segments with several starts.

The worst case is no longer a recursion, since a segment can be dear after one outcome and cheap after
another. A weighted mean of the segments' costs is one, though. For any weights w >= 0 that sum to 1,

    min over strategies of max_k cost_k  >=  sum over starts s of min over strategies of
                                             sum_k w_k P(k starts in s) cost_k(s).

Choices are deterministic, so the posterior is the prior cut down to the candidates: each inner minimum is a
shortest path in the belief MDP, and holds whatever the offers may remember. The policy for the weights alone
is a valid strategy. Kelley's cutting planes move the weights toward the dearest segments. Beliefs count as
known segments until the best policy comes to them, and are expanded then (LAO*, by Hansen and Zilberstein).
"""

from collections.abc import Callable
from contextlib import suppress
from math import inf

import numpy as np
from scipy.optimize import linprog

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.graph import can_end, sure_pairs
from bmp_core.mdp.policy_iteration import policy_iteration
from bmp_core.mdp.process import NO_PAIR
from bmp_core.mdp.shortest_paths import stochastic_shortest_paths
from bmp_core.solvers.adaptive.belief_mdp import BeliefExpansion, BeliefMdp, BeliefPolicy
from bmp_core.solvers.adaptive.problem import TOLERANCE, AdaptiveIncumbent, AdaptiveProblem, Strategy

_GROWTH, _LEAST_GROWTH = 0.2, 2_000  # menus added in a round: a share of the pool, and at least so many
_LEAST_WEIGHT = 1e-5  # so that no segment is overpaid or held up only because it is not the dearest
_CONVERGED = 1e-7
_STEP_WEIGHTS = 10.0 ** np.arange(-5, 2)  # what a step counts as, in typical payments, when saving steps
_SOLVED_STARTS = 20  # the dearest; in the bound, the others count their known-segment costs
_TRIES, _SWITCHES = 20, 32  # of the local search, and the most switches in one try
_GAIN = 1e-8  # less than this, relatively, is not worth a try

Score = Callable[[Floats], Floats]  # of totals along the last axis; lower is better


class LagrangianSearch:
    def __init__(self, adaptive: AdaptiveProblem, incumbent: AdaptiveIncumbent) -> None:
        self._adaptive, self._incumbent, self._expansion = adaptive, incumbent, BeliefExpansion(adaptive)
        starts, known = adaptive.problem.starts, (adaptive.known_cost[:, :-1], adaptive.known_steps)
        costs, steps = (starts.multiply(by_state).sum(axis=1) for by_state in known)
        self._weights: Floats = np.eye(len(costs))[np.argmax(costs)]
        self._payment = (max(costs) or adaptive.problem.rules.margin) / max(*steps, 1.0)
        self._cuts: list[Floats] = []  # the segments' costs under each valid policy so far
        self._beliefs: BeliefMdp | None = None
        self._chosen: dict[bool, Ints] = {}  # the last policies' menus, from which the next ones start
        self._best: BeliefPolicy | None = None
        self.finished = False

    def run(self, deadline: Deadline) -> None:
        with suppress(OutOfTime):
            self._expansion.begin(self._cost_weights(), deadline)
            while not (self.finished or self._incumbent.settled or deadline.passed):
                self._round(deadline)
                self._incumbent.show_progress()

    def shorten(self, strategy: Strategy, deadline: Deadline) -> Strategy:
        """A strategy that is no dearer and takes fewer steps, if the pool has one."""
        limit, best = strategy.cost * TOLERANCE, self._best
        if not best or best.cost > limit:
            return strategy
        policy, beliefs, allowed = best, best.beliefs, best.usable & ~best.beliefs.heuristic
        for step_weight in _STEP_WEIGHTS:
            if deadline.passed:
                break
            costs = np.where(allowed, beliefs.costs @ self._cost_weights(step_weight), inf)
            choice = policy_iteration(beliefs.mdp, costs, policy.choice, deadline=deadline).policy
            if (policy := BeliefPolicy(beliefs, choice)).cost > limit:
                break
            best = min(best, policy, key=lambda each: each.totals[-1])

        def steps(totals: Floats) -> Floats:
            return np.where(_worst_cost(totals) <= limit, totals[..., -1], inf)

        return _local_search(best, steps, deadline).strategy()

    def _round(self, deadline: Deadline) -> None:
        expansion, weights = self._expansion, self._weights
        beliefs = self._beliefs = self._beliefs or BeliefMdp(self._adaptive, expansion.pool)
        optimistic = self._solve(beliefs, deadline, optimistic=True)
        bound = _weighted_bound(optimistic, weights, deadline) if optimistic else inf
        if expansion.complete:
            self._incumbent.raise_bound(bound, "search")
        if not optimistic:
            self.finished = True
            return
        tips = np.flatnonzero(optimistic.met & beliefs.heuristic[optimistic.choice])
        growing = len(tips) > 0 and not expansion.full
        if valid := self._solve(beliefs, deadline, optimistic=False):
            levelled = _local_search(valid, _worst_cost, deadline)
            if not self._best or levelled.cost < self._best.cost:
                self._best = levelled
                self._incumbent.consider(levelled.strategy())
            self._cuts.append(valid.totals[:-1])
            self._weights, mixed = _best_weights(np.array(self._cuts))
            stuck = not growing and np.allclose(weights, self._weights, rtol=0, atol=_CONVERGED)
            self.finished = stuck or mixed <= bound * (1 + _CONVERGED)
        else:
            self.finished = not growing
        if growing and not (self.finished or self._incumbent.settled):
            reached = [(beliefs.belief(tip), float(optimistic.visits[tip, -1])) for tip in tips.tolist()]
            quota, self._beliefs = max(_LEAST_GROWTH, int(_GROWTH * len(expansion.pool))), None
            expansion.extend(reached, quota, self._cost_weights(), deadline)

    def _solve(self, beliefs: BeliefMdp, deadline: Deadline, *, optimistic: bool) -> BeliefPolicy | None:
        """The best policy for the weights, if one ends from every start. An optimist takes tips as known."""
        deadline.check()
        mdp, menus = beliefs.mdp, beliefs.mdp.pair_action
        costs = np.where(optimistic | ~beliefs.heuristic, beliefs.costs @ self._cost_weights(), inf)
        costs[~sure_pairs(mdp, mdp.is_target, costs < inf, deadline=deadline)] = inf
        last = mdp.state_argmax(np.where(np.isin(menus, self._chosen.get(optimistic, ())), 0.0, -inf))
        choice = stochastic_shortest_paths(mdp, costs, mdp.is_target, deadline, last).policy
        chosen = menus[choice[choice != NO_PAIR]]
        self._chosen[optimistic] = chosen[chosen >= 0]
        return None if (choice[beliefs.roots] == NO_PAIR).any() else BeliefPolicy(beliefs, choice)

    def _cost_weights(self, step_weight: float = _LEAST_WEIGHT / 100) -> Floats:
        """The weights of the belief MDP's costs."""
        return np.append(self._weights + _LEAST_WEIGHT * self._adaptive.shares, step_weight * self._payment)


def _weighted_bound(policy: BeliefPolicy, weights: Floats, deadline: Deadline) -> float:
    """The right-hand side of the inequality above, by policy iteration from this policy."""
    beliefs, mdp, roots = policy.beliefs, policy.beliefs.mdp, policy.beliefs.roots
    priors, costs = beliefs.starts[:, : len(weights)] * weights, beliefs.costs[:, :-1]
    known = beliefs.adaptive.known_cost[:, beliefs.state[roots]].T
    terms = (priors * np.where(priors > 0, known, 0.0)).sum(axis=1)
    for i in np.argsort(-terms)[:_SOLVED_STARTS]:
        deadline.check()
        weighted = np.where(policy.usable, costs @ priors[i], inf)
        best = policy_iteration(mdp, weighted, policy.choice, deadline=deadline)
        if best.optimal:
            terms[i] = best.value[roots[i]] * beliefs.size[roots[i]]
    return float(terms.sum())


def _best_weights(costs: Floats) -> tuple[Floats, float]:
    """The weights under which the cheapest of these policies is dearest, and its cost then.

    That is also what the best lottery over the policies costs, so no weights can prove more. Any weights give
    a true bound, so the linear program need not be trusted.
    """
    (count, segments), scale = costs.shape, costs.max(axis=1).min() or 1.0
    least = np.append(np.zeros(segments), 1.0)
    cuts = np.column_stack([-np.minimum(costs / scale, 1e9), np.ones(count)])
    found = linprog(-least, cuts, np.zeros(count), [1 - least], [1.0])
    weights = np.maximum(found.x[:-1], 0.0) if found.success else np.ones(segments)
    weights /= weights.sum()
    return weights, float((costs @ weights).min())


def _worst_cost(totals: Floats) -> Floats:
    return np.asarray(totals[..., :-1].max(axis=-1))


def _local_search(policy: BeliefPolicy, score: Score, deadline: Deadline) -> BeliefPolicy:
    """For what no weights can do: level the segments' costs, and spend what is spare on shorter ways.

    To first order, switching one belief to the pair a changes the totals by visits x (cost(a) + P(a) v - v),
    with v the policy's values. Switches are picked greedily by that, and evaluated before they are kept.
    """
    mdp, allowed, most = policy.beliefs.mdp, policy.usable & ~policy.beliefs.heuristic, _SWITCHES
    for _ in range(_TRIES):
        if deadline.passed or not len(switches := _pick(policy, np.flatnonzero(allowed), score, most)):
            break
        trial = policy.switched(switches)
        ends = can_end(mdp, mdp.is_target, trial.choice[trial.choice != NO_PAIR]).all()
        if ends and score(trial.totals) < score(policy.totals):
            policy, most = trial, min(2 * most, _SWITCHES)
        elif len(switches) > 1:
            most = len(switches) // 2
        else:
            allowed[switches] = False
    return policy


def _pick(policy: BeliefPolicy, pairs: Ints, score: Score, most: int) -> Ints:
    """At most one for a belief."""
    mdp, costs, totals, picked = policy.beliefs.mdp, policy.beliefs.costs, policy.totals, list[int]()
    pairs = pairs[(policy.visits.max(axis=1) > _GAIN)[mdp.pair_state[pairs]]]
    at, values = mdp.pair_state[pairs], policy.chain.evaluate(costs)
    effects = policy.visits[at] * (costs[pairs] + mdp.transitions[pairs] @ values - values[at])
    open_ = score(totals + effects) < score(totals) * (1 - _GAIN)
    while open_.any() and len(picked) < most:
        pairs, at, effects = pairs[open_], at[open_], effects[open_]
        best = np.argmin(scores := score(totals + effects))
        if scores[best] >= score(totals) * (1 - _GAIN):
            break
        picked.append(pairs[best])
        totals, open_ = totals + effects[best], at != at[best]
    return np.array(picked, dtype=np.int64)
