"""What every bound for chance moves starts from: fewer pairs, each state's offers, and higher least prices.

Only schedules that beat the incumbent matter, so whatever rules that out may be dropped.

1. *Probing.* A stationary policy takes the same pair at every visit. A pair whose one step looks cheap,
   such as waiting on a return loop, is dropped if the segment's least cost with it fixed is too high.
2. *Forced prices.* Chance takes every segment into states that it would not choose, and it must be moved on
   from each. Those offers tempt the others, so a pair costs at least the least that any listed offers pay:

       V_k(s) = min over a of  least_k(s, a) + sum_t P(t | s, a) V_k(t),      bound = max_k V_k(start).
"""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.process import NO_PAIR
from bmp_core.mdp.shortest_paths import ShortestPaths
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.shortest_paths import shortest_paths
from bmp_core.solvers.stationary.bounds.offer_lists import OfferLists, enumerate_offers
from bmp_core.solvers.stationary.pruning import prune

_PROBED_STATES = 400  # the screening needs a dense inverse


@dataclass(frozen=True, eq=False)
class Presolved:
    incentives: IncentiveCosts  # at the forced prices
    lists: OfferLists
    to_go: Floats  # segments x states, at those prices


def presolve(incumbent: Incumbent) -> Generator[None, None, Presolved | None]:
    """Raise the incumbent's bound. None if that settles it."""
    incentives, deadline, cutoff = incumbent.incentives, incumbent.deadline, incumbent.cost * (1 + 1e-9)
    mdp, prices = incentives.problem.mdp, incentives.prices.copy()
    if mdp.n_states <= _PROBED_STATES and not incentives.certain:
        probing = deadline.share(0.25)
        for own, alone in zip(prices, incumbent.alone, strict=True):
            for pair in [] if probing.passed else _probe_candidates(incentives, own, alone, cutoff):
                fixed = np.where(mdp.pair_state == mdp.pair_state[pair], np.inf, own)
                fixed[pair] = own[pair]
                probe = shortest_paths(incentives, fixed, probing)
                if probe.cheapest and probe.cost[mdp.start] >= cutoff:
                    own[pair] = np.inf
                yield
    incentives = replace(incentives, prices=prices)
    pruned = prune(incentives, np.array([alone.cost for alone in incumbent.alone]), cutoff, deadline)
    lists, least = yield from enumerate_offers(incentives, pruned)
    to_go = np.zeros((len(least), mdp.n_states))
    for k, alone in enumerate(incumbent.alone):
        paths = shortest_paths(incentives, least[k], deadline, alone.policy)
        to_go[k] = paths.cost if paths.cheapest else alone.cost
        incumbent.raise_bound(to_go[k, mdp.start], "forced prices")
        yield
    least[np.isinf(mdp.transitions @ to_go.T).T] = np.inf
    return None if incumbent.settled else Presolved(replace(incentives, prices=least), lists, to_go)


def _probe_candidates(
    incentives: IncentiveCosts, prices: Floats, alone: ShortestPaths, cutoff: float
) -> list[int]:
    """The pairs that are too dear if all else stays as in the segment's own policy. Only they can fail."""
    mdp = incentives.problem.mdp
    pairs = np.flatnonzero(np.isfinite(prices + mdp.transitions @ alone.cost))
    states, own = mdp.pair_state[pairs], alone.policy[alone.policy != NO_PAIR]
    departures = np.zeros((mdp.n_pairs, mdp.n_states))
    departures[own, mdp.pair_state[own]] = mdp.leaving[own]
    fundamental, jumps = MarkovChain(mdp, own).evaluate(departures), mdp.jumps[pairs]
    escape = fundamental[states, states] - jumps.multiply(fundamental.T[states]).sum(axis=1)
    residual = prices[pairs] * incentives.repeats[pairs] + jumps @ alone.cost - alone.cost[states]
    arrivals, spare = fundamental[mdp.start, states], cutoff - alone.cost[mdp.start]
    dear = (escape < 1e-9) | (arrivals * residual >= spare * np.maximum(escape, 1e-9))
    return list(pairs[dear & (arrivals > 0)])
