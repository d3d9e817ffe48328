"""Local search for certain moves: take some segments off a stretch of their paths, and route each again.

A segment is routed by A*, and charged for what it adds to the others' payments, weighted toward the
dearest. A round is kept or undone by simulated annealing on a smooth maximum of the costs.
"""

import math
import random
from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import kernel, subroutine
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.stationary.kernels.heap import Heap, heap_of, pop, push
from bmp_core.solvers.stationary.kernels.market import PricingArrays, price_menu
from bmp_core.solvers.stationary.kernels.streets import GraphArrays

OLD, NEW, BEST = range(3)
_CLOSED = -1.0


class AnnealingState(NamedTuple):
    """Who goes where."""

    menus: Ints  # states x segments
    paid: Floats  # states x segments
    visitors: Ints  # by state
    costs: Floats
    steps: Ints  # by segment; 0 for one that has no route
    stretches: Ints  # OLD, NEW and BEST x segments: rows of pairs, each ended by `NO_PAIR`


class Scratch(NamedTuple):
    heap: Heap
    reached: Floats  # by state, the least charge found; infinite between searches
    via: Ints
    touched: Ints
    paid: Floats
    weights: Floats
    order: Ints
    anchors: Ints  # by segment, the states at both ends of its stretch


def empty_traffic(streets: GraphArrays) -> tuple[AnnealingState, Scratch]:
    count, places = streets.to_go.shape
    traffic = AnnealingState(
        np.full((places, count), NO_PAIR),
        np.zeros((places, count)),
        np.zeros(places, np.int64),
        np.zeros(count),
        np.zeros(count, np.int64),
        np.full((3, count, places), NO_PAIR),
    )
    scratch = Scratch(
        heap=heap_of(len(streets.successor) + 1),
        reached=np.full(places, np.inf),
        via=np.zeros(places, np.int64),
        touched=np.zeros(places, np.int64),
        paid=np.zeros(count),
        weights=np.ones(count),
        order=np.arange(count),
        anchors=np.zeros((count, 2), np.int64),
    )
    return traffic, scratch


@subroutine
def _toggle(
    market: PricingArrays, streets: GraphArrays, traffic: AnnealingState, segment: int, stretch: Ints
) -> None:
    """Put a segment on a stretch, or take it off if it is there, and price the menus along it again."""
    for pair in stretch:
        if pair < 0:
            return
        state = streets.pair_state[pair]
        menu, paid = traffic.menus[state], traffic.paid[state]
        for k in range(len(menu)):
            traffic.costs[k] -= paid[k] * streets.repeats[menu[k]]
        arriving = menu[segment] < 0
        menu[segment] = pair if arriving else NO_PAIR
        traffic.visitors[state] += 1 if arriving else -1
        traffic.steps[segment] += 1 if arriving else -1
        price_menu(market, menu, paid)
        for k in range(len(menu)):
            traffic.costs[k] += paid[k] * streets.repeats[menu[k]]


@subroutine
def _note(
    streets: GraphArrays,
    traffic: AnnealingState,
    segment: int,
    span: tuple[float, float],
    stretch: Ints,
    anchors: Ints,
) -> None:
    """Write down the part of a segment's path between two shares of its length."""
    steps, state = traffic.steps[segment], streets.start
    first = min(int(span[0] * steps), max(steps - 1, 0))
    last = min(int(span[1] * steps) + 1, steps)
    anchors[0] = state
    for i in range(last):
        pair = traffic.menus[state, segment]
        state = streets.successor[pair]
        if i < first:
            anchors[0] = state
        else:
            stretch[i - first] = pair
    stretch[last - first], anchors[1] = NO_PAIR, state if steps else streets.end


