"""One node of `menu_search`, which states its bound: the costs to go, the fewest visits and the weights."""

import math
from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.jit import inlined, subroutine
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.stationary.bounds.occupancy import ESCAPE_ERROR, FEWEST, sweep_hitting
from bmp_core.solvers.stationary.bounds.offer_lists import ABSENT, OfferLists
from bmp_core.solvers.stationary.compiled.journey import MdpArrays, expected

_ROUNDING = 1e-13  # of a cost to go, as a share of it


class Nodes(NamedTuple):
    """The open nodes of a depth-first search; the first axis is the depth."""

    stop: Ints  # by state: its offers are `Scratch.rows[first:stop]`
    to_go: Floats  # segments x states: V
    hitting: Floats  # segments x states x states: the least hitting probabilities
    options: Ints  # by segment: how many pairs it had when those were last iterated
    weights: Floats
    choice: Ints  # the state, segment and action that the node branched on


class Scratch(NamedTuple):
    rows: Ints  # of the lists. Dropped ones move behind their state's `stop`, so backtracking restores them.
    prices: Floats  # segments x pairs
    residual: Floats  # segments x pairs: the reduced cost at that price
    fewest: Floats  # segments x pairs: L
    policy: Ints  # segments x states: greedy for V
    visits: Floats  # segments x states, roughly, under that policy
    seen: Bools  # segments x states: where it can go
    losses: Floats  # rows x segments: L r
    scores: Floats  # by row: their weighted sum
    floors: Floats  # by state: the least of those
    by_segment: Floats  # trial weights, and a supergradient
    by_state: Floats
    queue: Ints
    cursor: Ints  # the depth, and the nodes opened


@subroutine
def evaluate(
    journey: MdpArrays,
    lists: OfferLists,
    nodes: Nodes,
    scratch: Scratch,
    depth: int,
    k: int,
    threshold: float,
) -> bool:
    """Raise one segment's V and L. False if it alone reaches the threshold."""
    prices, to_go, hitting, options = scratch.prices[k], nodes.to_go[depth, k], nodes.hitting[depth, k], 0
    for state in journey.order:
        first = journey.first_pair[state]
        for pair in range(first, journey.first_pair[state + 1]):
            prices[pair] = np.inf
        for i in range(lists.first[state], nodes.stop[depth, state]):
            row = scratch.rows[i]
            action = lists.action[row, k]
            if action != ABSENT:
                options += prices[first + action] == np.inf
                prices[first + action] = min(prices[first + action], lists.offers[row, action])
    for _ in range(30):
        rise = 0.0
        for state in journey.order:
            least, scratch.policy[k, state] = np.inf, NO_PAIR
            for pair in range(journey.first_pair[state], journey.first_pair[state + 1]):
                if prices[pair] < np.inf:
                    cost = prices[pair] * journey.repeats[pair] + expected(journey, pair, to_go)
                    scratch.residual[k, pair] = cost
                    if cost < least:
                        least, scratch.policy[k, state] = cost, pair
            if least > to_go[state]:
                rise, to_go[state] = max(rise, least - to_go[state]), least
        if not to_go[journey.start] < threshold:
            return False
        if rise <= 1e-3 * min(threshold - to_go[journey.start], to_go[journey.start]):
            break
    if options != nodes.options[depth, k]:
        nodes.options[depth, k] = options
        for _ in range(30):
            if sweep_hitting(journey, prices, FEWEST, hitting, scratch.by_state) < 2e-3:
                break
    for state in journey.order:
        for pair in range(journey.first_pair[state], journey.first_pair[state + 1]):
            if prices[pair] < np.inf:
                cost, arriving = scratch.residual[k, pair], hitting[journey.start, state]
                scratch.residual[k, pair] = (
                    max(cost * (1 - _ROUNDING) - to_go[state], 0.0) if cost < np.inf else cost
                )
                back = expected(journey, pair, hitting[:, state]) if arriving else 0.0
                scratch.fewest[k, pair] = arriving / (1 - back + ESCAPE_ERROR)
    return True


