"""The search for chance moves.

The worst case is no longer a recursion, since a segment can be dear after one outcome and cheap after
another. A weighted mean of the segments' costs is one, though: with the weights as a prior, the group is a
sufficient belief. The least weighted mean is a lower bound, whatever the offers may remember, and its
policy is a valid strategy. Cutting planes move the weights toward the dearest segments, and the chart of
places grows only where a policy that guesses hopefully wants to go (LAO*).
"""

from contextlib import suppress
from math import inf

import numpy as np
from scipy.optimize import linprog

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.adaptive.chart import BeliefMdp
from bmp_core.solvers.adaptive.effort import Exhausted
from bmp_core.solvers.adaptive.ground import SLACK, AdaptiveProblem, Strategy
from bmp_core.solvers.adaptive.ledger import Ledger
from bmp_core.solvers.adaptive.policies import Policy, any_policy, cheapest_policy
from bmp_core.solvers.adaptive.polishing import level_costs, spend_slack
from bmp_core.solvers.adaptive.survey import BeliefExpansion

_GROWTH, _LEAST_GROWTH = 0.2, 2_000  # menus listed in a round: a share of the book, and at least so many
_LEAST_WEIGHT = 1e-5  # so that no segment is overpaid or held up only because it is not the dearest
_CONVERGED = 1e-7
_HASTES = 10.0 ** np.arange(-5, 2)  # what a step counts as, in typical payments, when saving steps


class WeightSearch:
    def __init__(self, ground: AdaptiveProblem, ledger: Ledger) -> None:
        self._ground, self._ledger, self._survey = ground, ledger, BeliefExpansion(ground)
        known, steps = ground.known_cost[:, ground.mdp.start], ground.known_steps[:, ground.mdp.start]
        self._weights: Floats = np.eye(len(known))[known.argmax()]
        self._payment = max(known.max() / max(steps.max(), 1.0), ground.problem.rules.margin)
        self._cuts: list[Floats] = []  # the segments' costs under each valid policy so far
        self._chart: BeliefMdp | None = None
        self._chosen: dict[bool, Ints] = {}  # the last policies' menus, from which the next ones start
        self._best: Policy | None = None
        self.finished = False

    def run(self, deadline: Deadline) -> None:
        with suppress(Exhausted):
            self._survey.begin(self._blend(), deadline)
            while not (self.finished or self._ledger.settled or deadline.passed):
                self._round(deadline)
                self._ledger.show_progress()

    def shorten(self, strategy: Strategy, deadline: Deadline) -> Strategy:
        """A strategy that is no dearer and takes fewer steps, if the chart has one."""
        budget, best = strategy.cost * SLACK, self._best
        if not best or best.cost > budget:
            return strategy
        with suppress(Exhausted):
            policy = best
            for haste in _HASTES:
                policy = cheapest_policy(policy, self._blend(haste), deadline)
                if policy.cost <= budget and policy.steps < best.steps:
                    best = policy
        return self._strategy(spend_slack(best, budget, deadline))

    def _round(self, deadline: Deadline) -> None:
        survey, weights = self._survey, self._weights
        chart = self._chart = self._chart or survey.book.chart()
        hopeful = self._cheapest(chart, deadline, guessing=True)
        if hopeful is None:
            self.finished = True
            if survey.complete:
                self._ledger.raise_bound(inf, "search")
            return
        hope = float(cheapest_policy(hopeful, np.append(weights, 0.0), deadline).totals[:-1] @ weights)
        if survey.complete:
            self._ledger.raise_bound(hope, "search")

        reached = np.flatnonzero(hopeful.met & chart.guesses[hopeful.pairs])
        growing = len(reached) > 0 and not survey.full
        if valid := self._cheapest(chart, deadline, guessing=False):
            self._keep(level_costs(valid, deadline))
            self._cuts.append(valid.totals[:-1])
            self._weights, mixed = _heaviest_weights(np.array(self._cuts))
            stuck = not growing and np.allclose(weights, self._weights, rtol=0, atol=_CONVERGED)
            self.finished = stuck or mixed <= hope * (1 + _CONVERGED)
        else:
            self.finished = not growing
        if growing and not (self.finished or self._ledger.settled):
            places = zip(
                map(chart.place, hopeful.places[reached]), hopeful.visits[reached].tolist(), strict=True
            )
            quota = max(_LEAST_GROWTH, int(_GROWTH * len(survey.book)))
            self._chart = None
            survey.extend(places, quota, self._blend(), deadline)

    def _cheapest(self, chart: BeliefMdp, deadline: Deadline, *, guessing: bool) -> Policy | None:
        menus = chart.mdp.pair_action
        policy = any_policy(
            chart, guessing | ~chart.guesses, np.isin(menus, self._chosen.get(guessing, ())), deadline
        )
        if policy:
            policy = cheapest_policy(policy, self._blend(), deadline)
            self._chosen[guessing] = menus[policy.pairs[~chart.guesses[policy.pairs]]]
        return policy

    def _blend(self, haste: float = _LEAST_WEIGHT / 100) -> Floats:
        """The weights of a chart's gains."""
        return np.append(self._weights + _LEAST_WEIGHT * self._ground.shares, haste * self._payment)

    def _keep(self, policy: Policy) -> None:
        if not self._best or policy.cost < self._best.cost:
            self._best = policy
            self._ledger.offer(self._strategy(policy), "search")

    def _strategy(self, policy: Policy) -> Strategy:
        chart, met = policy.chart, policy.met
        menus = map(self._survey.book.menu, chart.mdp.pair_action[policy.pairs[met]])
        return Strategy(policy.cost, dict(zip(map(chart.place, policy.places[met]), menus, strict=True)))


def _heaviest_weights(costs: Floats) -> tuple[Floats, float]:
    """The weights under which the cheapest of these policies is dearest, and its cost then.

    That is also what the best lottery over the policies costs, so no weights can prove more.
    """
    (count, segments), scale = costs.shape, costs.max() or 1.0
    least = np.append(np.zeros(segments), 1.0)
    cuts = np.column_stack([-costs / scale, np.ones(count)])
    weights = np.maximum(linprog(-least, cuts, np.zeros(count), [1 - least], [1.0]).x[:-1], 0.0)
    weights /= weights.sum()
    return weights, float((costs @ weights).min())