@subroutine
def _route(
    market: PricingArrays,
    streets: GraphArrays,
    traffic: AnnealingState,
    scratch: Scratch,
    segment: int,
    noise: float,
) -> int:
    """Write the least-charged new stretch, empty if there is none. Return the number of states searched."""
    reached, to_go, weights = scratch.reached, streets.to_go[segment], scratch.weights
    source, goal = scratch.anchors[segment, 0], scratch.anchors[segment, 1]
    reached[source], scratch.touched[0], scratch.heap.items[0] = 0.0, source, source
    touched, size = 1, 1
    while size and scratch.heap.items[0] != goal:
        state = pop(scratch.heap, size)
        size -= 1
        here, menu = reached[state], traffic.menus[state]
        reached[state] = _CLOSED
        if here == _CLOSED or state == streets.end or menu[segment] >= 0:
            continue
        for pair in range(streets.first_pair[state], streets.first_pair[state + 1]):
            there = streets.successor[pair]
            charge = here + market.prices[pair, segment] * streets.repeats[pair]
            if charge >= reached[there] or to_go[there] == np.inf:
                continue
            if traffic.visitors[state]:
                menu[segment] = pair
                charge = here if price_menu(market, menu, scratch.paid) else np.inf
                for k in range(len(menu)):
                    if scratch.paid[k] > traffic.paid[state, k]:
                        rise = (scratch.paid[k] - traffic.paid[state, k]) * streets.repeats[menu[k]]
                        charge += rise * weights[k] / weights[segment]
                menu[segment] = NO_PAIR
            if noise:
                charge += noise * random.random() ** 4
            if charge < reached[there]:
                if reached[there] == np.inf:
                    scratch.touched[touched] = there
                    touched += 1
                reached[there], scratch.via[there] = charge, pair
                push(scratch.heap, size, charge + max(to_go[there] - to_go[goal], 0.0), there)
                size += 1
    stretch, place = traffic.stretches[NEW, segment], goal if size else source
    for i in range(len(stretch)):
        if place == source:
            stretch[i] = NO_PAIR
            break
        stretch[i] = scratch.via[place]
        place = streets.pair_state[stretch[i]]
    for i in range(touched):
        reached[scratch.touched[i]] = np.inf
    return touched


@subroutine
def _score(traffic: AnnealingState, softness: float) -> tuple[int, float, float]:
    """The segments with no route, the largest cost, and its smooth version."""
    stranded, worst, total = 0, 0.0, 0.0
    for k in range(len(traffic.costs)):
        stranded += traffic.steps[k] == 0
        worst = max(worst, traffic.costs[k])
    for cost in traffic.costs:
        total += math.exp((cost - worst) / softness)
    return stranded, worst, worst + softness * math.log(total)


@kernel
def anneal(
    market: PricingArrays,
    streets: GraphArrays,
    traffic: AnnealingState,
    scratch: Scratch,
    best: float,
    unit: float,
    heat: float,
    work: int,
    seed: int,
) -> float:
    """Search about `work` states, and return the least cost seen. Below `best`, the BEST stretches have it.

    `unit` is the cost of a typical step, and `heat` the temperature as a share of it.
    """
    random.seed(seed)
    count, order, stretches = len(traffic.costs), scratch.order, traffic.stretches
    softness = unit * (0.02 + 5 * heat)
    stranded, worst, score = _score(traffic, softness)
    while work > 0:
        spread = unit * math.exp(random.uniform(-0.5, 2.5))
        for k in range(count):
            scratch.weights[k] = (math.exp((traffic.costs[k] - worst) / spread) + 0.02) * random.uniform(
                0.6, 1.4
            )
            other = k + int(random.random() * (count - k))
            order[k], order[other] = order[other], order[k]
        moved = order[: count if stranded else 1 + int(random.random() ** 1.5 * min(count, 8))]
        steps = traffic.steps[moved[0]] + 1
        # Short stretches are cheap to search, so they are drawn more often.
        width = 1.0 if stranded else min(3 / (1 - random.random()) ** 0.7 / steps, 1.0)
        begin = min(max(random.uniform(-0.1, 1.1) - width / 2, 0.0), 1 - width)
        span = begin, begin + width
        noise = unit * random.random() * (4 if stranded else 1.5) if random.random() < 0.4 else 0.0
        noise *= min(1.0, 10 / (width * steps))  # or a long stretch would stray everywhere at once

        for k in moved:
            _note(streets, traffic, k, span, stretches[OLD, k], scratch.anchors[k])
            _toggle(market, streets, traffic, k, stretches[OLD, k])
        broken = False
        for k in moved:
            work -= 10 + _route(market, streets, traffic, scratch, k, noise)
            _toggle(market, streets, traffic, k, stretches[NEW, k])
            broken |= stretches[NEW, k, 0] < 0
        outcome = _score(traffic, softness)
        if not broken and outcome[1] < best * (1 - 1e-9):
            best = outcome[1]
            for k in range(count):
                _note(streets, traffic, k, (0.0, 1.0), stretches[BEST, k], scratch.anchors[k])
        if stranded or (not broken and outcome[2] <= score - unit * heat * math.log(1 - random.random())):
            stranded, worst, score = outcome
        else:
            for version in (NEW, OLD):
                for k in moved:
                    _toggle(market, streets, traffic, k, stretches[version, k])
    return best