@inlined
def reduced_cost(
    journey: MdpArrays, lists: OfferLists, scratch: Scratch, state: int, row: int, k: int
) -> float:
    action = lists.action[row, k]
    if action == ABSENT:
        return np.inf
    pair = journey.first_pair[state] + action
    cost: float = (
        scratch.residual[k, pair]
        + (lists.offers[row, action] - scratch.prices[k, pair]) * journey.repeats[pair]
    )
    return cost


@inlined
def drop(scratch: Scratch, stop: Ints, state: int, i: int) -> None:
    stop[state] -= 1
    scratch.rows[i], scratch.rows[stop[state]] = scratch.rows[stop[state]], scratch.rows[i]


@subroutine
def narrow(
    journey: MdpArrays, lists: OfferLists, nodes: Nodes, scratch: Scratch, depth: int, threshold: float
) -> int:
    """Drop the offers that the bound rules out. Return their number, or -1 if no schedule is left."""
    stop, alone, weights, dropped = (
        nodes.stop[depth],
        nodes.to_go[depth, :, journey.start],
        nodes.weights[depth],
        0,
    )
    for state in journey.order:
        for i in range(stop[state] - 1, lists.first[state] - 1, -1):
            row = scratch.rows[i]
            for k in range(len(alone)):
                loss = 0.0
                if nodes.hitting[depth, k, journey.start, state]:
                    loss = reduced_cost(journey, lists, scratch, state, row, k)
                    if loss < np.inf:
                        loss *= scratch.fewest[k, journey.first_pair[state] + lists.action[row, k]]
                scratch.losses[row, k] = loss
                if not alone[k] + loss < threshold:
                    drop(scratch, stop, state, i)
                    dropped += 1
                    break
        if stop[state] == lists.first[state]:
            return -1
    trial, costs, highest, stride = scratch.by_segment[0], scratch.by_segment[1], -np.inf, 1.0
    for k in range(len(alone)):
        trial[k] = weights[k]
    for _ in range(4 if depth else 50):
        bound = _weigh(journey, lists, scratch, stop, alone)
        if bound >= threshold:
            return -1
        for state in journey.order:
            for i in range(stop[state] - 1, lists.first[state] - 1, -1):
                if bound + (scratch.scores[scratch.rows[i]] - scratch.floors[state]) >= threshold:
                    drop(scratch, stop, state, i)
                    dropped += 1
        stride *= 1.0 if bound > highest else 0.7
        variance, widest, total = 1e-300, 1e-300, 0.0
        for k in range(len(alone)):
            weights[k] = trial[k] if bound > highest else weights[k]
            variance += trial[k] * (costs[k] - bound) ** 2
            widest = max(widest, abs(costs[k] - bound))
        highest, rate = (
            max(highest, bound),
            stride * min((threshold - bound) / variance, 0.7 / widest),
        )  # Polyak's
        for k in range(len(alone)):
            trial[k] = trial[k] * math.exp(rate * (costs[k] - bound)) + 1e-3 / len(alone)
            total += trial[k]
        for k in range(len(alone)):
            trial[k] /= total
    return dropped


@subroutine
def _weigh(journey: MdpArrays, lists: OfferLists, scratch: Scratch, stop: Ints, alone: Floats) -> float:
    """The bound at the trial weights. The supergradient is each segment's cost in the minimum."""
    weights, costs, bound = scratch.by_segment[0], scratch.by_segment[1], 0.0
    for k in range(len(costs)):
        costs[k] = alone[k]
    for state in journey.order:
        best, least = 0, np.inf
        for i in range(lists.first[state], stop[state]):
            row, score = scratch.rows[i], 0.0
            for k in range(len(costs)):
                score += weights[k] * scratch.losses[row, k]
            scratch.scores[row] = score
            if score < least:
                best, least = row, score
        scratch.floors[state] = least
        for k in range(len(costs)):
            costs[k] += scratch.losses[best, k]
    for k in range(len(costs)):
        bound += weights[k] * costs[k]
    return bound
