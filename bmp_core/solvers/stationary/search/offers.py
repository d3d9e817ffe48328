"""Local search on small journeys: simulated annealing over one state's offers at a time, scored exactly.

Each segment keeps the fundamental matrix N = (I - P)^-1 of its policy, and its costs to go V. If it takes the
pair a in state s in place of its present one, and is paid p, its cost from the start becomes

    V(start) + N(start, s) / (N(s, s) - P_a N(., s)) * (p + P_a V - V(s)):

its new visits to s times the Bellman residual there. So a trial costs one pass over the segments, and only
a change that is kept updates N, by Sherman and Morrison's formula. A trial gives one action another marginal
segment, mends what that breaks, and is judged by Metropolis' rule on a smooth maximum of the costs.

After each fresh start, one stretch of the journey after another is reheated, since a long journey's best
offers are unlikely to be found everywhere at once. A segment that the offers do not move ends its journey
there, at a penalty that grows as the search cools. That also finds a first valid schedule under caps. The
search only proposes: the incumbent prices it again.
"""

from collections.abc import Iterator

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.joint_policy import JointPolicy
from bmp_core.solvers.stationary.compiled.journey import mdp_arrays
from bmp_core.solvers.stationary.compiled.pricing import pricing_arrays
from bmp_core.solvers.stationary.search.annealing import copied, random_stretch, smooth_maximum
from bmp_core.solvers.stationary.search.offer_trials import Stage, anneal, empty_state

# Money is in typical steps here.
_HOT = Stage(temperature=0.04, softness=1.5, floor=0.01, assumed_loss=3, penalty=10)
_COLD = Stage(temperature=0.001, softness=0.04, floor=1e-4, assumed_loss=3, penalty=1e4)
# Until offers are valid, every segment that is not moved counts, and not only the dearest.
_UNTIL_VALID = tuple(
    Stage(temperature, softness=1e8, floor=0.01, assumed_loss=3, penalty=penalty)
    for temperature, penalty in ((0.05, 1e3), (0.01, 1e6))
)
_STAGES, _REHEATED_STAGES = 30, 8
_LONGEST = 32  # sweeps a stage
_STRETCHES = 12  # reheated for each of those
_WIDTHS = 0.08, 0.4  # of a stretch, as shares of the journey
_WORK = 200_000  # segments' trials between two looks at the clock


class OfferSearch:
    def __init__(self, incumbent: Incumbent, rng: np.random.Generator) -> None:
        incentives, self._unit = incumbent.incentives, incumbent.typical_step
        self._incumbent, self._rng, count = incumbent, rng, incentives.n_segments
        self._pricing, self._journey = pricing_arrays(incentives), mdp_arrays(incentives)
        self._trials = 6 + min(count * int(np.diff(self._journey.first_pair).max()) // 3, 60)
        self._chunk = 1 + _WORK // (count * (self._trials + len(self._journey.order) ** 2 // 2000))
        # Leaving a segment further from the end must cost more, or nothing would lead the first offers there.
        alone = np.array([paths.cost for paths in incumbent.alone])
        self._stop_cost = 3 * np.minimum(alone, 100 * (incumbent.known_segment_bound + self._unit))
        self._current, self._scratch = empty_state(self._journey, self._stop_cost)

    def run(self, patience: float) -> Iterator[None]:
        """Cools ever more slowly, and stops after `patience` fresh starts in a row that bring nothing."""
        order, sweeps, idle = self._journey.order, 1, 0
        while idle < patience:
            before = self._incumbent.cost
            self._current = empty_state(self._journey, self._stop_cost)[0]
            yield from self._cool(np.tile(order, sweeps), self._stages(_STAGES), self._trials)
            best = self._incumbent.best
            if best and self._costs().max() > best.cost + self._rng.exponential(0.2 * self._unit):
                yield from self._adopt(best)
            yield from self._reheat_stretches(_STRETCHES * sweeps)
            idle = idle + 1 if self._incumbent.cost == before else 0
            sweeps = min(2 * sweeps, _LONGEST)

    def _reheat_stretches(self, count: int) -> Iterator[None]:
        rng, order, kept, threshold = self._rng, self._journey.order, copied(self._current), self._score()
        for left in np.linspace(1, 0, count):
            stretch = random_stretch(rng, order, *_WIDTHS)
            stages = self._stages(_REHEATED_STAGES)[rng.integers(3) :]
            yield from self._cool(np.tile(stretch, 2), stages, self._trials)
            yield from self._cool(order, stages[-1:], self._trials)
            if (score := self._score()) <= threshold + 0.03 * left * self._unit * rng.exponential():
                kept, threshold = copied(self._current), score
            else:
                self._current = copied(kept)

    def _stages(self, count: int) -> Floats:
        hot, cold = (_HOT, _COLD) if self._incumbent.best else _UNTIL_VALID
        return np.asarray(np.geomspace(hot, cold, count) * Stage(*[self._unit] * 5)._replace(floor=1.0))

    def _cool(self, states: Ints, stages: Floats, trials: int) -> Iterator[None]:
        current, incumbent = self._current, self._incumbent
        for stage in map(Stage._make, stages.tolist()):
            costs = np.where(current.choices == NO_PAIR, self._stop_cost + stage.penalty, current.costs)
            current.to_go[:] = (current.fundamental @ costs[:, :, None])[:, :, 0]
            for first in range(0, len(states), self._chunk):
                to_beat, seed = incumbent.cost, int(self._rng.integers(2**31))
                work = self._scratch, stage, states[first : first + self._chunk], trials
                if anneal(self._pricing, self._journey, current, *work, to_beat, seed) < to_beat:
                    incumbent.propose(current.best, "search")
                yield

    def _adopt(self, best: JointPolicy) -> Iterator[None]:
        """Go on from these offers. An action's marginal segment is the one that it leads by the least."""
        problem = self._incumbent.incentives.problem
        self._current = empty_state(self._journey, self._stop_cost)[0]
        offers = best.schedule(problem.mdp.n_pairs).amounts[0]
        segments, states = np.nonzero(best.paid > 0)
        pairs, utilities = best.choices[segments, states], problem.segments.rewards + offers
        own, utilities[segments, pairs] = utilities[segments, pairs], -np.inf
        order = np.lexsort((own - problem.mdp.state_max(utilities)[segments, states], pairs))
        first = order[np.diff(pairs[order], prepend=NO_PAIR) > 0]
        self._current.marginal[pairs[first]] = segments[first]
        yield from self._cool(self._journey.order, self._stages(2)[1:], 1)

    def _costs(self) -> Floats:
        return self._current.to_go[:, self._journey.start]

    def _score(self) -> float:
        return smooth_maximum(self._costs(), 0.3 * self._unit)
