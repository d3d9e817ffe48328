"""The exact search for chance moves: can every segment cost less than a threshold?

A node keeps some of each state's listed offers. Let V_k be at most segment k's least cost to go at the least
that those pay. Under any schedule below the node, its cost is V_k(start) + sum_s x_k(s) r_k(s, m_s), where x
are its visits and r >= 0 is the reduced cost of the state's offers m_s. With the fewest visits L that it can
make (`occupancy`), and any weights w that sum to 1, the worst case is therefore at least

    sum_k w_k V_k(start)  +  sum_s  min over m of  sum_k w_k L_k(s, m) r_k(s, m).

Exponentiated supergradient steps improve w. Offers that alone would lift this bound to the threshold are
dropped, which raises V and L in turn. Then one segment's action in one state is tried both ways. V and L are
iterated from below, so a slow loop weakens a bound but cannot falsify it; and where every visited choice is
made, the incumbent prices the schedule exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.jit import inlined, kernel, subroutine
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.stationary.bounds.deepening import EXHAUSTED, FOUND, RUNNING, STUCK
from bmp_core.solvers.stationary.bounds.occupancy import ESCAPE_ERROR, FEWEST, sweep_hitting
from bmp_core.solvers.stationary.bounds.offer_lists import ABSENT, OfferLists
from bmp_core.solvers.stationary.bounds.presolve import Presolved
from bmp_core.solvers.stationary.compiled.journey import MdpArrays, expected, follow, mdp_arrays, send

_STACK_ENTRIES = 50_000_000  # 0.4 GB, of which only the depth reached is ever touched
_WORK = 1_000_000  # entries visited between two looks at the clock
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
    reduced: Floats  # segments x pairs: the reduced cost at that price
    fewest: Floats  # segments x pairs: L
    policy: Ints  # segments x states: greedy for V
    visits: Floats  # segments x states, roughly, under that policy
    seen: Bools  # segments x states: where it can go
    losses: Floats  # rows x segments: L r
    scores: Floats  # by row: their weighted sum
    minima: Floats  # by state: the least of those
    by_segment: Floats  # trial weights, and a supergradient
    by_state: Floats
    queue: Ints
    cursor: Ints  # the depth, and the nodes opened


@subroutine
def _evaluate(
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
                    scratch.reduced[k, pair] = cost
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
                cost, arriving = scratch.reduced[k, pair], hitting[journey.start, state]
                reduced = max(cost * (1 - _ROUNDING) - to_go[state], 0.0)
                scratch.reduced[k, pair] = reduced if cost < np.inf else cost
                back = expected(journey, pair, hitting[:, state]) if arriving else 0.0
                scratch.fewest[k, pair] = arriving / (1 - back + ESCAPE_ERROR)
    return True


@inlined
def _reduced_cost(
    journey: MdpArrays, lists: OfferLists, scratch: Scratch, state: int, row: int, k: int
) -> float:
    action = lists.action[row, k]
    if action == ABSENT:
        return np.inf
    pair = journey.first_pair[state] + action
    surplus = lists.offers[row, action] - scratch.prices[k, pair]
    cost: float = scratch.reduced[k, pair] + surplus * journey.repeats[pair]
    return cost


@inlined
def _drop(scratch: Scratch, stop: Ints, state: int, i: int) -> None:
    stop[state] -= 1
    scratch.rows[i], scratch.rows[stop[state]] = scratch.rows[stop[state]], scratch.rows[i]


@subroutine
def _propagate(
    journey: MdpArrays, lists: OfferLists, nodes: Nodes, scratch: Scratch, depth: int, threshold: float
) -> int:
    """Drop the offers that the bound rules out. Return their number, or -1 if no schedule is left."""
    stop = nodes.stop[depth]
    alone = nodes.to_go[depth, :, journey.start]
    weights = nodes.weights[depth]
    dropped = 0
    for state in journey.order:
        for i in range(stop[state] - 1, lists.first[state] - 1, -1):
            row = scratch.rows[i]
            for k in range(len(alone)):
                loss = 0.0
                if nodes.hitting[depth, k, journey.start, state]:
                    loss = _reduced_cost(journey, lists, scratch, state, row, k)
                    if loss < np.inf:
                        loss *= scratch.fewest[k, journey.first_pair[state] + lists.action[row, k]]
                scratch.losses[row, k] = loss
                if not alone[k] + loss < threshold:
                    _drop(scratch, stop, state, i)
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
                if bound + (scratch.scores[scratch.rows[i]] - scratch.minima[state]) >= threshold:
                    _drop(scratch, stop, state, i)
                    dropped += 1
        stride *= 1.0 if bound > highest else 0.7
        variance, widest, total = 1e-300, 1e-300, 0.0
        for k in range(len(alone)):
            weights[k] = trial[k] if bound > highest else weights[k]
            variance += trial[k] * (costs[k] - bound) ** 2
            widest = max(widest, abs(costs[k] - bound))
        highest = max(highest, bound)
        rate = stride * min((threshold - bound) / variance, 0.7 / widest)  # Polyak's step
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
        scratch.minima[state] = least
        for k in range(len(costs)):
            costs[k] += scratch.losses[best, k]
    for k in range(len(costs)):
        bound += weights[k] * costs[k]
    return bound


@subroutine
def _count_visits(journey: MdpArrays, scratch: Scratch, k: int) -> None:
    waiting, visits = scratch.by_state[0], scratch.visits[k]
    for state in journey.order:
        visits[state], waiting[state] = 0.0, state == journey.start
    reached = follow(journey, scratch.policy[k], scratch.seen[k], scratch.queue)
    for _ in range(4):
        for state in scratch.queue[:reached]:
            mass, pair = waiting[state], scratch.policy[k, state]
            visits[state], waiting[state] = visits[state] + mass, 0.0
            send(journey, pair, mass, waiting)


@subroutine
def _choose(journey: MdpArrays, lists: OfferLists, nodes: Nodes, scratch: Scratch, depth: int) -> bool:
    """Note the open choice where the greedy policies conflict the most. False if they meet none."""
    to_go, most, scale = nodes.to_go[depth], -1.0, 1e-300
    for k in range(len(to_go)):
        _count_visits(journey, scratch, k)
        scale = max(scale, to_go[k, journey.start])
    for state in journey.order:
        conflict, heaviest, undecided = np.inf, -1.0, 0
        for i in range(lists.first[state], nodes.stop[depth, state]):
            row, total = scratch.rows[i], 0.0
            for k in range(len(to_go)):
                if scratch.seen[k, state] and scratch.policy[k, state] != NO_PAIR:
                    weight = (nodes.weights[depth, k] + 0.05) * scratch.visits[k, state]
                    total += weight * min(_reduced_cost(journey, lists, scratch, state, row, k), 1e3 * scale)
                    greedy = journey.first_pair[state] + lists.action[row, k] == scratch.policy[k, state]
                    if not greedy and weight > heaviest:
                        heaviest, undecided = weight, k
            conflict = min(conflict, total)
        priority = conflict + 0.002 * heaviest * scale
        if heaviest >= 0 and priority > most:
            most, choice = priority, nodes.choice[depth]
            choice[0], choice[1] = state, undecided
            choice[2] = scratch.policy[undecided, state] - journey.first_pair[state]
    return most >= 0


@subroutine
def _split(lists: OfferLists, scratch: Scratch, stop: Ints, choice: Ints, taken: bool) -> None:
    """Keep the offers under which the segment takes the action, or those under which it does not."""
    state, segment, action = choice[0], choice[1], choice[2]
    for i in range(stop[state] - 1, lists.first[state] - 1, -1):
        if (lists.action[scratch.rows[i], segment] == action) != taken:
            _drop(scratch, stop, state, i)


@subroutine
def _copy_down(journey: MdpArrays, nodes: Nodes, depth: int) -> None:
    for state in journey.order:
        nodes.stop[depth + 1, state] = nodes.stop[depth, state]
    for k in range(nodes.weights.shape[1]):
        nodes.weights[depth + 1, k] = nodes.weights[depth, k]
        nodes.options[depth + 1, k] = nodes.options[depth, k]
        for state in range(nodes.stop.shape[1]):
            nodes.to_go[depth + 1, k, state] = nodes.to_go[depth, k, state]
            below, above = nodes.hitting[depth + 1, k, state], nodes.hitting[depth, k, state]
            for goal in range(len(below)):
                below[goal] = above[goal]


@kernel
def explore(
    journey: MdpArrays,
    lists: OfferLists,
    nodes: Nodes,
    scratch: Scratch,
    threshold: float,
    steps: int,
    closed: bool,
) -> int:
    """Go on for some steps, backtracking first if the node is `closed`. `FOUND` means a leaf's policy."""
    for _ in range(steps):
        depth = scratch.cursor[0]
        scratch.cursor[1] += 1
        for k in range(len(scratch.policy)):
            closed = closed or not _evaluate(journey, lists, nodes, scratch, depth, k, threshold)
        dropped = -1 if closed else _propagate(journey, lists, nodes, scratch, depth, threshold)
        closed = False
        if dropped < 0 and depth == 0:
            return EXHAUSTED
        if dropped < 0:
            _split(lists, scratch, nodes.stop[depth - 1], nodes.choice[depth - 1], taken=False)
            scratch.cursor[0] -= 1
        elif dropped > 0:
            continue
        elif not _choose(journey, lists, nodes, scratch, depth):
            return FOUND
        elif depth + 1 == len(nodes.choice):
            return STUCK
        else:
            _copy_down(journey, nodes, depth)
            _split(lists, scratch, nodes.stop[depth + 1], nodes.choice[depth], taken=True)
            scratch.cursor[0] += 1
    return RUNNING


