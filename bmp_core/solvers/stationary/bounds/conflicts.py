"""The exact search for certain moves: can every segment cost less than a threshold?

It is conflict-based search (Sharon, Stern, Felner and Sturtevant, 2015), with menus in place of collisions. A
node gives each segment k a length l_k(s, a) for every pair, no more than any joint policy below the node pays
it there:

    bound = max over k of the shortest path from the start to the end under l_k.

If the menus where those paths meet cost no more than the lengths, the paths attain the bound. Otherwise one
segment's pair is tried both ways. *Fixed*, it raises the others' lengths in that state, since one more
visitor never lowers an offer; *banned*, its own length is infinite. A pair on no path below the threshold is
banned too.
"""

from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.jit import kernel, subroutine
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incentive_costs import CertainMoves
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.shortest_paths import cheapest_arrivals
from bmp_core.solvers.stationary.bounds.deepening import EXHAUSTED, FOUND, RUNNING, STUCK
from bmp_core.solvers.stationary.compiled.dijkstra import Heap, Links, dijkstra, heap_of, links_of
from bmp_core.solvers.stationary.compiled.journey import GraphArrays, graph_arrays
from bmp_core.solvers.stationary.compiled.pricing import PricingArrays, price_menu, pricing_arrays

_BUMP = 0.02  # added to the activity of a fixed pair that fails at once
_STACK_ENTRIES = 100_000_000  # 0.8 GB, of which only the depth reached is ever touched
_WORK = 10_000_000  # entries visited between two looks at the clock


class Nodes(NamedTuple):
    """The open nodes of a depth-first search; the first axis is the depth."""

    lengths: Floats  # segments x pairs: the least that a pair can cost; infinite once dropped
    fixed: Ints  # states x segments
    policy: Ints  # segments x states: each shortest path
    costs: Floats
    stale: Bools  # segments whose lengths have changed
    choice: Ints  # the segment and pair that the node branched on, and the clock then


class Scratch(NamedTuple):
    heap: Heap
    distance: Floats  # from the start, to the end, to a fixed pair, from a fixed pair
    via: Ints
    menus: Ints  # states x segments
    paid: Floats
    activity: Floats  # states x segments: how quickly pairs fixed there have failed
    cursor: Ints  # the depth, and the nodes opened


def empty_search(graph: GraphArrays, depth: int, activity: Floats) -> tuple[Nodes, Scratch]:
    count, n_nodes = graph.to_go.shape
    nodes = Nodes(
        np.empty((depth, count, len(graph.successor))),
        np.empty((depth, n_nodes, count), np.int64),
        np.empty((depth, count, n_nodes), np.int64),
        np.empty((depth, count)),
        np.empty((depth, count), bool),
        np.empty((depth, 3), np.int64),
    )
    scratch = Scratch(
        heap_of(len(graph.successor) + 1),
        np.empty((4, n_nodes)),
        np.empty(n_nodes, np.int64),
        np.full((n_nodes, count), NO_PAIR),
        np.empty(count),
        np.repeat(activity[:, None], count, axis=1),
        np.zeros(2, np.int64),
    )
    return nodes, scratch


@subroutine
def _reroute(
    graph: GraphArrays,
    ahead: Links,
    back: Links,
    nodes: Nodes,
    scratch: Scratch,
    depth: int,
    threshold: float,
) -> bool:
    """Route the stale segments again and drop what they cannot afford. False if one is over the threshold."""
    before, after = scratch.distance[0], scratch.distance[1]
    for k in range(nodes.stale.shape[1]):
        if nodes.stale[depth, k]:
            nodes.stale[depth, k] = False
            lengths = nodes.lengths[depth, k]
            dijkstra(back, lengths, graph.end, scratch.heap, after, nodes.policy[depth, k])
            nodes.costs[depth, k] = after[graph.start]
            if not after[graph.start] < threshold:
                return False
            if depth == 0:
                dijkstra(ahead, lengths, graph.start, scratch.heap, before, scratch.via)
                for pair in ahead.pairs:
                    through = before[graph.pair_state[pair]] + lengths[pair] + after[graph.successor[pair]]
                    if through >= threshold:
                        lengths[pair] = np.inf
    return True


