"""Is there a plan with certain moves in which no segment costs more than a budget? Branches on conflicts.

Every segment takes its own shortest path. Where paths meet and the joint menu costs more than they
counted on, the search tries one segment's pair both ways: as a *claim*, which raises the others' prices
in that state, and as banned. After each choice, pairs that no longer fit in the budget are dropped.
"""

from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.jit import kernel, subroutine
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.stationary.kernels.answers import EXHAUSTED, FOUND, RUNNING, STUCK
from bmp_core.solvers.stationary.kernels.distances import Links, measure
from bmp_core.solvers.stationary.kernels.heap import Heap, heap_of
from bmp_core.solvers.stationary.kernels.market import PricingArrays, price_menu
from bmp_core.solvers.stationary.kernels.streets import GraphArrays

_LEARNING = 0.02


class Nodes(NamedTuple):
    """The open nodes of a depth-first search; the first axis is the depth."""

    lengths: Floats  # segments x pairs: the least that a pair can cost; infinite once dropped
    claims: Ints  # states x segments
    policy: Ints  # segments x states: each shortest path
    costs: Floats
    stale: Bools  # segments whose lengths have changed
    choice: Ints  # the segment and pair that the node branched on, and the clock then


class Scratch(NamedTuple):
    heap: Heap
    distance: Floats  # from the start, to the end, to a claim, from a claim
    via: Ints
    menus: Ints  # states x segments
    paid: Floats
    trouble: (
        Floats  # states x segments: how quickly claims there have failed, which makes them worth trying first
    )
    cursor: Ints  # the depth, and the nodes opened


def empty_search(streets: GraphArrays, depth: int, trouble: Floats) -> tuple[Nodes, Scratch]:
    count, places = streets.to_go.shape
    nodes = Nodes(
        np.empty((depth, count, len(streets.successor))),
        np.empty((depth, places, count), np.int64),
        np.empty((depth, count, places), np.int64),
        np.empty((depth, count)),
        np.empty((depth, count), bool),
        np.empty((depth, 3), np.int64),
    )
    scratch = Scratch(
        heap_of(len(streets.successor) + 1),
        np.empty((4, places)),
        np.empty(places, np.int64),
        np.full((places, count), NO_PAIR),
        np.empty(count),
        np.repeat(trouble[:, None], count, axis=1),
        np.zeros(2, np.int64),
    )
    return nodes, scratch


@subroutine
def _settle(
    streets: GraphArrays, ahead: Links, back: Links, nodes: Nodes, scratch: Scratch, depth: int, budget: float
) -> bool:
    """Route the stale segments again and drop what they cannot afford. False if one is over the budget."""
    before, after = scratch.distance[0], scratch.distance[1]
    for k in range(nodes.stale.shape[1]):
        if nodes.stale[depth, k]:
            nodes.stale[depth, k] = False
            lengths = nodes.lengths[depth, k]
            measure(back, lengths, streets.end, scratch.heap, after, nodes.policy[depth, k])
            nodes.costs[depth, k] = after[streets.start]
            if not after[streets.start] < budget:
                return False
            if depth == 0:
                measure(ahead, lengths, streets.start, scratch.heap, before, scratch.via)
                for pair in ahead.pairs:
                    if (
                        before[streets.pair_state[pair]] + lengths[pair] + after[streets.successor[pair]]
                        >= budget
                    ):
                        lengths[pair] = np.inf
    return True


@subroutine
def _claim(
    market: PricingArrays,
    streets: GraphArrays,
    ahead: Links,
    back: Links,
    nodes: Nodes,
    scratch: Scratch,
    depth: int,
    segment: int,
    pair: int,
    budget: float,
) -> None:
    state, lengths, distance = streets.pair_state[pair], nodes.lengths[depth], scratch.distance
    menu = nodes.claims[depth, state]
    menu[segment] = pair
    for k in range(len(menu)):
        claimed = menu[k]
        for option in range(streets.first_pair[state], streets.first_pair[state + 1]):
            if lengths[k, option] < np.inf:
                menu[k] = option
                possible = (claimed < 0 or claimed == option) and price_menu(market, menu, scratch.paid)
                length = scratch.paid[k] * streets.repeats[option] if possible else np.inf
                if length > lengths[k, option]:
                    lengths[k, option] = length
                    nodes.stale[depth, k] |= nodes.policy[depth, k, state] == option
        menu[k] = claimed

    # Any other pair of the segment's path comes before the claim or after it.
    own = lengths[segment]
    measure(ahead, own, streets.start, scratch.heap, distance[0], scratch.via)
    measure(back, own, streets.end, scratch.heap, distance[1], scratch.via)
    measure(back, own, state, scratch.heap, distance[2], scratch.via)
    measure(ahead, own, state, scratch.heap, distance[3], scratch.via)
    for other in ahead.pairs:
        if own[other] < np.inf:
            source, goal = streets.pair_state[other], streets.successor[other]
            earlier = distance[0, source] + distance[2, goal] + distance[1, state]
            later = distance[0, state] + distance[3, source] + distance[1, goal]
            if own[other] + min(earlier, later) >= budget:
                own[other] = np.inf
    nodes.stale[depth, segment] = True


