"""`search` for certain moves: cools the rerouting kernel again and again, at several speeds."""

from collections.abc import Iterator

import numpy as np

from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incentive_costs import CertainMoves
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.joint_policy import typical_step
from bmp_core.solvers.stationary.kernels.market import market_of
from bmp_core.solvers.stationary.kernels.rerouting import BEST, anneal, empty_traffic
from bmp_core.solvers.stationary.kernels.streets import streets_of

_WORK = 30_000  # states searched between two looks at the clock
_HOT, _COLD = 0.7, 0.04


def search_paths(
    incumbent: Incumbent, moves: CertainMoves, rng: np.random.Generator, patience: float
) -> Iterator[None]:
    """Stops after `patience` coolings in a row that bring nothing."""
    incentives, unit = incumbent.incentives, typical_step(incumbent.incentives, incumbent.alone)
    market, streets = market_of(incentives), streets_of(incentives.problem.mdp, moves, incumbent.alone)
    traffic, scratch = empty_traffic(streets)
    # A larger journey needs slower cooling; beyond that, many short coolings beat one long one.
    slowest = int(np.clip(2 * np.sqrt(streets.end * incentives.n_segments), 4, 1024))
    stages, idle = 2, 0
    while idle < patience:
        idle += 1
        for heat in np.geomspace(_HOT, _COLD, stages):
            to_beat, seed = incumbent.cost, int(rng.integers(2**31))
            if anneal(market, streets, traffic, scratch, to_beat, unit, heat, _WORK, seed) < to_beat:
                choices = incentives.no_choices()
                for row, path in zip(choices, traffic.stretches[BEST], strict=True):
                    pairs = path[: np.argmax(path == NO_PAIR)]
                    row[streets.pair_state[pairs]] = pairs
                incumbent.propose(choices, "search")
                idle *= incumbent.cost == to_beat
            yield
        stages = 2 * stages if 2 * stages <= slowest else max(2, slowest // 4)
