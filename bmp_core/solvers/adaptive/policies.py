"""Choosing a menu for every place of a chart."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import SuperLU

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import NO_PAIR, Mdp
from bmp_core.mdp.reachability import factorise, heading_to, reachable, steps_to
from bmp_core.solvers.adaptive.chart import BeliefMdp
from bmp_core.solvers.adaptive.effort import Exhausted

_IMPROVEMENT = 1e-12  # less than this, relatively, is rounding


@dataclass(frozen=True, eq=False)
class Policy:
    chart: BeliefMdp
    usable: Bools  # the pairs that it was chosen from
    pairs: Ints  # one for each place from which those can surely reach the end

    @cached_property
    def places(self) -> Ints:
        return self.chart.mdp.pair_state[self.pairs]

    @cached_property
    def _factors(self) -> SuperLU:
        return factorise(self.chart.mdp, self.pairs)

    def values(self, gains: Floats) -> Floats:
        """From each place, the expected sum of the gains."""
        values = np.zeros((self.chart.mdp.n_states, *gains.shape[1:]))
        values[self.places] = self._factors.solve(gains[self.pairs])
        return values

    @cached_property
    def visits(self) -> Floats:
        """How often each of `pairs` is taken."""
        visits: Floats = self._factors.solve((self.places == self.chart.mdp.start).astype(float), "T")
        return np.maximum(visits, 0.0)

    @cached_property
    def met(self) -> Bools:
        """Which of `pairs` can be taken. The graph decides, as a chance can be too small for a float."""
        return np.asarray(reachable(self.chart.mdp, self.pairs)[self.places])

    @cached_property
    def totals(self) -> Floats:
        """Each segment's cost, and then the expected steps."""
        return np.asarray(self.visits[self.met] @ self.chart.gains[self.pairs[self.met]])

    @property
    def cost(self) -> float:
        return float(self.totals[:-1].max())

    @property
    def steps(self) -> float:
        return float(self.totals[-1])

    @property
    def ends(self) -> bool:
        return bool(_ending(self.chart.mdp, self.pairs).all())

    def switched(self, pairs: Ints) -> "Policy":
        """With these pairs in place of the present ones of their places."""
        switched = self.pairs.copy()
        switched[np.searchsorted(self.places, self.chart.mdp.pair_state[pairs])] = pairs
        return Policy(self.chart, self.usable, switched)


def any_policy(chart: BeliefMdp, allowed: Bools, preferred: Bools, deadline: Deadline) -> Policy | None:
    """A policy that surely ends, of preferred pairs where it can; None if there is none from the start."""
    mdp = chart.mdp
    usable = _sure_pairs(mdp, allowed, deadline)
    pairs = heading_to(mdp, mdp.is_target, usable)
    if pairs[mdp.start] == NO_PAIR:
        return None
    wished = mdp.state_argmax(np.where(usable & preferred, 0.0, -np.inf))
    wished = np.where(wished == NO_PAIR, pairs, wished)[pairs != NO_PAIR]
    return Policy(chart, usable, np.where(_ending(mdp, wished), wished, pairs[pairs != NO_PAIR]))


def cheapest_policy(policy: Policy, weights: Floats, deadline: Deadline) -> Policy:
    """Policy iteration on the weighted gains. Strict improvements never close a loop, even a free one."""
    mdp = policy.chart.mdp
    prices = np.where(policy.usable, policy.chart.gains @ weights, np.inf)
    while not deadline.passed:
        values = np.maximum(policy.values(prices), 0.0)
        onward = prices + mdp.transitions @ values
        best = mdp.state_argmax(-onward)[policy.places]
        better = onward[best] < onward[policy.pairs] * (1 - _IMPROVEMENT) - 1e-14 * values.max()
        if not better.any():
            return policy
        policy = policy.switched(best[better])
    raise Exhausted


def _sure_pairs(mdp: Mdp, usable: Bools, deadline: Deadline) -> Bools:
    """The pairs that never risk a dead end. On a chart with gaps, this can take a round for every step."""
    while not deadline.passed:
        risky = usable & (mdp.transitions @ np.isinf(steps_to(mdp, mdp.is_target, usable)) > 0)
        if not risky.any():
            return usable
        usable = usable & ~risky
    raise Exhausted


def _ending(mdp: Mdp, pairs: Ints) -> Bools:
    """Which of a policy's pairs can lead to the end."""
    taken = np.zeros(mdp.n_pairs, dtype=bool)
    taken[pairs] = True
    return np.asarray(np.isfinite(steps_to(mdp, mdp.is_target, taken)[mdp.pair_state[pairs]]))
