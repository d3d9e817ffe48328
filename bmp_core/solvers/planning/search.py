"""The conservative plan for planners, and a local search that routes some segments again among the rest."""

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import NO_PAIR
from bmp_core.mdp.reachability import steps_to
from bmp_core.model.pricing import allowed_prices
from bmp_core.solvers.planning.backward import Occupancy, follow, least_menus, price_backward
from bmp_core.solvers.planning.pricing import Pricer
from bmp_core.solvers.planning.stages import Stages, action_values, with_rewards
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.joint_policy import JointPolicy, pairs_taken
from bmp_core.solvers.shared.shortest_paths import shortest_paths

STEP = "search"
_REPAIRS = 12
_NEARLY = 1.02  # backward prices this near the best may still beat it once they are priced jointly
_JOINTLY_UP_TO = 2000  # segments x places; beyond that, only the last plan is worth a linear program


def conservative_offers(stages: Stages, deadline: Deadline) -> tuple[Ints, JointPolicy | None]:
    """One policy for every segment, and its least menus. There is no plan where those break a cap."""
    incentives = stages.incentives
    asking = np.where(np.isfinite(incentives.prices), stages.regrets + stages.needs, np.inf).max(axis=0)
    routes = shortest_paths(incentives, np.where(asking <= incentives.problem.caps, asking, np.inf), deadline)
    if np.isinf(routes.cost[stages.mdp.start]):
        routes = shortest_paths(incentives, asking, deadline)
    conduct = follow(stages, np.tile(routes.policy, (incentives.n_segments, 1)))
    return routes.policy, price_backward(stages, conduct) if conduct else None


class Search:
    def __init__(self, incumbent: Incumbent, pricer: Pricer, common: Ints) -> None:
        self._incumbent, self._pricer, self._stages, self._common = incumbent, pricer, pricer.stages, common
        self._rng = np.random.default_rng(incumbent.settings.seed)
        self._policies = np.tile(common, (incumbent.incentives.n_segments, 1))
        self._choices = incumbent.plan.choices if incumbent.plan else incumbent.incentives.no_choices()
        self._costs = incumbent.plan.costs if incumbent.plan else np.full(len(self._policies), np.inf)
        self._least_backward = incumbent.cost
        if (self._small or not incumbent.plan) and (
            conduct := follow(self._stages, self._policies, incumbent.deadline)
        ):
            self._price_jointly(conduct, incumbent.deadline)

    @property
    def _small(self) -> bool:
        return self._policies.size <= _JOINTLY_UP_TO

    def _price_jointly(self, conduct: Occupancy, deadline: Deadline) -> None:
        if plan := self._pricer.plan(conduct, deadline.share(0.25)):
            self._incumbent.keep(plan, STEP)

    def run(self, deadline: Deadline, patience: float) -> None:
        """Search until that many rounds in a row have brought no better plan."""
        incumbent, idle = self._incumbent, 0
        while idle < patience and not incumbent.done and not deadline.passed:
            before = incumbent.cost
            self._round(deadline)
            idle = idle + 1 if incumbent.cost >= before else 0

    def _round(self, deadline: Deadline) -> None:
        count = len(self._policies)
        moved = self._rng.permutation(count)[: 1 + int(self._rng.random() ** 2 * count)]
        policies, choices = self._policies.copy(), self._choices.copy()
        choices[moved] = NO_PAIR
        for segment in moved:
            policy = shortest_paths(
                self._incumbent.incentives, self._charges(choices, segment), deadline
            ).policy
            policies[segment] = np.where(policy == NO_PAIR, policies[segment], policy)
            pairs = pairs_taken(self._incumbent.incentives, policies[segment])
            if pairs is None or deadline.passed:
                return
            choices[segment, self._stages.mdp.pair_state[pairs]] = pairs
        if settled := self._settle(policies, deadline):
            self._consider(policies, *settled, deadline)

    def _consider(self, policies: Ints, conduct: Occupancy, plan: JointPolicy, deadline: Deadline) -> None:
        self._incumbent.keep(plan, STEP)
        if np.array_equal(conduct.choices, self._choices):
            return
        tolerated = self._stages.unit * 0.05 * self._rng.exponential()
        if _score(plan.costs) <= _score(self._costs) + tolerated:
            self._policies, self._choices, self._costs = policies, conduct.choices, plan.costs
        if self._small and plan.cost < self._least_backward * _NEARLY:
            self._price_jointly(conduct, deadline)
        self._least_backward = min(self._least_backward, plan.cost)

    def _charges(self, choices: Ints, segment: int) -> Floats:
        """By pair: what the segment would be paid among the others, and a share of what it adds to their pay.

        It treats the segment as myopic, with the others' later offers as part of its rewards.
        """
        stages, rng = self._stages, self._rng
        amounts = least_menus(stages, choices)[0]
        myopic = with_rewards(stages.incentives.problem, action_values(stages.problem, amounts) - amounts)
        prices = np.where(np.isfinite(stages.incentives.prices), allowed_prices(myopic), np.inf)
        pairs, paid = IncentiveCosts(myopic, prices).joining(choices, segment)
        others = choices[:, stages.mdp.pair_state[pairs]].T
        rise = np.where(others != NO_PAIR, np.maximum(paid - amounts[others], 0.0), 0.0)
        charges = prices[segment]
        charges[pairs] = paid[:, segment] + rise @ (rng.uniform(0.1, 1.5) * rng.uniform(0.3, 1, len(choices)))
        noise = stages.unit * rng.random() ** 3 * rng.random(len(charges)) ** 4
        margin = stages.problem.rules.margin  # a planner is paid it once a plan, not once a step
        return np.asarray(np.maximum(charges - margin, 0.0) + margin / stages.problem.horizon + noise)

    def _settle(self, policies: Ints, deadline: Deadline) -> tuple[Occupancy, JointPolicy] | None:
        """Price the policies. Wherever they conflict they give way, in place, to the common one."""
        stages = self._stages
        for _ in range(_REPAIRS):
            conduct = follow(stages, policies, deadline)
            if conduct is None:
                return None
            amounts, stuck = least_menus(stages, conduct.choices)
            if not stuck.any():
                return conduct, conduct.plan(amounts)
            if (policies[:, stuck] == self._common[stuck]).all():
                break
            policies[:, stuck] = self._common[stuck]
            for policy in policies:
                taken = np.isin(np.arange(stages.mdp.n_pairs), policy)
                looping = np.isinf(steps_to(stages.mdp, ~stages.incentives.problem.reach.live, taken))
                policy[looping] = self._common[looping]
        return None


def _score(costs: Floats) -> float:
    """The dearest segment's cost, and a little of the others', which leaves room for later moves."""
    return float(costs.max() + 0.1 * costs.mean())
