"""Local search for certain moves: ruin and recreate, under simulated annealing.

A round takes some segments off a stretch of their paths, and routes each again by A*. A pair's length for
segment k is

    sum over segments j of (w_j / w_k) * (what k's taking it adds to the payment to j),

where the weights w favour the dearest. The round is kept or undone by Metropolis' rule on a smooth maximum of
the costs. It only proposes: the incumbent prices whatever it finds again.
"""

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import kernel, subroutine
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incentive_costs import CertainMoves
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.stationary.compiled.dijkstra import Heap, heap_of, pop, push
from bmp_core.solvers.stationary.compiled.journey import GraphArrays, graph_arrays
from bmp_core.solvers.stationary.compiled.pricing import PricingArrays, price_menu, pricing_arrays
from bmp_core.solvers.stationary.search.annealing import smooth_maximum

OLD, NEW, BEST = range(3)
_CLOSED = -1.0
_MOST_MOVED = 32  # segments in a round; those with no route go first
_WORK = 30_000  # states searched between two looks at the clock
_HOT, _COLD = 0.7, 0.04


class PathState(NamedTuple):
    """Who goes where."""

    menus: Ints  # states x segments
    paid: Floats  # states x segments
    visitors: Ints  # by state
    costs: Floats
    steps: Ints  # by segment; 0 for one that has no route
    stretches: Ints  # OLD, NEW and BEST x segments: rows of pairs, each ended by `NO_PAIR`


class Scratch(NamedTuple):
    heap: Heap
    reached: Floats  # by state, the least distance found; infinite between searches
    via: Ints
    touched: Ints
    paid: Floats
    weights: Floats
    order: Ints
    anchors: Ints  # by segment, the states at both ends of its stretch


def _empty_state(graph: GraphArrays) -> tuple[PathState, Scratch]:
    count, nodes = graph.to_go.shape
    current = PathState(
        np.full((nodes, count), NO_PAIR),
        np.zeros((nodes, count)),
        np.zeros(nodes, np.int64),
        np.zeros(count),
        np.zeros(count, np.int64),
        np.full((3, count, nodes), NO_PAIR),
    )
    scratch = Scratch(
        heap=heap_of(len(graph.successor) + 1),
        reached=np.full(nodes, np.inf),
        via=np.zeros(nodes, np.int64),
        touched=np.zeros(nodes, np.int64),
        paid=np.zeros(count),
        weights=np.ones(count),
        order=np.arange(count),
        anchors=np.zeros((count, 2), np.int64),
    )
    return current, scratch


@subroutine
def _toggle(
    pricing: PricingArrays, graph: GraphArrays, current: PathState, segment: int, stretch: Ints
) -> None:
    """Put a segment on a stretch, or take it off if it is there, and price the menus along it again."""
    for pair in stretch:
        if pair < 0:
            return
        state = graph.pair_state[pair]
        menu, paid = current.menus[state], current.paid[state]
        for k in range(len(menu)):
            current.costs[k] -= paid[k] * graph.repeats[menu[k]]
        arriving = menu[segment] < 0
        menu[segment] = pair if arriving else NO_PAIR
        current.visitors[state] += 1 if arriving else -1
        current.steps[segment] += 1 if arriving else -1
        price_menu(pricing, menu, paid)
        for k in range(len(menu)):
            current.costs[k] += paid[k] * graph.repeats[menu[k]]


@subroutine
def _copy_stretch(
    graph: GraphArrays,
    current: PathState,
    segment: int,
    span: tuple[float, float],
    stretch: Ints,
    anchors: Ints,
) -> None:
    """Copy the part of a segment's path between two shares of its length."""
    steps, state = current.steps[segment], graph.start
    first = min(int(span[0] * steps), max(steps - 1, 0))
    last = min(int(span[1] * steps) + 1, steps)
    anchors[0] = state
    for i in range(last):
        pair = current.menus[state, segment]
        state = graph.successor[pair]
        if i < first:
            anchors[0] = state
        else:
            stretch[i - first] = pair
    stretch[last - first], anchors[1] = NO_PAIR, state if steps else graph.end


@subroutine
def _route(
    pricing: PricingArrays,
    graph: GraphArrays,
    current: PathState,
    scratch: Scratch,
    segment: int,
    noise: float,
) -> int:
    """Write the shortest new stretch, empty if there is none. Return the number of states searched."""
    reached, to_go, weights = scratch.reached, graph.to_go[segment], scratch.weights
    source, goal = scratch.anchors[segment, 0], scratch.anchors[segment, 1]
    reached[source], scratch.touched[0], scratch.heap.items[0] = 0.0, source, source
    touched, size = 1, 1
    while size and scratch.heap.items[0] != goal:
        state = pop(scratch.heap, size)
        size -= 1
        here, menu = reached[state], current.menus[state]
        reached[state] = _CLOSED
        if here == _CLOSED or state == graph.end or menu[segment] >= 0:
            continue
        for pair in range(graph.first_pair[state], graph.first_pair[state + 1]):
            there = graph.successor[pair]
            length = here + pricing.prices[pair, segment] * graph.repeats[pair]
            if length >= reached[there] or to_go[there] == np.inf:
                continue
            if current.visitors[state]:
                menu[segment] = pair
                length = here if price_menu(pricing, menu, scratch.paid) else np.inf
                for k in range(len(menu)):
                    if scratch.paid[k] > current.paid[state, k]:
                        rise = (scratch.paid[k] - current.paid[state, k]) * graph.repeats[menu[k]]
                        length += rise * weights[k] / weights[segment]
                menu[segment] = NO_PAIR
            if noise:
                length += noise * random.random() ** 4
            if length < reached[there]:
                if reached[there] == np.inf:
                    scratch.touched[touched] = there
                    touched += 1
                reached[there], scratch.via[there] = length, pair
                push(scratch.heap, size, length + max(to_go[there] - to_go[goal], 0.0), there)
                size += 1
    stretch, node = current.stretches[NEW, segment], goal if size else source
    for i in range(len(stretch)):
        if node == source:
            stretch[i] = NO_PAIR
            break
        stretch[i] = scratch.via[node]
        node = graph.pair_state[stretch[i]]
    for i in range(touched):
        reached[scratch.touched[i]] = np.inf
    return touched


