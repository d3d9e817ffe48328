"""Iterative deepening: a depth-first search below a threshold, turned into a bound that keeps rising.

A search that is exhausted proves that every valid joint policy costs at least its threshold. A low threshold
prunes early, so each is chosen to take a few times the work of the last (as in IDA*_CR of Sarkar and others,
1991).
"""

from collections.abc import Generator, Iterator
from typing import Protocol

import numpy as np

from bmp_core.base.arrays import Ints
from bmp_core.solvers.shared.incumbent import Incumbent

RUNNING, FOUND, EXHAUSTED, STUCK = range(4)  # how a search answers


class ThresholdSearch(Protocol):
    name: str

    @property
    def nodes_opened(self) -> int: ...

    def restart(self) -> None: ...

    def advance(self, threshold: float) -> int:
        """Work for a moment. The threshold may shrink between calls: what was ruled out stays out."""

    def choices(self) -> Ints:
        """The joint policy that was found."""


def deepen(incumbent: Incumbent, search: ThresholdSearch, few_nodes: int = 100) -> Iterator[None]:
    """Search below ever larger thresholds, up to the cost. `few_nodes` take no time worth saving."""
    share, opened = 0.02, few_nodes
    while not incumbent.settled:
        stride = share * max(incumbent.bound, incumbent.incentives.problem.rules.margin)
        far_below = incumbent.bound + 1.5 * stride < incumbent.cutoff < np.inf
        threshold = incumbent.bound + stride if far_below else np.inf
        to_beat = incumbent.cost
        answer = yield from _search_below(incumbent, search, threshold, 30 * opened + 200 * few_nodes)
        if answer == EXHAUSTED:
            incumbent.raise_bound(min(threshold, incumbent.cutoff), search.name)
            share *= np.clip((4 * opened / search.nodes_opened) ** 0.5, 0.3, 2)
            opened = max(search.nodes_opened, few_nodes)
        elif answer == RUNNING:
            share, opened = min(share, 1 - incumbent.bound / incumbent.cost) / 3, 2 * opened
        else:
            policy = incumbent.propose(search.choices(), search.name) if answer == FOUND else None
            if policy is None or policy.cost >= to_beat:
                return  # a free loop, or a stack too deep: another method must finish
        yield


def _search_below(
    incumbent: Incumbent, search: ThresholdSearch, threshold: float, patience: float
) -> Generator[None, None, int]:
    """While no schedule is known, it goes on however many nodes it takes."""
    search.restart()
    while (answer := search.advance(min(threshold, incumbent.cutoff))) == RUNNING and (
        search.nodes_opened < patience or incumbent.cost == np.inf
    ):
        yield
    return answer
