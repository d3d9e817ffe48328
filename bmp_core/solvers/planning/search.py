"""A large-neighbourhood search over the planners' behaviours. It proves nothing.

Each round takes some segments out and puts them back, one by one, along shortest paths at what they would
be paid among the rest. The new behaviour is priced backward, and accepted as in simulated annealing. One that
comes near the best is also priced jointly.
"""

from contextlib import suppress

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.graph import can_end
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.pricing import allowed_prices
from bmp_core.solvers.planning.backward import Occupancy, evaluate, least_menus, visited_states
from bmp_core.solvers.planning.pricing import JointPricer
from bmp_core.solvers.planning.unrolling import action_values, with_rewards
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.joint_policy import JointPolicy
from bmp_core.solvers.shared.shortest_paths import shortest_paths

STEP = "search"
_REPAIRS = 12
_NEARLY = 1.02  # backward prices this near the best may still beat it once they are priced jointly
_JOINTLY_UP_TO = 2000  # segments x states; beyond that, only the last behaviour is worth a linear program


class LocalSearch:
    def __init__(self, incumbent: Incumbent, pricer: JointPricer, common: Ints) -> None:
        """`common` is the conservative policy."""
        self._incumbent, self._pricer, self._unrolled = incumbent, pricer, pricer.unrolled
        self._common = common
        self._rng, best = np.random.default_rng(incumbent.settings.seed), incumbent.best
        self._policies = np.tile(common, (incumbent.incentives.n_segments, 1))
        self._current = evaluate(self._unrolled, self._policies, incumbent.deadline)
        self._score, self._least_backward = _score(best) if best else np.inf, incumbent.cost
        self._small = self._policies.size <= _JOINTLY_UP_TO
        if self._small or not best:
            self._price_jointly(self._current, incumbent.deadline)

    def run(self, deadline: Deadline, patience: float) -> None:
        """Search until that many rounds in a row have brought nothing cheaper."""
        incumbent, idle = self._incumbent, 0
        with suppress(OutOfTime):
            while idle < patience and not incumbent.done:
                before = incumbent.cost
                self._round(deadline)
                idle = idle + 1 if incumbent.cost >= before else 0

    def _round(self, deadline: Deadline) -> None:
        unrolled, count = self._unrolled, len(self._policies)
        order, size = self._rng.permutation(count), 1 + int(self._rng.random() ** 2 * count)
        moved = order[:size] if self._current else order
        before = self._current.choices if self._current else unrolled.incentives.no_choices()
        policies, choices = self._policies.copy(), before.copy()
        choices[moved] = NO_PAIR
        for k in moved:
            # From a guess, the paths are found by factorising, which pays only on a small journey.
            charges, guess = self._charges(choices, k, deadline), policies[k] if self._small else None
            policy = shortest_paths(unrolled.incentives, charges, deadline, guess).policy
            policies[k] = np.where(policy == NO_PAIR, policies[k], policy)
            choices[k] = np.where(visited_states(unrolled, k, policies[k]), policies[k], NO_PAIR)
        amounts = self._repair(policies, choices.copy(), deadline)
        if amounts is None:
            # Only the joint program lets a later offer make up for an earlier cap.
            if self._small and not self._incumbent.best:
                self._price_jointly(evaluate(unrolled, choices, deadline), deadline)
            return
        if not (occupancy := evaluate(unrolled, policies, deadline, self._current)):
            return
        priced = occupancy.priced(amounts)
        self._incumbent.keep(priced, STEP)
        if np.array_equal(occupancy.choices, before):
            return
        if _score(priced) <= self._score + unrolled.unit * 0.05 * self._rng.exponential():
            self._policies, self._current, self._score = policies, occupancy, _score(priced)
        if self._small and priced.cost < self._least_backward * _NEARLY:
            self._price_jointly(occupancy, deadline)
        self._least_backward = min(self._least_backward, priced.cost)

    def _price_jointly(self, occupancy: Occupancy | None, deadline: Deadline) -> None:
        with suppress(OutOfTime):
            if occupancy and (priced := self._pricer.price(occupancy, deadline.share(0.25))):
                self._incumbent.keep(priced, STEP)

    def _charges(self, choices: Ints, segment: int, deadline: Deadline) -> Floats:
        """By pair: what the segment would be paid among the others, and a share of what it adds to their pay.

        It treats the segment as myopic, with the others' later offers as part of its rewards.
        """
        unrolled, rng = self._unrolled, self._rng
        amounts = least_menus(unrolled, choices, deadline)[0]
        myopic = with_rewards(unrolled.problem, action_values(unrolled.original, amounts) - amounts)
        prices = np.where(np.isfinite(unrolled.incentives.prices), allowed_prices(myopic), np.inf)
        deadline.check()
        pairs, paid = IncentiveCosts(myopic, prices).joining(choices, segment)
        others = choices[:, unrolled.mdp.pair_state[pairs]].T
        rise = np.where(others != NO_PAIR, np.maximum(paid - amounts[others], 0.0), 0.0)
        charges = prices[segment]
        charges[pairs] = paid[:, segment] + rise @ (rng.uniform(0.1, 1.5) * rng.uniform(0.3, 1, len(choices)))
        noise = unrolled.unit * rng.random() ** 3 * rng.random(len(charges)) ** 4
        margin = unrolled.original.rules.margin  # a planner is paid it once a plan, not once a step
        return np.asarray(np.maximum(charges - margin, 0.0) + margin / unrolled.original.horizon + noise)

    def _repair(self, policies: Ints, choices: Ints, deadline: Deadline) -> Floats | None:
        """The least menus. Wherever the policies conflict they give way, in place, to the common one."""
        unrolled, common = self._unrolled, self._common
        for _ in range(_REPAIRS):
            amounts, infeasible = least_menus(unrolled, choices, deadline)
            if not infeasible.any():
                return amounts
            if (policies[:, infeasible] == common[infeasible]).all():
                break
            for k in np.flatnonzero((policies != common)[:, infeasible].any(axis=1)).tolist():
                deadline.check()
                policy = policies[k]
                policy[infeasible] = common[infeasible]
                acting = np.flatnonzero(policy != NO_PAIR)
                looping = acting[~can_end(unrolled.mdp, ~unrolled.problem.reach.live, policy[acting])]
                policy[looping] = common[looping]
                choices[k] = np.where(visited_states(unrolled, k, policy), policy, NO_PAIR)
        return None


def _score(priced: JointPolicy) -> float:
    """The dearest segment's cost, and a little of the others', which leaves room for later moves."""
    return priced.cost + 0.1 * float(priced.costs.mean())
