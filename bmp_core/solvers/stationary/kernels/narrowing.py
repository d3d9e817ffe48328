"""Is there a plan with chance moves in which no segment costs more than a threshold?

At a node, each segment takes its cheapest route at the least that the remaining menus pay. A menu is
dropped when its regret, times the fewest visits that its state can get, exceeds what the threshold leaves.
Where the routes need a dearer menu than they counted on, one segment's choice there is tried both ways.
"""

from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.jit import kernel, subroutine
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.stationary.bounds.deepening import EXHAUSTED, FOUND, RUNNING, STUCK
from bmp_core.solvers.stationary.compiled.journey import MdpArrays


class Listing(NamedTuple):
    """The menus, sorted by state. Each state has one with every segment absent."""

    first_menu: Ints
    pairs: Ints
    paid: Floats


class Nodes(NamedTuple):
    """The open nodes of a depth-first search; the first axis is the depth."""

    alive: Bools  # by menu
    to_go: Floats  # segments x states; never above the truth, since it is iterated from below
    choice: Ints  # the state, segment and pair that the node branched on


class Scratch(NamedTuple):
    prices: Floats  # segments x pairs
    onward: Floats  # segments x pairs
    policy: Ints  # segments x states
    least_visits: Floats  # segments x states
    visits: Floats  # segments x states, under the policy
    flow: Floats  # 3 x states
    cursor: Ints  # the depth, and the nodes opened


def empty_search(listing: Listing, n_pairs: int, depth: int) -> tuple[Nodes, Scratch]:
    count, n_states = listing.pairs.shape[1], len(listing.first_menu) - 1
    nodes = Nodes(
        np.empty((depth, len(listing.pairs)), bool),
        np.empty((depth, count, n_states)),
        np.empty((depth, 3), np.int64),
    )
    scratch = Scratch(
        np.zeros((count, n_pairs)),
        np.zeros((count, n_pairs)),
        np.full((count, n_states), NO_PAIR),
        np.zeros((count, n_states)),
        np.zeros((count, n_states)),
        np.zeros((3, n_states)),
        np.zeros(2, np.int64),
    )
    return nodes, scratch


@subroutine
def _route(
    journey: MdpArrays,
    listing: Listing,
    alive: Bools,
    to_go: Floats,
    scratch: Scratch,
    threshold: float,
    tolerance: float,
) -> bool:
    """Raise each segment's costs to go. False if one is over the threshold."""
    for k in range(len(to_go)):
        prices, cost = scratch.prices[k], to_go[k]
        for pair in range(len(prices)):
            prices[pair] = np.inf
        for menu in range(len(alive)):
            if alive[menu] and listing.pairs[menu, k] >= 0:
                prices[listing.pairs[menu, k]] = min(prices[listing.pairs[menu, k]], listing.paid[menu, k])
        for _ in range(500):
            rise = 0.0
            for state in journey.order:
                least, scratch.policy[k, state] = np.inf, NO_PAIR
                for pair in range(journey.first_pair[state], journey.first_pair[state + 1]):
                    if prices[pair] < np.inf:
                        onward = 0.0
                        for i in range(journey.first_outcome[pair], journey.first_outcome[pair + 1]):
                            onward += journey.probability[i] * cost[journey.outcome[i]]
                        scratch.onward[k, pair] = onward
                        if prices[pair] + onward < least:
                            least, scratch.policy[k, state] = prices[pair] + onward, pair
                if least > cost[state]:
                    rise, cost[state] = max(rise, least - cost[state]), least
            if not cost[journey.start] < threshold:
                return False
            if rise <= tolerance * cost[journey.start]:
                break
    return True


@subroutine
def _count_visits(journey: MdpArrays, scratch: Scratch, k: int, surely: bool, visits: Floats) -> None:
    """A partial sum of the visits under the policy or, if `surely`, under every remaining behaviour."""
    waiting, share, seen = scratch.flow[0], scratch.flow[1], scratch.flow[2]
    for state in journey.order:
        visits[state], waiting[state] = 0.0, state == journey.start
    for _ in range(6):
        for state in journey.order[::-1]:
            mass, pair = waiting[state], scratch.policy[k, state]
            if mass == 0 or pair < 0:
                continue
            visits[state], waiting[state] = visits[state] + mass, 0.0
            outcomes = range(journey.first_outcome[pair], journey.first_outcome[pair + 1])
            for i in outcomes:
                share[journey.outcome[i]], seen[journey.outcome[i]] = journey.probability[i], 0
            options = 0
            for other in range(journey.first_pair[state], journey.first_pair[state + 1]):
                if surely and scratch.prices[k, other] < np.inf:
                    options += 1
                    for i in range(journey.first_outcome[other], journey.first_outcome[other + 1]):
                        share[journey.outcome[i]] = min(share[journey.outcome[i]], journey.probability[i])
                        seen[journey.outcome[i]] += 1
            for i in range(journey.first_outcome[pair], journey.first_outcome[pair + 1]):
                if seen[journey.outcome[i]] == options:
                    waiting[journey.outcome[i]] += mass * share[journey.outcome[i]]


