"""The exact search for chance moves, which narrows each state's list of menus."""

import numpy as np

from bmp_core.base.arrays import Ints
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.stationary.bounds.shared_states import SharedStates
from bmp_core.solvers.stationary.compiled.journey import mdp_arrays
from bmp_core.solvers.stationary.kernels.narrowing import Listing, empty_search, explore

_STACK_ENTRIES = 50_000_000
_WORK = 1_000_000  # menus visited between two looks at the clock


class MenuSearch:
    name = "narrowing"

    def __init__(self, incumbent: Incumbent, shared: SharedStates) -> None:
        mdp, menus = incumbent.incentives.problem.mdp, shared.menus
        self._journey, self._to_go = mdp_arrays(incumbent.incentives), shared.to_go
        # Every state also gets the menu that nobody visits.
        firsts = np.searchsorted(menus.state, np.arange(mdp.n_states + 1))
        self._listing = Listing(
            firsts + np.arange(mdp.n_states + 1),
            np.ascontiguousarray(np.insert(menus.pairs, firsts[:-1], NO_PAIR, axis=0)),
            np.ascontiguousarray(np.insert(menus.paid, firsts[:-1], 0.0, axis=0)),
        )
        node_size = len(menus) + shared.to_go.size
        depth = min(shared.to_go.size, _STACK_ENTRIES // node_size) + 2
        self._nodes, self._scratch = empty_search(self._listing, mdp.n_pairs, depth)
        self._steps = 1 + _WORK // (node_size + 500)

    @property
    def nodes_opened(self) -> int:
        return int(self._scratch.cursor[1])

    def restart(self) -> None:
        self._nodes.alive[0], self._nodes.to_go[0], self._scratch.cursor[:] = True, self._to_go, 0

    def advance(self, threshold: float) -> int:
        return explore(self._journey, self._listing, self._nodes, self._scratch, threshold, self._steps)

    def choices(self) -> Ints:
        return self._scratch.policy
