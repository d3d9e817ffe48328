"""A tighter information relaxation for funnels, in which the seller sees each member's luck one step late.

It needs a journey whose every move goes down one level. The seller then knows of a member only its *belief* b
= P(. | s, a) after its last pair, and must fix its action in every state that b allows, and pay for them all:

    T(b_1, ..., b_n) = min over actions a_k(s) of
        sum_k sum_s w_k b_k(s) r_k(s, a(s))  +  E[ T'(the beliefs after each s_k and a_k(s_k)) ],

where each s_k is drawn from b_k, with the luck coupled (`members`). So offers in a state must move every
member who may be there, as real offers must. Branch and bound finds the minimum, one member after another.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints, ranges
from bmp_core.base.jit import inlined, kernel, subroutine
from bmp_core.solvers.stationary.bounds.information.layers import ENDED, DistanceLayers
from bmp_core.solvers.stationary.bounds.information.members import (
    BIG,
    TABLE_ENTRIES,
    Coupling,
    GroupCosts,
    coupled_mean,
    empty_coupling,
)

_WORK = 3_000_000  # between two looks at the clock
_OPENED = 0.8  # the search opens about the joint actions to this power
_NEGLIGIBLE = 1e-12  # a smaller chance of ending before the others is given up, which only lowers the bound


class Beliefs(NamedTuple):
    """The distinct beliefs of one level; the first is to have ended. An *option* is a pair for each node."""

    sizes: Ints  # by belief: its live nodes
    nodes: Ints  # beliefs x those
    chance: Floats
    first_option: Ints
    pairs: Ints  # options x nodes
    first_pair: Ints  # by node
    action: Ints  # by pair
    following: Ints  # by pair: its belief on the next level


class Scratch(NamedTuple):
    digits: Ints  # by member: the worth of its action in a code of `GroupCosts`
    strides: Ints  # by member: that of its next belief in the table
    beliefs: Ints
    options: Ints
    codes: Ints  # by node
    there: Floats  # members x nodes: the beliefs
    chance: Floats  # members x outcomes: its nodes, then its end, given that some member's journey goes on
    by_pair: Floats  # what it adds to the cost now, and later
    now: Floats  # members x options: the cost with that member's
    at_least: Floats  # members x options: that, and the floor after it
    joint: Ints  # by member: how many joint outcomes those before it have
    position: Ints  # members x those: of their next beliefs
    weight: Floats  # members x those, under independent luck


class DelayedProgram:
    def __init__(self, layers: DistanceLayers) -> None:
        self.layers = layers
        self._levels: list[Beliefs] = []

    def work(self, size: int, most: float) -> float:
        """Roughly the look-ups of one bound; infinite if it is over `most`, or a table would not fit."""
        layers = self.layers
        widest = int(np.diff(layers.jumps[:, 1:].indptr).max())
        entries = max(len(layers.level) * size * (layers.actions + 1) ** size, size * (widest + 1) ** size)
        if not layers.graded or max(entries, len(layers.action) * layers.actions**widest) > TABLE_ENTRIES:
            return np.inf
        self._levels = self._levels or self._list_beliefs(max(widest, 1))
        if max(len(beliefs.sizes) for beliefs in self._levels) ** size > TABLE_ENTRIES:
            return np.inf
        total = sum(len(beliefs.sizes) ** size * self._entry_work(beliefs, size) for beliefs in self._levels)
        return total if total <= most else np.inf

    def solve(self, group: GroupCosts, weights: Floats) -> Generator[None, None, float]:
        """The least weighted reduced cost from the start."""
        size, outcomes = len(weights), self._levels[0].nodes.shape[1] + 1
        costs, table = group.each(self.layers) * weights, np.zeros((1,) * size)
        options = max(len(beliefs.pairs) for beliefs in self._levels)
        scratch = Scratch(
            (self.layers.actions + 1) ** np.arange(size),
            strides=np.zeros(size, np.int64),
            beliefs=np.zeros(size, np.int64),
            options=np.zeros(size, np.int64),
            codes=np.zeros(len(costs), np.int64),
            chance=np.zeros((size, outcomes)),
            there=np.zeros((size, len(costs))),
            by_pair=np.zeros((2, len(self.layers.action))),
            now=np.zeros((size, options)),
            at_least=np.zeros((size, options)),
            joint=np.ones(size + 1, np.int64),
            position=np.zeros((size + 1, outcomes**size), np.int64),
            weight=np.ones((size + 1, outcomes**size)),
        )
        coupling = empty_coupling(size, outcomes)
        for beliefs in self._levels:
            floors = np.zeros((size + 1, table.size))  # by depth: the table's minimum over the later members
            for depth in range(size + 1):
                floors[depth, : len(table) ** depth] = table.reshape(len(table) ** depth, -1).min(axis=1)
            onward, chunk = (floors, len(table)), 1 + int(_WORK / self._entry_work(beliefs, size))
            table = np.empty(len(beliefs.sizes) ** size)
            for first in range(0, len(table), chunk):
                fill_table(beliefs, costs, *onward, scratch, coupling, first, table[first : first + chunk])
                yield
            table = table.reshape((len(beliefs.sizes),) * size)
        return float(table[(1,) * size])

    @staticmethod
    def _entry_work(beliefs: Beliefs, size: int) -> float:
        return float(1.2 * size * np.diff(beliefs.first_option).mean() ** (_OPENED * size))

    def _list_beliefs(self, widest: int) -> list[Beliefs]:
        """From the level before the end up to the start's, whose only live belief is to be there."""
        layers, jumps = self.layers, self.layers.jumps.tocoo()
        live = jumps.col != ENDED
        row = jumps.row[live]
        column = np.arange(len(row)) - np.searchsorted(row, row)
        rows = np.zeros((len(layers.action) + 1, 2, widest))  # by pair, and then for the start
        rows[row, 0, column], rows[row, 1, column] = jumps.col[live], jumps.data[live]
        rows[-1, :, 0] = layers.start, 1.0
        first_pair = layers.first_pair[np.searchsorted(layers.level, np.arange(layers.height + 3))]
        following, levels = np.zeros(len(rows), np.int64), []
        for level in range(1, layers.height + 1):
            above = np.arange(*first_pair[level + 1 : level + 3]) if level < layers.height else np.array([-1])
            distinct, belief = np.unique(rows[np.append(0, above)], axis=0, return_inverse=True)
            following[above] = belief[1:]
            nodes, chance = distinct[:, 0].astype(np.int64), distinct[:, 1].copy()
            owner, pairs = np.arange(len(nodes)), np.zeros((len(nodes), 0), np.int64)
            for node in nodes.T:
                starts, stops = layers.first_pair[node[owner]], layers.first_pair[node[owner] + 1]
                pairs = np.column_stack([np.repeat(pairs, stops - starts, axis=0), ranges(starts, stops)])
                owner = np.repeat(owner, stops - starts)
            first_option, count = np.searchsorted(owner, np.arange(len(nodes) + 1)), (chance > 0).sum(axis=1)
            moves = layers.first_pair, layers.action, following
            levels.append(Beliefs(count, nodes, chance, first_option, pairs, *moves))
        return levels