@subroutine
def _regret(listing: Listing, to_go: Floats, scratch: Scratch, state: int, menu: int, k: int) -> float:
    pair = listing.pairs[menu, k]
    regret: float = np.inf if pair < 0 else listing.paid[menu, k] + scratch.onward[k, pair] - to_go[k, state]
    return max(regret, 0.0)


@subroutine
def _narrow(
    journey: MdpArrays, listing: Listing, alive: Bools, to_go: Floats, scratch: Scratch, threshold: float
) -> int:
    """Drop the menus that the threshold rules out. Return their number, or -1 if no plan is left."""
    count, dropped = len(to_go), 0
    for k in range(count):
        _count_visits(journey, scratch, k, True, scratch.least_visits[k])
    # As shares of what the threshold leaves to each segment, the regrets must average below 1.
    spare, floor = float(count), scratch.flow[0]
    for dropping in range(2):
        for state in journey.order:
            least = np.inf
            for menu in range(listing.first_menu[state], listing.first_menu[state + 1]):
                if alive[menu]:
                    total, largest = 0.0, 0.0
                    for k in range(count):
                        if scratch.least_visits[k, state]:
                            regret = _regret(listing, to_go, scratch, state, menu, k)
                            share = (
                                scratch.least_visits[k, state]
                                * regret
                                / min(threshold - to_go[k, journey.start], 1e300)
                            )
                            total, largest = total + share, max(largest, share)
                    if largest >= 1 or (dropping and total - floor[state] >= spare):
                        alive[menu] = False
                        dropped += 1
                    else:
                        least = min(least, total)
            if not dropping:
                floor[state] = least
                spare -= least
        if spare <= 0:
            return -1
    return dropped


@subroutine
def _choose(
    journey: MdpArrays,
    listing: Listing,
    alive: Bools,
    to_go: Floats,
    scratch: Scratch,
    threshold: float,
    choice: Ints,
) -> bool:
    """Note the choice that matters most. False if each state has a menu at the routes' own prices."""
    count, most = len(to_go), 0.0
    for k in range(count):
        _count_visits(journey, scratch, k, False, scratch.visits[k])
    for state in journey.order:
        loss, heaviest, undecided = np.inf, 0.0, 0
        for menu in range(listing.first_menu[state], listing.first_menu[state + 1]):
            if alive[menu]:
                total = 0.0
                for k in range(count):
                    if scratch.visits[k, state]:
                        weight = scratch.visits[k, state] / min(threshold - to_go[k, journey.start], 1e30)
                        pair = scratch.policy[k, state]
                        if listing.pairs[menu, k] != pair:
                            total += weight * (
                                1e-9
                                + min(
                                    _regret(listing, to_go, scratch, state, menu, k),
                                    1e3 * to_go[k, journey.start],
                                )
                            )
                            if weight > heaviest:
                                heaviest, undecided = weight, k
                        else:
                            total += weight * (listing.paid[menu, k] - scratch.prices[k, pair])
                loss = min(loss, total)
        urgency = loss + heaviest * to_go[undecided, journey.start] * 0.002 if loss > 0 else 0.0
        if heaviest and urgency > most:
            most, choice[0], choice[1], choice[2] = (
                urgency,
                state,
                undecided,
                scratch.policy[undecided, state],
            )
    return most > 0


@subroutine
def _split(listing: Listing, alive: Bools, choice: Ints, taken: bool) -> None:
    for menu in range(listing.first_menu[choice[0]], listing.first_menu[choice[0] + 1]):
        alive[menu] &= (listing.pairs[menu, choice[1]] == choice[2]) == taken


@kernel
def explore(
    journey: MdpArrays, listing: Listing, nodes: Nodes, scratch: Scratch, threshold: float, steps: int
) -> int:
    """Go on for some steps. On `FOUND`, the scratch's policy seems to cost less than the threshold."""
    for _ in range(steps):
        depth = scratch.cursor[0]
        scratch.cursor[1] += 1
        alive, to_go = nodes.alive[depth], nodes.to_go[depth]
        dropped, settled = 1, False
        while dropped > 0:
            dropped = -1
            if _route(journey, listing, alive, to_go, scratch, threshold, 1e-13 if settled else 1e-4):
                dropped = _narrow(journey, listing, alive, to_go, scratch, threshold)
            if dropped == 0 and not _choose(
                journey, listing, alive, to_go, scratch, threshold, nodes.choice[depth]
            ):
                if settled:
                    return FOUND
                dropped, settled = 1, True
        if dropped < 0 and depth == 0:
            return EXHAUSTED
        if dropped < 0:
            _split(listing, nodes.alive[depth - 1], nodes.choice[depth - 1], dropped >= 0)
            scratch.cursor[0] -= 1
        elif depth + 1 == len(nodes.choice):
            return STUCK
        else:
            for menu in range(len(alive)):
                nodes.alive[depth + 1, menu] = alive[menu]
            for k in range(len(to_go)):
                for state in range(to_go.shape[1]):
                    nodes.to_go[depth + 1, k, state] = to_go[k, state]
            _split(listing, nodes.alive[depth + 1], nodes.choice[depth], dropped >= 0)
            scratch.cursor[0] += 1
    return RUNNING