@subroutine
def _fix(
    pricing: PricingArrays,
    graph: GraphArrays,
    ahead: Links,
    back: Links,
    nodes: Nodes,
    scratch: Scratch,
    depth: int,
    segment: int,
    pair: int,
    threshold: float,
) -> None:
    state, lengths, distance = graph.pair_state[pair], nodes.lengths[depth], scratch.distance
    menu = nodes.fixed[depth, state]
    menu[segment] = pair
    for k in range(len(menu)):
        taken = menu[k]
        for option in range(graph.first_pair[state], graph.first_pair[state + 1]):
            if lengths[k, option] < np.inf:
                menu[k] = option
                possible = (taken < 0 or taken == option) and price_menu(pricing, menu, scratch.paid)
                length = scratch.paid[k] * graph.repeats[option] if possible else np.inf
                if length > lengths[k, option]:
                    lengths[k, option] = length
                    nodes.stale[depth, k] |= nodes.policy[depth, k, state] == option
        menu[k] = taken

    # Any other pair of the segment's path comes before the fixed pair or after it.
    own = lengths[segment]
    dijkstra(ahead, own, graph.start, scratch.heap, distance[0], scratch.via)
    dijkstra(back, own, graph.end, scratch.heap, distance[1], scratch.via)
    dijkstra(back, own, state, scratch.heap, distance[2], scratch.via)
    dijkstra(ahead, own, state, scratch.heap, distance[3], scratch.via)
    for other in ahead.pairs:
        if own[other] < np.inf:
            source, goal = graph.pair_state[other], graph.successor[other]
            earlier = distance[0, source] + distance[2, goal] + distance[1, state]
            later = distance[0, state] + distance[3, source] + distance[1, goal]
            if own[other] + min(earlier, later) >= threshold:
                own[other] = np.inf
    nodes.stale[depth, segment] = True


@subroutine
def _choose(
    pricing: PricingArrays, graph: GraphArrays, nodes: Nodes, scratch: Scratch, depth: int, threshold: float
) -> bool:
    """Choose the pair to branch on. False if the shortest paths have no conflict.

    A conflict's *severity* is the share of their slack that it costs the segments. Dear pairs of segments
    with little slack go first, and those that have failed before, as with a SAT solver's activities.
    """
    costs, policy, menus = nodes.costs[depth], nodes.policy[depth], scratch.menus
    for k in range(len(costs)):
        state = graph.start
        while state != graph.end:
            menus[state, k] = policy[k, state]
            state = graph.successor[policy[k, state]]
    most = 0.0
    for first in range(len(costs)):
        here = graph.start
        while here != graph.end:
            menu = menus[here]
            if menu[first] >= 0:
                possible = price_menu(pricing, menu, scratch.paid)
                severity = 0.0 if possible else 1.0
                for k in range(len(costs)):
                    if possible and menu[k] >= 0:
                        excess = scratch.paid[k] * graph.repeats[menu[k]] - nodes.lengths[depth, k, menu[k]]
                        if excess > 1e-12 * costs[k]:
                            severity += min(1.0, excess / (threshold - costs[k])) + 1e-9
                for k in range(len(costs)):
                    if severity and menu[k] >= 0 and nodes.fixed[depth, here, k] < 0:
                        weight = (pricing.prices[menu[k], k] + pricing.margin) ** 2 * scratch.activity[
                            here, k
                        ]
                        priority = severity * weight / min(threshold - costs[k], 1e30)
                        if priority > most:
                            most, nodes.choice[depth, 0], nodes.choice[depth, 1] = priority, k, menu[k]
                    menu[k] = NO_PAIR
            here = graph.successor[policy[first, here]]
    return most > 0