@inlined
def _enter(beliefs: Beliefs, scratch: Scratch, member: int, sign: int) -> None:
    """Add the member's option to the codes of its nodes, or take it off again."""
    belief, pairs = scratch.beliefs[member], beliefs.pairs[scratch.options[member]]
    for i in range(beliefs.sizes[belief]):
        scratch.codes[beliefs.nodes[belief, i]] += sign * beliefs.action[pairs[i]] * scratch.digits[member]


@subroutine
def _expand(
    beliefs: Beliefs, costs: Floats, floors: Floats, rows: int, scratch: Scratch, member: int, now: float
) -> None:
    """Bound each of the member's options: the cost so far, and the floor after it under independent luck."""
    belief, index, weight = scratch.beliefs[member], scratch.position[member], scratch.weight[member]
    count, floor, ending = beliefs.sizes[belief], floors[member + 1], 0.0
    for j in range(scratch.joint[member] if scratch.chance[member, count] else 0):
        ending += scratch.chance[member, count] * weight[j] * floor[index[j] * rows]
    for i in range(count):
        node = beliefs.nodes[belief, i]
        code = scratch.codes[node]
        for pair in range(beliefs.first_pair[node], beliefs.first_pair[node + 1]):
            joined = code + beliefs.action[pair] * scratch.digits[member]
            rise, onward = beliefs.chance[belief, i] * costs[node, joined, member], 0.0
            for k in range(member):
                if scratch.there[k, node]:
                    rise += scratch.there[k, node] * (costs[node, joined, k] - costs[node, code, k])
            for j in range(scratch.joint[member]):
                onward += weight[j] * floor[index[j] * rows + beliefs.following[pair]]
            scratch.by_pair[0, pair], scratch.by_pair[1, pair] = rise, scratch.chance[member, i] * onward
    for option in range(beliefs.first_option[belief], beliefs.first_option[belief + 1]):
        cost, onward = now, ending
        for i in range(count):
            cost += scratch.by_pair[0, beliefs.pairs[option, i]]
            onward += scratch.by_pair[1, beliefs.pairs[option, i]]
        scratch.now[member, option], scratch.at_least[member, option] = cost, cost + onward


