"""Local search for chance moves on a journey of any size: policy iteration over menus.

With each segment's visits x, costs to go V and multiplier w, a sweep gives every state the menu m that
minimises

    sum over segments k of  w_k x_k(s) (paid_k(s, m) + sum_t P(t | s, a_k(m)) V_k(t)).

This is a heuristic, since x changes with the menus; the incumbent prices whatever it finds again.

Left alone, that keeps each segment on the first route that it takes. So its visits are at first blurred over
the neighbouring states, and sharpened sweep by sweep. Then one stretch of the journey after another is
perturbed and iterated again, and kept by simulated annealing on a smooth maximum of the costs. Throughout,
the segments' weights drift toward the dearest.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import clock
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.stationary.compiled.journey import mdp_arrays
from bmp_core.solvers.stationary.compiled.pricing import pricing_arrays
from bmp_core.solvers.stationary.search.annealing import copied, log_uniform, random_stretch, smooth_maximum
from bmp_core.solvers.stationary.search.policy_sweeps import (
    PolicyState,
    SweepWeights,
    evaluate,
    improve,
    scratch_for,
)

_WORK = 50_000  # states x segments x segments between two looks at the clock
_FIRST_SWEEPS, _MOST_SWEEPS = 10, 80  # of a fresh start; they double from one to the next
_STRETCHES_PER_SWEEP = 2  # so that a slower start is also followed by more perturbations
_SHARP_BLUR, _SHARP_FLOOR = 3e-3, 1e-5
_NEGLIGIBLE_VISITS = 1e-4
_MULTIPLIER_RATE = 0.3


@dataclass(frozen=True)
class _Cooling:
    """How policy iteration counts visits at first. The blur and the floor shrink with every sweep."""

    sweeps: int
    blur: float  # the weight of the visits two random steps on
    floor: float  # visits added everywhere
    inertia: float  # the share of the last sweep's count that stays, without which paths oscillate


@dataclass(frozen=True, eq=False)
class _Snapshot:
    policy: PolicyState
    multipliers: Floats
    costs: Floats

    def score(self, softness: float) -> float:
        return smooth_maximum(self.costs, softness)


def _idle_loops(incumbent: Incumbent, unit: float) -> Bools:
    """Pairs x segments: the nearly free pairs after which the segment's own policy comes straight back.

    Against costs to go that are still too low, going round for ever would look cheaper than moving on.
    """
    incentives, mdp = incumbent.incentives, incumbent.incentives.problem.mdp
    idle = np.ascontiguousarray((incentives.prices * incentives.repeats < 0.01 * unit).T)
    for k, alone in enumerate(incumbent.alone):
        pairs = np.flatnonzero(idle[:, k])
        onward = mdp.jumps[alone.policy].multiply((alone.policy != NO_PAIR)[:, None])
        back = (mdp.jumps[pairs] @ onward).tocoo()
        idle[:, k] = False
        idle[pairs[back.row[(back.col == mdp.pair_state[pairs[back.row]]) & (back.data > 0.99)]], k] = True
        idle[alone.policy[alone.policy != NO_PAIR], k] = False
    return idle


class PolicySearch:
    def __init__(self, incumbent: Incumbent, rng: np.random.Generator) -> None:
        incentives, mdp = incumbent.incentives, incumbent.incentives.problem.mdp
        self._incumbent, self._rng = incumbent, rng
        self._unit = incumbent.typical_step
        self._journey, self._pricing = mdp_arrays(incentives), pricing_arrays(incentives)
        self._scratch = scratch_for(self._journey, incentives.n_segments)
        to_go = np.column_stack([paths.cost for paths in incumbent.alone])
        self._pricing.prices[np.isinf(mdp.transitions @ to_go)] = np.inf
        self._pricing.prices[_idle_loops(incumbent, self._unit)] = np.inf
        penalty = 100 * (float(to_go[np.isfinite(to_go)].max()) + self._unit)
        menus = np.column_stack([paths.policy for paths in incumbent.alone])
        self._policy = PolicyState(
            menus, np.minimum(to_go, penalty), np.zeros(menus.shape), np.zeros(menus.shape, bool)
        )
        self._weighting = SweepWeights(
            multipliers=np.ones(incentives.n_segments),
            rerouted=-1,
            assumed_visits=0.3,
            floor=_SHARP_FLOOR,
            negligible=0.0,
            toll=1e-4 * self._unit,
            penalty=penalty,
        )
        at_random = 1 / np.diff(mdp.first_pair)[mdp.pair_state], (np.arange(mdp.n_pairs), mdp.pair_state)
        self._random_walk = mdp.transitions.T @ sparse.csr_array(at_random, shape=(mdp.n_pairs, mdp.n_states))
        self._best: _Snapshot | None = None
        self._best_cost, self._quiet_until = math.inf, 0.0

    def run(self, patience: float) -> Iterator[None]:
        """Stops after `patience` fresh starts in a row that bring nothing."""
        self._evaluate()
        initial = kept = self._snapshot(np.array([math.inf]))
        idle, sweeps = 0, _FIRST_SWEEPS
        while idle < patience:
            before = self._incumbent.cost
            self._restore(initial)
            self._weighting = self._noisy_weights()
            cooling = _Cooling(sweeps, blur=3.0, floor=0.03, inertia=0.7)
            found = yield from self._iterate(self._journey.order, cooling, 0.3 * self._unit)
            # It has had no stretches mended yet, so it may be a little dearer.
            kept = self._metropolis(kept, found, self._unit, 0.5 * self._unit)
            for softness in np.geomspace(1, 0.05, _STRETCHES_PER_SWEEP * sweeps) * self._unit:
                self._restore(kept)
                stretch = random_stretch(self._rng, self._journey.order, 0.1, 1.2)
                yield from self._perturb(stretch)
                cooling = _Cooling(
                    8, blur=log_uniform(self._rng, 0.015, 0.8), floor=_SHARP_FLOOR, inertia=0.5
                )
                found = yield from self._iterate(stretch, cooling, softness)
                kept = self._metropolis(kept, found, softness, 0.1 * softness)
            self._propose(now=True)
            idle = idle + 1 if self._incumbent.cost == before else 0
            sweeps = min(2 * sweeps, _MOST_SWEEPS)

    def _metropolis(
        self, kept: _Snapshot, found: _Snapshot, softness: float, temperature: float
    ) -> _Snapshot:
        allowance = temperature * self._rng.exponential()
        return found if found.score(softness) <= kept.score(softness) + allowance else kept

    def _perturb(self, stretch: Ints) -> Iterator[None]:
        """Route a segment or two afresh, or let the rare visitors count for more."""
        rng, noisy = self._rng, self._noisy_weights()
        weightings = [noisy._replace(floor=log_uniform(self._rng, 0.007, 1))]
        if rng.random() < 0.7:
            rerouted = rng.permutation(len(noisy.multipliers))[: rng.integers(1, 3)]
            weightings = [
                noisy._replace(rerouted=int(k), assumed_visits=log_uniform(self._rng, 0.1, 1))
                for k in rerouted
            ]
        for weighting in weightings:
            for _ in range(3):
                yield from self._sweep(stretch, self._policy.visits, weighting)
            self._evaluate(tolerance=0.1)

    def _iterate(self, states: Ints, cooling: _Cooling, softness: float) -> Generator[None, None, _Snapshot]:
        """Policy iteration on these states. Return the best point that it passed."""
        best, counted = None, self._policy.visits.copy()
        for left in np.linspace(1, 0, cooling.sweeps).tolist():
            counted += (1 - cooling.inertia) * (self._policy.visits - counted)
            blur = _SHARP_BLUR * (cooling.blur / _SHARP_BLUR) ** left
            weighting = self._weighting._replace(
                floor=_SHARP_FLOOR * (cooling.floor / _SHARP_FLOOR) ** left,
                negligible=_NEGLIGIBLE_VISITS if left and self._incumbent.best else 0.0,
            )
            blurred = counted + blur * (self._random_walk @ (self._random_walk @ counted))
            yield from self._sweep(states, blurred, weighting)
            costs = self._evaluate()
            found = self._snapshot(costs)
            if best is None or found.score(softness) < best.score(softness):
                best = found
            if costs.max() < min(self._best_cost, self._incumbent.cost) * (1 - 1e-7):
                self._best, self._best_cost = found, float(costs.max())
            self._propose()
            self._reweight(costs)
        assert best is not None
        return best

    def _reweight(self, costs: Floats) -> None:
        if np.isfinite(costs).all():
            ahead = (costs - costs.mean()) / math.sqrt(self._unit * max(costs.max(), self._unit))
            multipliers = self._weighting.multipliers * np.exp(np.clip(_MULTIPLIER_RATE * ahead, -0.5, 0.5))
            multipliers = np.maximum(multipliers / multipliers.max(), 0.02)
            self._weighting = self._weighting._replace(multipliers=multipliers)

    def _sweep(self, states: Ints, visits: Floats, weighting: SweepWeights) -> Iterator[None]:
        policy = self._policy._replace(visits=visits)
        chunk = 1 + _WORK // visits.shape[1] ** 2
        for some in np.split(states, range(chunk, len(states), chunk)):
            improve(self._pricing, self._journey, policy, self._scratch, some, weighting)
            yield

    def _evaluate(self, tolerance: float = 0.03) -> Floats:
        costs = np.zeros(len(self._weighting.multipliers))
        sweeps = int(np.clip(2e7 / self._policy.menus.size, 30, 300))
        evaluate(self._pricing, self._journey, self._policy, self._scratch, sweeps, tolerance, costs)
        return costs

    def _noisy_weights(self) -> SweepWeights:
        noise = self._rng.lognormal(0, 0.3, len(self._weighting.multipliers))
        return self._weighting._replace(multipliers=self._weighting.multipliers * noise)

    def _snapshot(self, costs: Floats) -> _Snapshot:
        return _Snapshot(copied(self._policy), self._weighting.multipliers, costs)

    def _restore(self, snapshot: _Snapshot) -> None:
        self._policy = copied(snapshot.policy)
        self._weighting = self._weighting._replace(multipliers=snapshot.multipliers)

    def _propose(self, *, now: bool = False) -> None:
        """The kernel's costs are estimates. Exact pricing is dear, so it gets a tenth of the time at most."""
        started = clock.now()
        if self._best and (now or started >= self._quiet_until):
            self._incumbent.propose(self._best.policy.menus.T, "search")
            self._best, self._best_cost = None, math.inf
            self._quiet_until = started + 10 * (clock.now() - started)
