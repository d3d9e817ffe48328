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

from contextlib import suppress
from math import inf

import numpy as np
from scipy.optimize import linprog

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.graph import sure_pairs
from bmp_core.mdp.policy_iteration import policy_iteration
from bmp_core.mdp.process import NO_PAIR
from bmp_core.mdp.shortest_paths import stochastic_shortest_paths
from bmp_core.solvers.adaptive.belief_mdp import BeliefMdp, BeliefPolicy
from bmp_core.solvers.adaptive.expansion import BeliefExpansion
from bmp_core.solvers.adaptive.local_search import level_costs, save_steps
from bmp_core.solvers.adaptive.problem import SLACK, AdaptiveIncumbent, AdaptiveProblem, Strategy

_GROWTH, _LEAST_GROWTH = 0.2, 2_000  # menus added in a round: a share of the pool, and at least so many
_LEAST_WEIGHT = 1e-5  # so that no segment is overpaid or held up only because it is not the dearest
_CONVERGED = 1e-7
_STEP_WEIGHTS = 10.0 ** np.arange(-5, 2)  # what a step counts as, in typical payments, when saving steps
_SOLVED_STARTS = 20  # the dearest; in the bound, the others count their known-segment costs


class LagrangianSearch:
    def __init__(self, adaptive: AdaptiveProblem, incumbent: AdaptiveIncumbent) -> None:
        self._adaptive, self._incumbent, self._expansion = adaptive, incumbent, BeliefExpansion(adaptive)
        starts, known = adaptive.problem.starts, (adaptive.known_cost, adaptive.known_steps)
        costs, steps = (
            [(starts[[k]] @ row[: adaptive.end])[0] for k, row in enumerate(each)] for each in known
        )
        self._weights: Floats = np.eye(len(costs))[np.argmax(costs)]
        self._payment = (max(costs) or adaptive.problem.rules.margin) / max(*steps, 1.0)
        self._cuts: list[Floats] = []  # the segments' costs under each valid policy so far
        self._beliefs: BeliefMdp | None = None
        self._chosen: dict[bool, Ints] = {}  # the last policies' menus, from which the next ones start
        self._best: BeliefPolicy | None = None
        self.finished = False

    def run(self, deadline: Deadline) -> None:
        with suppress(OutOfTime):
            self._expansion.begin(self._blend(), deadline)
            while not (self.finished or self._incumbent.settled or deadline.passed):
                self._round(deadline)
                self._incumbent.show_progress()

    def shorten(self, strategy: Strategy, deadline: Deadline) -> Strategy:
        """A strategy that is no dearer and takes fewer steps, if the pool has one."""
        limit, best = strategy.cost * SLACK, self._best
        if not best or best.cost > limit:
            return strategy
        with suppress(OutOfTime):
            policy = best
            for step_weight in _STEP_WEIGHTS:
                policy = _cheapest(policy.beliefs, self._blend(step_weight), policy.choice, deadline)
                if policy.cost <= limit and policy.totals[-1] < best.totals[-1]:
                    best = policy
        return save_steps(best, limit, deadline).strategy()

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
            levelled = level_costs(valid, deadline)
            if not self._best or levelled.cost < self._best.cost:
                self._best = levelled
                self._incumbent.offer(levelled.strategy())
            self._cuts.append(valid.totals[:-1])
            self._weights, mixed = _best_weights(np.array(self._cuts))
            stuck = not growing and np.allclose(weights, self._weights, rtol=0, atol=_CONVERGED)
            self.finished = stuck or mixed <= bound * (1 + _CONVERGED)
        else:
            self.finished = not growing
        if growing and not (self.finished or self._incumbent.settled):
            reached = zip(
                map(beliefs.belief, tips.tolist()), optimistic.visits[tips, -1].tolist(), strict=True
            )
            quota, self._beliefs = max(_LEAST_GROWTH, int(_GROWTH * len(expansion.pool))), None
            expansion.extend(reached, quota, self._blend(), deadline)

    def _solve(self, beliefs: BeliefMdp, deadline: Deadline, *, optimistic: bool) -> BeliefPolicy | None:
        """None if no policy ends from every start."""
        menus = beliefs.mdp.pair_action
        last = beliefs.mdp.state_argmax(np.where(np.isin(menus, self._chosen.get(optimistic, ())), 0.0, -inf))
        policy = _cheapest(beliefs, self._blend(), last, deadline, optimistic=optimistic)
        chosen = menus[policy.choice[policy.choice != NO_PAIR]]
        self._chosen[optimistic] = chosen[chosen >= 0]
        return None if (policy.choice[beliefs.roots] == NO_PAIR).any() else policy

    def _blend(self, step_weight: float = _LEAST_WEIGHT / 100) -> Floats:
        """The weights of the belief MDP's costs."""
        return np.append(self._weights + _LEAST_WEIGHT * self._adaptive.shares, step_weight * self._payment)


def _cheapest(
    beliefs: BeliefMdp, weights: Floats, guess: Ints, deadline: Deadline, *, optimistic: bool = False
) -> BeliefPolicy:
    deadline.check()
    mdp, costs = beliefs.mdp, np.where(optimistic | ~beliefs.heuristic, beliefs.costs @ weights, inf)
    costs[~sure_pairs(mdp, mdp.is_target, costs < inf, deadline=deadline)] = inf
    return BeliefPolicy(beliefs, stochastic_shortest_paths(mdp, costs, mdp.is_target, deadline, guess).policy)


def _weighted_bound(policy: BeliefPolicy, weights: Floats, deadline: Deadline) -> float:
    """The right-hand side of the inequality above, by policy iteration from this policy."""
    beliefs, mdp, roots = policy.beliefs, policy.beliefs.mdp, policy.beliefs.roots
    priors, costs = beliefs.starts[:, : len(weights)] * weights, beliefs.costs[:, :-1]
    known = beliefs.adaptive.known_cost[:, beliefs.state[roots]].T
    terms = (priors * np.where(priors > 0, known, 0.0)).sum(axis=1)
    for i in np.argsort(-terms)[:_SOLVED_STARTS]:
        deadline.check()
        best = policy_iteration(
            mdp, np.where(policy.usable, costs @ priors[i], inf), policy.choice, None, deadline
        )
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