@subroutine
def _minimum(
    beliefs: Beliefs, costs: Floats, floors: Floats, rows: int, scratch: Scratch, coupling: Coupling
) -> float:
    """Depth-first branch and bound, which tries each member's most promising option first."""
    size, member, least, now, fresh = len(scratch.beliefs), 0, BIG, 0.0, True
    while member >= 0:
        if fresh:
            _expand(beliefs, costs, floors, rows, scratch, member, now)
        else:
            _enter(beliefs, scratch, member, -1)
        belief, best, floor, fresh = scratch.beliefs[member], -1, least, False
        for option in range(beliefs.first_option[belief], beliefs.first_option[belief + 1]):
            if scratch.at_least[member, option] < floor:
                best, floor = option, scratch.at_least[member, option]
        if best < 0:
            member -= 1
            continue
        scratch.options[member], scratch.at_least[member, best], now = best, np.inf, scratch.now[member, best]
        _enter(beliefs, scratch, member, 1)
        before = scratch.joint[member]
        for i in range(coupling.counts[member]):
            following = beliefs.following[beliefs.pairs[best, i]] if i < beliefs.sizes[belief] else 0
            coupling.offset[member, i] = following * scratch.strides[member]
            for j in range(before):
                scratch.position[member + 1, i * before + j] = scratch.position[member, j] * rows + following
        if member + 1 < size:
            member, fresh = member + 1, True
        else:
            for k in range(size):
                for i in range(coupling.counts[k]):
                    coupling.chance[k, i] = scratch.chance[k, i]
            least = min(least, max(floor, now + scratch.weight[0, 0] * coupled_mean(coupling, floors[size])))
    return least


@kernel
def fill_table(
    beliefs: Beliefs,
    costs: Floats,
    floors: Floats,
    rows: int,
    scratch: Scratch,
    coupling: Coupling,
    first: int,
    table: Floats,
) -> None:
    """Fill `table` with the entries from number `first` on. The next level has `rows` beliefs."""
    size = len(scratch.beliefs)
    for entry in range(len(table)):
        rest, going, stride = first + entry, 0.0, 1  # as far as they can, the members end together
        for k in range(size - 1, -1, -1):
            rest, scratch.beliefs[k] = divmod(rest, len(beliefs.sizes))
            going, scratch.strides[k] = max(going, beliefs.chance[scratch.beliefs[k]].sum()), stride
            stride *= rows
        scratch.weight[0, 0] = going
        for k in range(size if going else 0):
            belief, left, before = scratch.beliefs[k], 1.0, scratch.joint[k]
            count = beliefs.sizes[belief]
            for i in range(count):
                scratch.there[k, beliefs.nodes[belief, i]] = beliefs.chance[belief, i]
                scratch.chance[k, i] = beliefs.chance[belief, i] / going
                left -= scratch.chance[k, i]
            scratch.chance[k, count] = left if left > _NEGLIGIBLE else 0.0
            coupling.counts[k] = count + (left > _NEGLIGIBLE)
            scratch.joint[k + 1] = before * coupling.counts[k]
            for i in range(coupling.counts[k]):
                for j in range(before):
                    scratch.weight[k + 1, i * before + j] = scratch.weight[k, j] * scratch.chance[k, i]
        table[entry] = _minimum(beliefs, costs, floors, rows, scratch, coupling) if going else 0.0
        for k in range(size):
            for node in beliefs.nodes[scratch.beliefs[k]]:
                scratch.there[k, node] = 0.0
