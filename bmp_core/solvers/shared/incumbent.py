"""The best joint policy and the best bound so far, shared by every step and thread of a solve."""

import logging
import math
import threading

import numpy as np

from bmp_core.base.arrays import Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.process import NO_PAIR
from bmp_core.mdp.shortest_paths import ShortestPaths
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import PROOF_TOLERANCE, Iteration, Solution, relative_gap
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.joint_policy import JointPolicy, conservative_policy, price_policy
from bmp_core.solvers.shared.shortest_paths import shortest_paths

logger = logging.getLogger(__name__)

_PROGRESS_SECONDS = 3.0
_LAST_PRICING_SECONDS = 1.5  # past the deadline, for an engine's last answer


class Incumbent:
    def __init__(self, incentives: IncentiveCosts, settings: SolverSettings, deadline: Deadline) -> None:
        self.incentives, self.settings, self.deadline = incentives, settings, deadline
        self.best: JointPolicy | None = None
        self.bound = 0.0
        self.alone: list[ShortestPaths] = []  # each segment's cheapest paths if it were known
        self.known_segment_bound = 0.0
        self.conservative_cost: float | None = None
        self.found_by = ""
        self._iterations: list[Iteration] = []
        self._shown_at = 0.0
        self._lock = threading.Lock()

    @property
    def cost(self) -> float:
        return self.best.cost if self.best else math.inf

    @property
    def cutoff(self) -> float:
        """A bound this high ends the solve, so policies that cost as much are not worth looking for."""
        return self.cost * (1 - max(self.settings.gap * (1 - 1e-9), PROOF_TOLERANCE / 10))

    @property
    def settled(self) -> bool:
        return self.bound >= self.cutoff or relative_gap(self.cost, self.bound) == 0

    @property
    def done(self) -> bool:
        return self.settled or self.deadline.passed

    @property
    def typical_step(self) -> float:
        """The mean cost of a jump on the dearest segment's own path: the unit of every temperature."""
        problem = self.incentives.problem
        dearest = max(self.alone, key=lambda paths: paths.cost[problem.mdp.start])
        pairs = dearest.policy[dearest.policy != NO_PAIR]
        jumps = MarkovChain(problem.mdp, pairs).occupancy() @ problem.mdp.leaving[pairs]
        return max(float(dearest.cost[problem.mdp.start] / jumps), problem.rules.margin)

    def bound_by_known_segments(self, conservative: ShortestPaths | None = None) -> None:
        """No schedule costs less than the dearest segment would if the seller knew it.

        A segment that asks the highest price everywhere has the `conservative` paths as its own.
        """
        starts = self.incentives.problem.starts
        for segment, prices in enumerate(self.incentives.prices):
            if self.deadline.passed and self.alone:
                return
            if conservative and np.array_equal(prices, self.incentives.highest_prices):
                paths = conservative
            else:
                paths = shortest_paths(self.incentives, prices, self.deadline)
            if not paths.cheapest:
                return
            self.alone.append(paths)
            own = slice(*starts.indptr[segment : segment + 2])
            cost = float(starts.data[own] @ paths.cost[starts.indices[own]])
            self.known_segment_bound = max(self.known_segment_bound, cost)
            self.raise_bound(cost, "known segments")

    def compare_with_conservative(self) -> None:
        """For the paper's methods, which do not start from that policy."""
        policy = conservative_policy(self.incentives, self.deadline)
        self.conservative_cost = policy.cost if policy else None

    def propose(self, choices: Ints, step: str) -> JointPolicy | None:
        """Price these choices exactly, and keep them if they are valid and the best so far."""
        policy = price_policy(self.incentives, choices, Deadline(self.deadline.at + _LAST_PRICING_SECONDS))
        if policy:
            self.keep(policy, step)
        return policy

    def keep(self, policy: JointPolicy, step: str) -> None:
        with self._lock:
            if policy.cost < self.cost:
                self.best, self.found_by = policy, step
                self._record(step)
            elif self.best and policy.cost == self.cost and policy.costs.sum() < self.best.costs.sum():
                self.best = policy

    def raise_bound(self, bound: float, step: str) -> None:
        with self._lock:
            # A step may have set aside all policies dearer than the best one, so it knows nothing above that.
            if (bound := min(float(bound), self.cost)) > self.bound:
                self.bound = bound
                self._record(step)

    def solution(self, method: str, message: str = "") -> Solution:
        with self._lock:
            return Solution(
                method,
                self.best.schedule(self.incentives.problem.mdp.n_pairs) if self.best else None,
                self.cost,
                min(self.bound, self.cost),
                message,
                known_segment_bound=self.known_segment_bound,
                conservative_cost=self.conservative_cost,
                iterations=tuple(self._iterations),
            )

    def _record(self, step: str) -> None:
        now, log = self.deadline.elapsed, self._iterations
        if len(log) > 1 and log[-2].step == log[-1].step == step and now - log[-2].seconds < 1:
            log.pop()  # a burst of small improvements is one entry
        log.append(Iteration(now, step, self.cost, self.bound))
        if now - self._shown_at >= _PROGRESS_SECONDS:
            self._shown_at = now
            cost = f"{self.cost:.6g}" if np.isfinite(self.cost) else "none yet"
            gap = 100 * relative_gap(self.cost, self.bound)
            logger.info("%4.0f s  cost %s  bound %.6g  gap %.2f%%  (%s)", now, cost, self.bound, gap, step)