@subroutine
def _choose(
    market: PricingArrays, streets: GraphArrays, nodes: Nodes, scratch: Scratch, depth: int, budget: float
) -> bool:
    """Note the most pressing conflict of the shortest paths. False if they have none."""
    costs, policy, menus = nodes.costs[depth], nodes.policy[depth], scratch.menus
    for k in range(len(costs)):
        state = streets.start
        while state != streets.end:
            menus[state, k] = policy[k, state]
            state = streets.successor[policy[k, state]]
    most = 0.0
    for first in range(len(costs)):
        here = streets.start
        while here != streets.end:
            menu = menus[here]
            if menu[first] >= 0:
                possible = price_menu(market, menu, scratch.paid)
                strain = 0.0 if possible else 1.0
                for k in range(len(costs)):
                    if possible and menu[k] >= 0:
                        excess = scratch.paid[k] * streets.repeats[menu[k]] - nodes.lengths[depth, k, menu[k]]
                        if excess > 1e-9:
                            strain += min(1.0, excess / (budget - costs[k])) + 1e-9
                for k in range(len(costs)):
                    if strain and menu[k] >= 0 and nodes.claims[depth, here, k] < 0:
                        burden = (market.prices[menu[k], k] + market.margin) ** 2
                        urgency = strain * burden * scratch.trouble[here, k] / min(budget - costs[k], 1e30)
                        if urgency > most:
                            most, nodes.choice[depth, 0], nodes.choice[depth, 1] = urgency, k, menu[k]
                    menu[k] = NO_PAIR
            here = streets.successor[policy[first, here]]
    return most > 0


@subroutine
def _copy_down(nodes: Nodes, depth: int) -> None:
    for k in range(nodes.stale.shape[1]):
        nodes.costs[depth + 1, k], nodes.stale[depth + 1, k] = nodes.costs[depth, k], False
        for pair in range(nodes.lengths.shape[2]):
            nodes.lengths[depth + 1, k, pair] = nodes.lengths[depth, k, pair]
        for state in range(nodes.policy.shape[2]):
            nodes.policy[depth + 1, k, state] = nodes.policy[depth, k, state]
            nodes.claims[depth + 1, state, k] = nodes.claims[depth, state, k]


@kernel
def explore(
    market: PricingArrays,
    streets: GraphArrays,
    ahead: Links,
    back: Links,
    nodes: Nodes,
    scratch: Scratch,
    budget: float,
    steps: int,
) -> int:
    """Go on for some steps. On `FOUND`, the policy at the cursor's depth costs less than the budget."""
    for _ in range(steps):
        depth = scratch.cursor[0]
        scratch.cursor[1] += 1
        if not _settle(streets, ahead, back, nodes, scratch, depth, budget):
            if depth == 0:
                return EXHAUSTED
            segment, pair = nodes.choice[depth - 1, 0], nodes.choice[depth - 1, 1]
            lesson = _LEARNING / (scratch.cursor[1] - nodes.choice[depth - 1, 2])
            for k in range(nodes.costs.shape[1]):
                scratch.trouble[streets.pair_state[pair], k] += lesson if k == segment else lesson / 3
            nodes.lengths[depth - 1, segment, pair], nodes.stale[depth - 1, segment] = np.inf, True
            scratch.cursor[0] -= 1
        elif not _choose(market, streets, nodes, scratch, depth, budget):
            return FOUND
        elif depth + 1 == len(nodes.costs):
            return STUCK
        else:
            _copy_down(nodes, depth)
            nodes.choice[depth, 2] = scratch.cursor[1]
            segment, pair = nodes.choice[depth, 0], nodes.choice[depth, 1]
            _claim(market, streets, ahead, back, nodes, scratch, depth + 1, segment, pair, budget)
            scratch.cursor[0] += 1
    return RUNNING