class MenuSearch:
    name = "menu search"

    def __init__(self, incumbent: Incumbent, presolved: Presolved) -> None:
        self._incumbent, self._presolved = incumbent, presolved
        self._journey, rows = mdp_arrays(presolved.incentives), len(presolved.lists.offers)
        (count, n_states), n_pairs = presolved.to_go.shape, len(self._journey.repeats)
        depth = min(count * n_pairs, _STACK_ENTRIES // (count * n_states**2)) + 2
        self._nodes = Nodes(
            stop=np.empty((depth, n_states), np.int64),
            to_go=np.empty((depth, count, n_states)),
            hitting=np.empty((depth, count, n_states, n_states)),
            options=np.empty((depth, count), np.int64),
            weights=np.full((depth, count), 1 / count),
            choice=np.empty((depth, 3), np.int64),
        )
        self._scratch = Scratch(
            rows=np.arange(rows),
            prices=np.full((count, n_pairs), np.inf),
            reduced=np.zeros((count, n_pairs)),
            fewest=np.zeros((count, n_pairs)),
            policy=np.full((count, n_states), NO_PAIR),
            visits=np.zeros((count, n_states)),
            seen=np.zeros((count, n_states), bool),
            losses=np.zeros((rows, count)),
            scores=np.zeros(rows),
            minima=np.zeros(n_states),
            by_segment=np.zeros((2, count)),
            by_state=np.zeros((2, n_states)),
            queue=np.zeros(n_states, np.int64),
            cursor=np.zeros(2, np.int64),
        )
        self._steps = 1 + _WORK // (count * (rows + n_states * len(self._journey.outcome) // 8) + 500)
        self._at_leaf = False

    @property
    def nodes_opened(self) -> int:
        return int(self._scratch.cursor[1])

    def restart(self) -> None:
        nodes, presolved = self._nodes, self._presolved
        nodes.stop[0], nodes.to_go[0], nodes.options[0] = presolved.lists.first[1:], presolved.to_go, -1
        nodes.hitting[0], self._scratch.cursor[:], self._at_leaf = np.eye(nodes.stop.shape[1]), 0, False

    def advance(self, threshold: float) -> int:
        problem = self._journey, self._presolved.lists, self._nodes, self._scratch
        answer = explore(*problem, threshold, self._steps, self._at_leaf)
        self._at_leaf = answer == FOUND
        if self._at_leaf:
            self._incumbent.propose(self.choices(), self.name)
            return RUNNING
        return answer

    def choices(self) -> Ints:
        return self._scratch.policy