@subroutine
def _score(current: PathState, softness: float) -> tuple[int, float, float]:
    """The segments with no route, the largest cost, and its smooth version."""
    unrouted, worst = 0, 0.0
    for k in range(len(current.costs)):
        unrouted += current.steps[k] == 0
        worst = max(worst, current.costs[k])
    return unrouted, worst, smooth_maximum(current.costs, softness)


@kernel
def anneal(
    pricing: PricingArrays,
    graph: GraphArrays,
    current: PathState,
    scratch: Scratch,
    best: float,
    unit: float,
    temperature: float,
    work: int,
    seed: int,
) -> float:
    """Search about `work` states, and return the least cost seen. Below `best`, the BEST stretches have it.

    `unit` is the cost of a typical step, and `temperature` the temperature as a share of it.
    """
    random.seed(seed)
    count, order, stretches = len(current.costs), scratch.order, current.stretches
    softness = unit * (0.02 + 5 * temperature)
    unrouted, worst, score = _score(current, softness)
    while work > 0:
        spread = unit * math.exp(random.uniform(-0.5, 2.5))
        for k in range(count):
            weight = math.exp((current.costs[k] - worst) / spread) + 0.02
            scratch.weights[k] = weight * random.uniform(0.6, 1.4)
            other = k + int(random.random() * (count - k))
            order[k], order[other] = order[other], order[k]
        waiting = 0
        for k in range(count if unrouted and count > _MOST_MOVED else 0):
            if current.steps[order[k]] == 0:
                order[k], order[waiting] = order[waiting], order[k]
                waiting += 1
        moved = order[: _MOST_MOVED if unrouted else 1 + int(random.random() ** 1.5 * min(count, 8))]
        steps = current.steps[moved[0]] + 1
        # Short stretches are cheap to search, so they are drawn more often.
        width = 1.0 if unrouted else min(3 / (1 - random.random()) ** 0.7 / steps, 1.0)
        begin = min(max(random.uniform(-0.1, 1.1) - width / 2, 0.0), 1 - width)
        span = begin, begin + width
        noise = unit * random.random() * (4 if unrouted else 1.5) if random.random() < 0.4 else 0.0
        noise *= min(1.0, 10 / (width * steps))  # or a long stretch would stray everywhere at once

        for k in moved:
            _copy_stretch(graph, current, k, span, stretches[OLD, k], scratch.anchors[k])
            _toggle(pricing, graph, current, k, stretches[OLD, k])
        broken = False
        for k in moved:
            work -= 10 + _route(pricing, graph, current, scratch, k, noise)
            _toggle(pricing, graph, current, k, stretches[NEW, k])
            broken |= stretches[NEW, k, 0] < 0
        outcome = _score(current, softness)
        if not broken and not outcome[0] and outcome[1] < best * (1 - 1e-9):
            best = outcome[1]
            for k in range(count):
                _copy_stretch(graph, current, k, (0.0, 1.0), stretches[BEST, k], scratch.anchors[k])
        if unrouted or (
            not broken and outcome[2] <= score - unit * temperature * math.log(1 - random.random())
        ):
            unrouted, worst, score = outcome
        else:
            for version in (NEW, OLD):
                for k in moved:
                    _toggle(pricing, graph, current, k, stretches[version, k])
    return best


def search_paths(
    incumbent: Incumbent, moves: CertainMoves, rng: np.random.Generator, patience: float
) -> Iterator[None]:
    """Stops after `patience` coolings in a row that bring nothing."""
    incentives, unit = incumbent.incentives, incumbent.typical_step
    pricing, graph = pricing_arrays(incentives), graph_arrays(incentives.problem.mdp, moves, incumbent.alone)
    current, scratch = _empty_state(graph)
    # A larger journey needs slower cooling; beyond that, many short coolings beat one long one.
    slowest = int(np.clip(2 * np.sqrt(graph.end * incentives.n_segments), 4, 1024))
    stages, idle, work = 2, 0, _WORK // (1 + incentives.n_segments // 50)
    while idle < patience:
        idle += 1
        for temperature in np.geomspace(_HOT, _COLD, stages):
            to_beat, seed = incumbent.cost, int(rng.integers(2**31))
            if anneal(pricing, graph, current, scratch, to_beat, unit, temperature, work, seed) < to_beat:
                choices = incentives.no_choices()
                for row, path in zip(choices, current.stretches[BEST], strict=True):
                    pairs = path[: np.argmax(path == NO_PAIR)]
                    row[graph.pair_state[pairs]] = pairs
                incumbent.propose(choices, "search")
                idle *= incumbent.cost == to_beat
            yield
        stages = 2 * stages if 2 * stages <= slowest else max(2, slowest // 4)