@subroutine
def _copy_down(nodes: Nodes, depth: int) -> None:
    for k in range(nodes.stale.shape[1]):
        nodes.costs[depth + 1, k], nodes.stale[depth + 1, k] = nodes.costs[depth, k], False
        for pair in range(nodes.lengths.shape[2]):
            nodes.lengths[depth + 1, k, pair] = nodes.lengths[depth, k, pair]
        for state in range(nodes.policy.shape[2]):
            nodes.policy[depth + 1, k, state] = nodes.policy[depth, k, state]
            nodes.fixed[depth + 1, state, k] = nodes.fixed[depth, state, k]


@kernel
def explore(
    pricing: PricingArrays,
    graph: GraphArrays,
    ahead: Links,
    back: Links,
    nodes: Nodes,
    scratch: Scratch,
    threshold: float,
    steps: int,
) -> int:
    """Go on for some steps. On `FOUND`, the policy at the cursor's depth costs less than the threshold."""
    for _ in range(steps):
        depth = scratch.cursor[0]
        scratch.cursor[1] += 1
        if not _reroute(graph, ahead, back, nodes, scratch, depth, threshold):
            if depth == 0:
                return EXHAUSTED
            segment, pair = nodes.choice[depth - 1, 0], nodes.choice[depth - 1, 1]
            bump = _BUMP / (scratch.cursor[1] - nodes.choice[depth - 1, 2])
            for k in range(nodes.costs.shape[1]):
                scratch.activity[graph.pair_state[pair], k] += bump if k == segment else bump / 3
            nodes.lengths[depth - 1, segment, pair], nodes.stale[depth - 1, segment] = np.inf, True
            scratch.cursor[0] -= 1
        elif not _choose(pricing, graph, nodes, scratch, depth, threshold):
            return FOUND
        elif depth + 1 == len(nodes.costs):
            return STUCK
        else:
            _copy_down(nodes, depth)
            nodes.choice[depth, 2] = scratch.cursor[1]
            segment, pair = nodes.choice[depth, 0], nodes.choice[depth, 1]
            _fix(pricing, graph, ahead, back, nodes, scratch, depth + 1, segment, pair, threshold)
            scratch.cursor[0] += 1
    return RUNNING


class ConflictSearch:
    name = "conflicts"

    def __init__(self, incumbent: Incumbent, moves: CertainMoves) -> None:
        incentives, mdp = incumbent.incentives, incumbent.incentives.problem.mdp
        self._pricing, self._graph = pricing_arrays(incentives), graph_arrays(mdp, moves, incumbent.alone)
        self._lengths = incentives.prices * moves.repeats
        usable = np.flatnonzero(incentives.usable)
        self._ahead, self._back = (links_of(self._graph, usable, backward=way) for way in (False, True))
        # Where the journey is narrow, conflicts cannot be dodged, so those come first.
        distance = cheapest_arrivals(mdp, moves, np.where(incentives.usable, 1 / moves.repeats, np.inf))
        hops = np.nan_to_num(distance, posinf=mdp.n_states).round().astype(np.int64)
        activity = np.append(4 / np.bincount(hops)[hops] ** 2, 0.0)
        node_size = incentives.n_segments * (mdp.n_pairs + 2 * mdp.n_states)
        depth = min(incentives.n_segments * mdp.n_states, _STACK_ENTRIES // node_size) + 2
        self._nodes, self._scratch = empty_search(self._graph, depth, activity)
        self._steps = 1 + _WORK // (node_size + 2000)

    @property
    def nodes_opened(self) -> int:
        return int(self._scratch.cursor[1])

    def restart(self) -> None:
        nodes = self._nodes
        nodes.lengths[0] = self._lengths
        nodes.fixed[0] = NO_PAIR
        nodes.stale[0] = True
        self._scratch.cursor[:] = 0

    def advance(self, threshold: float) -> int:
        arrays = self._pricing, self._graph, self._ahead, self._back
        return explore(*arrays, self._nodes, self._scratch, threshold, self._steps)

    def choices(self) -> Ints:
        policy = self._nodes.policy[self._scratch.cursor[0], :, :-1]
        choices = np.full(policy.shape, NO_PAIR)
        for path, pairs in zip(choices, policy, strict=True):
            state = self._graph.start
            while state != self._graph.end:
                path[state] = pairs[state]
                state = self._graph.successor[pairs[state]]
        return choices
