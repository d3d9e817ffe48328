"""Which local searches a problem gets. Kernels are imported late, so that a small solve never loads Numba.

`paths` is for certain moves and `policies` for chance moves, on a journey of any size. A small one also gets
`offers`, which is the best with many segments, and at finding a first schedule under caps.
"""

import math
from collections.abc import Iterator

import numpy as np

from bmp_core.base.deadline import clock
from bmp_core.solvers.shared.incumbent import Incumbent

_DENSE_STATES = 400  # the most for which annealing over offers keeps up
_DENSE_ENTRIES = 20_000_000  # of its matrices
_FEW_SEGMENTS = 6  # up to here, their paths are better searched one by one
_MOST_SEGMENTS = 200  # beyond this, policy iteration cannot find a state's menu in time


def lower_cost(incumbent: Incumbent, number: int, patience: float = math.inf) -> Iterator[None]:
    """The searches of thread `number`. Each stops after `patience` rounds in a row that bring nothing."""
    incentives, n_states = incumbent.incentives, incumbent.incentives.problem.mdp.n_states
    count, rng, searches = incentives.n_segments, np.random.default_rng([incumbent.settings.seed, number]), []
    if len(incumbent.alone) < count:
        return
    small = n_states <= _DENSE_STATES and count * n_states**2 <= _DENSE_ENTRIES
    if small and (count > _FEW_SEGMENTS or not incentives.certain):
        from bmp_core.solvers.stationary.search.offers import OfferSearch

        searches.append(OfferSearch(incumbent, rng).run(patience))
    if incentives.certain:
        from bmp_core.solvers.stationary.search.paths import search_paths

        searches.append(search_paths(incumbent, incentives.certain, rng, patience))
    elif count <= _MOST_SEGMENTS:
        from bmp_core.solvers.stationary.search.policies import PolicySearch

        searches.append(PolicySearch(incumbent, rng).run(patience))
    used = dict.fromkeys(searches, 0.0)
    while used:  # in turns of equal time, since neither is the better on every journey
        search, started = min(used, key=used.__getitem__), clock.now()
        if next(search, StopIteration) is None:
            used[search] += clock.now() - started
            yield
        else:
            del used[search]
