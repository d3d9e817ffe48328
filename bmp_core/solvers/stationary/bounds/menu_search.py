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

import numpy as np

from bmp_core.base.arrays import Ints
from bmp_core.base.jit import kernel, subroutine
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.stationary.bounds.deepening import EXHAUSTED, FOUND, RUNNING, STUCK
from bmp_core.solvers.stationary.bounds.menu_nodes import Nodes, Scratch, drop, evaluate, narrow, reduced_cost
from bmp_core.solvers.stationary.bounds.offer_lists import OfferLists
from bmp_core.solvers.stationary.bounds.presolve import Presolved
from bmp_core.solvers.stationary.compiled.journey import MdpArrays, follow, mdp_arrays

_STACK_ENTRIES = 50_000_000  # 0.4 GB, of which only the depth reached is ever touched
_WORK = 1_000_000  # entries visited between two looks at the clock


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
            residual=np.zeros((count, n_pairs)),
            fewest=np.zeros((count, n_pairs)),
            policy=np.full((count, n_states), NO_PAIR),
            visits=np.zeros((count, n_states)),
            seen=np.zeros((count, n_states), bool),
            losses=np.zeros((rows, count)),
            scores=np.zeros(rows),
            floors=np.zeros(n_states),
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
            if pair != NO_PAIR:
                for i in range(journey.first_outcome[pair], journey.first_outcome[pair + 1]):
                    waiting[journey.outcome[i]] += mass * journey.probability[i]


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
                    total += weight * min(reduced_cost(journey, lists, scratch, state, row, k), 1e3 * scale)
                    greedy = journey.first_pair[state] + lists.action[row, k] == scratch.policy[k, state]
                    if not greedy and weight > heaviest:
                        heaviest, undecided = weight, k
            conflict = min(conflict, total)
        urgency = conflict + 0.002 * heaviest * scale
        if heaviest >= 0 and urgency > most:
            most, choice = urgency, nodes.choice[depth]
            choice[0], choice[1] = state, undecided
            choice[2] = scratch.policy[undecided, state] - journey.first_pair[state]
    return most >= 0


@subroutine
def _split(lists: OfferLists, scratch: Scratch, stop: Ints, choice: Ints, taken: bool) -> None:
    state, segment, action = choice[0], choice[1], choice[2]
    for i in range(stop[state] - 1, lists.first[state] - 1, -1):
        if (lists.action[scratch.rows[i], segment] == action) != taken:
            drop(scratch, stop, state, i)


@subroutine
def _copy_down(journey: MdpArrays, nodes: Nodes, depth: int) -> None:
    for state in journey.order:
        nodes.stop[depth + 1, state] = nodes.stop[depth, state]
    for k in range(nodes.weights.shape[1]):
        nodes.weights[depth + 1, k], nodes.options[depth + 1, k] = (
            nodes.weights[depth, k],
            nodes.options[depth, k],
        )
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
            closed = closed or not evaluate(journey, lists, nodes, scratch, depth, k, threshold)
        dropped = -1 if closed else narrow(journey, lists, nodes, scratch, depth, threshold)
        closed = False
        if dropped < 0 and depth == 0:
            return EXHAUSTED
        if dropped < 0:
            _split(lists, scratch, nodes.stop[depth - 1], nodes.choice[depth - 1], dropped >= 0)
            scratch.cursor[0] -= 1
        elif dropped > 0:
            continue
        elif not _choose(journey, lists, nodes, scratch, depth):
            return FOUND
        elif depth + 1 == len(nodes.choice):
            return STUCK
        else:
            _copy_down(journey, nodes, depth)
            _split(lists, scratch, nodes.stop[depth + 1], nodes.choice[depth], dropped >= 0)
            scratch.cursor[0] += 1
    return RUNNING
