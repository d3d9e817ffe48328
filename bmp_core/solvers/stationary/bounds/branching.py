"""Branch and bound on the segments' choices. Needing no constants and no list of menus, it always applies.

A node fixes some choices, outward from the start, so a segment is known to visit each state where it has
one. Its bound lets every segment take its cheapest path at the prices that the fixed choices force:

    bound = max over k of  k's least cost, where a pair costs what it must beside the fixed choices.

That is valid because one more visitor never lowers an offer.
"""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.mdp.graph import reachable
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.shortest_paths import shortest_paths

Fixed = tuple[tuple[int, int], ...]  # segments, and the pairs that they take


def branch_on_choices(incumbent: Incumbent, step: str) -> Iterator[None]:
    incentives, mdp, deadline = incumbent.incentives, incumbent.incentives.problem.mdp, incumbent.deadline
    newest_first = itertools.count(0, -1)
    frontier: list[tuple[float, int, Fixed]] = [(incumbent.bound, 0, ())]
    set_aside = math.inf  # the least bound of the nodes that were not worth opening
    while frontier:
        bound, _, fixed = heapq.heappop(frontier)
        choices = incentives.no_choices()
        for segment, pair in fixed:
            choices[segment, mdp.pair_state[pair]] = pair
        paths = []
        for segment in range(incentives.n_segments):
            deadline.check()
            paths.append(shortest_paths(incentives, _forced_prices(incentives, choices, segment), deadline))
        costs = np.array([path.cost[mdp.start] for path in paths])
        bound = max([bound, *costs[[path.cheapest for path in paths]]])
        if bound < incumbent.cutoff:
            incumbent.propose(np.array([path.policy for path in paths]), step)
        if bound < incumbent.cutoff and (undecided := _next_choice(incentives, choices, costs)):
            segment, state = undecided
            for pair in mdp.pairs(state):
                if np.isfinite(incentives.prices[segment, pair]):
                    heapq.heappush(frontier, (bound, next(newest_first), (*fixed, (segment, pair))))
        else:  # if every choice is made, the schedule has been priced exactly
            set_aside = min(set_aside, max(bound, incumbent.cutoff))
        incumbent.raise_bound(min(set_aside, frontier[0][0] if frontier else math.inf), step)
        yield


def _forced_prices(incentives: IncentiveCosts, choices: Ints, segment: int) -> Floats:
    mdp, prices = incentives.problem.mdp, np.array(incentives.prices[segment], dtype=float)
    pairs, paid = incentives.joining(choices, segment)
    prices[pairs] = paid[:, segment]
    fixed = choices[segment, mdp.pair_state]
    prices[(fixed != NO_PAIR) & (fixed != np.arange(mdp.n_pairs))] = np.inf
    return prices


def _next_choice(incentives: IncentiveCosts, choices: Ints, costs: Floats) -> tuple[int, int] | None:
    """A segment and a state that it is known to visit. The segment that lags goes first, then the dearest."""
    mdp, live = incentives.problem.mdp, incentives.problem.reach.live
    fixed = choices != NO_PAIR
    for segment in np.lexsort((-costs, fixed.sum(axis=1))):
        waiting = np.flatnonzero(reachable(mdp, choices[segment, fixed[segment]]) & live & ~fixed[segment])
        if len(waiting):
            return int(segment), int(waiting[fixed[:, waiting].sum(axis=0).argmax()])
    return None
