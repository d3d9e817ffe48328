"""The exact search for certain moves, which branches on the conflicts between paths."""

import numpy as np

from bmp_core.base.arrays import Ints
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incentive_costs import CertainMoves
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.shortest_paths import cheapest_arrivals
from bmp_core.solvers.stationary.kernels.conflicts import empty_search, explore
from bmp_core.solvers.stationary.kernels.distances import links_of
from bmp_core.solvers.stationary.kernels.market import market_of
from bmp_core.solvers.stationary.kernels.streets import streets_of

_STACK_ENTRIES = 100_000_000  # 0.8 GB, of which only the depth reached is ever touched
_WORK = 10_000_000  # entries visited between two looks at the clock


class ConflictSearch:
    name = "conflicts"

    def __init__(self, incumbent: Incumbent, moves: CertainMoves) -> None:
        incentives, mdp = incumbent.incentives, incumbent.incentives.problem.mdp
        self._market, self._streets = market_of(incentives), streets_of(mdp, moves, incumbent.alone)
        self._lengths = incentives.prices * moves.repeats
        usable = np.flatnonzero(incentives.usable)
        self._ahead, self._back = (links_of(self._streets, usable, backward=way) for way in (False, True))
        # Where the journey is narrow, conflicts cannot be dodged, so those come first.
        distance = cheapest_arrivals(mdp, moves, np.where(incentives.usable, 1 / moves.repeats, np.inf))
        hops = np.nan_to_num(distance, posinf=mdp.n_states).round().astype(np.int64)
        trouble = np.append(4 / np.bincount(hops)[hops] ** 2, 0.0)
        node_size = incentives.n_segments * (mdp.n_pairs + 2 * mdp.n_states)
        depth = min(incentives.n_segments * mdp.n_states, _STACK_ENTRIES // node_size) + 2
        self._nodes, self._scratch = empty_search(self._streets, depth, trouble)
        self._steps = 1 + _WORK // (node_size + 2000)

    @property
    def nodes_opened(self) -> int:
        return int(self._scratch.cursor[1])

    def restart(self) -> None:
        nodes = self._nodes
        nodes.lengths[0], nodes.claims[0], nodes.stale[0], self._scratch.cursor[:] = (
            self._lengths,
            NO_PAIR,
            True,
            0,
        )

    def advance(self, budget: float) -> int:
        world = self._market, self._streets, self._ahead, self._back
        return explore(*world, self._nodes, self._scratch, budget, self._steps)

    def choices(self) -> Ints:
        policy = self._nodes.policy[self._scratch.cursor[0], :, :-1]
        choices = np.full(policy.shape, NO_PAIR)
        for path, pairs in zip(choices, policy, strict=True):
            state = self._streets.start
            while state != self._streets.end:
                path[state] = pairs[state]
                state = self._streets.successor[pairs[state]]
        return choices
