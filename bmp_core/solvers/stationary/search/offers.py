"""Local search on small journeys: simulated annealing over one state's offers at a time, scored exactly.

Each segment keeps the fundamental matrix N = (I - P)^-1 of its policy, and its costs to go V. If it takes the
pair a in state s in place of its present one, and is paid p, its cost from the start becomes

    V(start) + N(start, s) / (N(s, s) - P_a N(., s)) * (p + P_a V - V(s)):

its new visits to s times the Bellman residual there. So a trial costs one pass over the segments, and only
a change that is kept updates N, by Sherman and Morrison's formula. A trial gives one action another marginal
segment, mends what that breaks, and is judged by Metropolis' rule on a smooth maximum of the costs.

A segment that the offers do not move ends its journey there, at a penalty that grows as the search cools.
That also finds a first valid schedule under caps. The search only proposes: the incumbent prices it again.
"""

from collections.abc import Iterator

import numpy as np

from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.stationary.compiled.journey import mdp_arrays
from bmp_core.solvers.stationary.compiled.pricing import pricing_arrays
from bmp_core.solvers.stationary.scale import typical_step
from bmp_core.solvers.stationary.search.offer_trials import Stage, anneal, empty_state

# Money is in typical steps here.
_HOT = Stage(temperature=0.05, softness=0.5, floor=0.02, assumed_loss=3, penalty=10)
_COLD = Stage(temperature=0.001, softness=0.01, floor=1e-4, assumed_loss=3, penalty=1e4)
_STAGES = 30
_LONGEST = 64  # sweeps a stage
_TRIALS = 1.0
_WORK = 200_000  # segments' trials between two looks at the clock


def search_offers(incumbent: Incumbent, rng: np.random.Generator, patience: float) -> Iterator[None]:
    """Cools ever more slowly, and stops after `patience` coolings in a row that bring nothing."""
    incentives, unit = incumbent.incentives, typical_step(incumbent)
    pricing, journey, count = pricing_arrays(incentives), mdp_arrays(incentives), incentives.n_segments
    trials = int(_TRIALS * (4 + min(count * int(np.diff(journey.first_pair).max()) // 4, 40)))
    chunk = 1 + _WORK // (count * (trials + len(journey.order) ** 2 // 2000))
    # Leaving a segment further from the end must cost more, or nothing would lead the first offers there.
    alone = np.array([routes.cost for routes in incumbent.alone])
    stop_cost = 3 * np.minimum(alone, 100 * (incumbent.known_segment_bound + unit))
    stages = np.geomspace(_HOT, _COLD, _STAGES) * Stage(unit, unit, 1.0, unit, unit)
    sweeps, idle = 1, 0
    while idle < patience:
        idle += 1
        (current, scratch), states = empty_state(journey, stop_cost), np.tile(journey.order, sweeps)
        for stage in map(Stage._make, stages.tolist()):
            costs = np.where(current.choices == NO_PAIR, stop_cost + stage.penalty, current.costs)
            current.to_go[:] = (current.fundamental @ costs[:, :, None])[:, :, 0]
            for first in range(0, len(states), chunk):
                to_beat, seed = incumbent.cost, int(rng.integers(2**31))
                work = stage, states[first : first + chunk], trials
                if anneal(pricing, journey, current, scratch, *work, to_beat, seed) < to_beat:
                    incumbent.propose(current.best, "search")
                    idle *= incumbent.cost == to_beat
                yield
        sweeps = min(2 * sweeps, _LONGEST)
