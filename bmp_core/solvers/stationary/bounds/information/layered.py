"""The information relaxation's dynamic program, level by level from the ends of the journey.

A level's table T has an axis for each member, over the nodes where it can first arrive at that level or
beyond. Those who stand on the level step at once, so that none can dodge another's luck, while the others
wait:

    T(s_1, ..., s_n) = min over actions a of  r(s, a) + E[ T'(the nodes where they land) ],

with r the least weighted reduced cost of any offers that induce a, and the luck coupled (`members`). Where a
member lands short of the next level, T' is its value for catching up alone: a value iteration along its axis
of the next level's table. That starts below the truth, so it may stop early.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import kernel, subroutine
from bmp_core.solvers.stationary.bounds.information.layers import DistanceLayers, Layer, Moves
from bmp_core.solvers.stationary.bounds.information.members import (
    BIG,
    TABLE_ENTRIES,
    Coupling,
    GroupCosts,
    coupled_mean,
    empty_coupling,
)

_WORK_PER_LEVEL = 50_000  # what Python adds, in look-ups
_WORK = 3_000_000  # between two looks at the clock
_COLUMNS = 256  # of a table at once, so that they stay in the cache
_SWEEPS = 40


class LayeredProgram:
    def __init__(self, layers: DistanceLayers, depth: int = 1) -> None:
        """Members who all fall back alike are together again. They are followed so, `depth` levels back."""
        self.layers, self.depth = layers, depth

    def work(self, size: int, most: float) -> float:
        """Roughly the look-ups of one bound; infinite if it is over `most`, or a table would not fit."""
        layers, total = self.layers, self.layers.height * size * float(_WORK_PER_LEVEL)
        entries = max(len(layers.level) * (layers.actions + 1) ** size, size * layers.outcomes**size)
        if entries > TABLE_ENTRIES:
            return np.inf
        for level in range(1, layers.height + 1):
            if total > most:
                break
            layer = layers.layer(level)
            rows, pairs = len(layer.landings), len(layer.step.action)
            if max(rows, pairs) ** size > TABLE_ENTRIES:
                return np.inf
            outcomes = len(layer.step.outcome) / pairs * len(layer.frontier)
            detours = rows ** (size - 1) * len(layer.detours.outcome)
            steps = size * (pairs**size + 2 * outcomes**size) + detours
            total += steps * (3 if len(layer.behind) else 1) * 2.5 ** (self.depth - 1)
        return total if total <= most else np.inf

    def solve(self, group: GroupCosts, weights: Floats) -> Generator[None, None, float]:
        """The least weighted reduced cost from the start."""
        layers = self.layers
        costs = group.weighted(weights, self.layers)
        table = np.zeros((1,) * len(weights))
        tolerance = 1e-4 * group.alone.max() / layers.height
        for level in range(1, layers.height + 1):
            table = yield from self._table(layers.layer(level), costs, table, self.depth, tolerance)
        start = np.searchsorted(layers.layer(layers.height).frontier, layers.start)
        return float(table[(start,) * table.ndim])

    def _table(
        self, layer: Layer, costs: Floats, landed: Floats, depth: int, tolerance: float
    ) -> Generator[None, None, Floats]:
        """The layer's table, from that of its goal."""
        for member in range(landed.ndim):
            own_costs = costs[:, :: (self.layers.actions + 1) ** member]
            landed = yield from _land(layer, own_costs, landed, tolerance)
        table = yield from self._step(layer, costs, landed)
        for deeper in range(depth if len(layer.behind) else 0):
            _raise_where_together(landed, layer, layer, table)
            if layer.level < self.layers.top:
                above = self.layers.layer(layer.level + 1)
                if max(len(above.landings), len(above.step.action)) ** table.ndim <= TABLE_ENTRIES:
                    its_table = yield from self._table(above, costs, table, deeper, tolerance)
                    _raise_where_together(landed, layer, above, its_table)
            table = yield from self._step(layer, costs, landed)
        return table

    def _step(self, layer: Layer, costs: Floats, landed: Floats) -> Generator[None, None, Floats]:
        moves, size, rows, layers = layer.step, landed.ndim, len(layer.landings), self.layers
        luck, independent = sparse.csr_array((moves.probability, moves.outcome, moves.first_outcome)), landed
        for _ in range(size):
            independent = np.ascontiguousarray((luck @ independent.reshape(rows, -1)).T)
        onward = moves, costs[layer.frontier], landed.ravel(), rows, independent.ravel()
        joint = layers.actions**size
        scratch = Scratch(
            (layers.actions + 1) ** np.arange(size),
            nodes=np.zeros(size, np.int64),
            pairs=np.zeros(size, np.int64),
            joint=np.zeros((joint, size), np.int64),
            now=np.zeros(joint),
            at_least=np.zeros(joint),
        )
        coupling, table = empty_coupling(size, layers.outcomes), np.empty(len(layer.frontier) ** size)
        chunk = 1 + _WORK // (size * (joint + 2 * layers.outcomes**size))
        for first in range(0, len(table), chunk):
            fill_table(*onward, scratch, coupling, first, table[first : first + chunk])
            yield
        return table.reshape((len(layer.frontier),) * size)


def _land(layer: Layer, costs: Floats, table: Floats, tolerance: float) -> Generator[None, None, Floats]:
    """Turn the first axis from the goal's nodes into the layer's landings, and make it the last."""
    moves, at_goal = layer.detours, table.reshape(len(table), -1)
    by_pair = costs[np.repeat(layer.behind, np.diff(moves.first_pair)), moves.action]
    landed = np.empty((at_goal.shape[1], len(layer.landings)))
    for first in range(0, len(landed), _COLUMNS):
        known = at_goal[:, first : first + _COLUMNS]
        rows = np.empty((len(known) + len(layer.behind) + 1, known.shape[1]))
        # Wherever it strays, it can do no better than to turn up at the best node of the goal.
        rows[: len(known)] = known
        rows[len(known) :] = known[0 if layer.may_end else 1 :].min(axis=0, initial=BIG)
        catch_up(moves, by_pair, rows, np.empty((2, known.shape[1])), tolerance)
        landed[first : first + _COLUMNS] = rows[layer.landings].T
        yield
    return landed.reshape(*table.shape[1:], -1)


def _raise_where_together(landed: Floats, layer: Layer, other: Layer, table: Floats) -> None:
    """Where all members land on the `other` layer's frontier, its `table` is a bound too."""
    _, landings, nodes = np.intersect1d(layer.landing_nodes, other.frontier, return_indices=True)
    block = np.ix_(*[landings] * table.ndim)
    landed[block] = np.maximum(landed[block], table[np.ix_(*[nodes] * table.ndim)])


class Scratch(NamedTuple):
    digits: Ints  # by member: the worth of its action in a code of `GroupCosts`
    nodes: Ints  # by member
    pairs: Ints
    joint: Ints  # joint actions x members
    now: Floats  # by joint action, its own cost
    at_least: Floats  # by joint action, that and the cost after it under independent luck


@kernel
def catch_up(moves: Moves, costs: Floats, table: Floats, work: Floats, tolerance: float) -> None:
    """Value iteration for one member, in each column at once. Its nodes are the last rows but one."""
    nodes, least, trial = len(moves.first_pair) - 1, work[0], work[1]
    for _ in range(_SWEEPS):
        risen = 0
        for node in range(nodes):
            least[:] = BIG
            for pair in range(moves.first_pair[node], moves.first_pair[node + 1]):
                trial[:] = costs[pair]
                for i in range(moves.first_outcome[pair], moves.first_outcome[pair + 1]):
                    onward, chance = table[moves.outcome[i]], moves.probability[i]
                    for column in range(len(trial)):
                        trial[column] += chance * onward[column]
                for column in range(len(trial)):
                    least[column] = trial[column] if trial[column] < least[column] else least[column]
            row = table[len(table) - 1 - nodes + node]
            for column in range(len(row)):
                risen += least[column] > row[column] + tolerance
                row[column] = least[column]
        if not risen:
            return


@subroutine
def _list_actions(moves: Moves, costs: Floats, independent: Floats, scratch: Scratch) -> int:
    """List the members' joint actions, and return how many there are."""
    nodes, pairs, joint = scratch.nodes, scratch.pairs, 1
    for i in range(len(nodes)):
        pairs[i] = moves.first_pair[nodes[i]]
        joint *= moves.first_pair[nodes[i] + 1] - pairs[i]
    for row in range(joint):
        cost, index = 0.0, 0
        for i in range(len(nodes)):
            code, counted = 0, False
            for j in range(len(nodes)):
                if nodes[j] == nodes[i]:
                    code += moves.action[pairs[j]] * scratch.digits[j]
                    counted |= j < i
            cost += 0.0 if counted else costs[nodes[i], code]
            index, scratch.joint[row, i] = index * len(moves.action) + pairs[i], pairs[i]
        scratch.now[row], scratch.at_least[row] = cost, cost + independent[index]
        for i in range(len(nodes) - 1, -1, -1):
            pairs[i] += 1
            if pairs[i] < moves.first_pair[nodes[i] + 1]:
                break
            pairs[i] = moves.first_pair[nodes[i]]
    return joint


@kernel
def fill_table(
    moves: Moves,
    costs: Floats,
    onward: Floats,
    rows: int,
    independent: Floats,
    scratch: Scratch,
    coupling: Coupling,
    first: int,
    table: Floats,
) -> None:
    """Fill `table` with the entries from number `first` on.

    The flat tables have an axis for each member: `onward` of `rows` outcomes, and `independent` of pairs.
    """
    nodes = scratch.nodes
    for entry in range(len(table)):
        rest = first + entry
        for member in range(len(nodes) - 1, -1, -1):
            rest, nodes[member] = divmod(rest, len(moves.first_pair) - 1)
        actions, least = _list_actions(moves, costs, independent, scratch), BIG
        while True:  # coupling is dear, so it is tried only on actions that could still be the best
            best, floor, stride = -1, least, 1
            for row in range(actions):
                if scratch.at_least[row] < floor:
                    best, floor = row, scratch.at_least[row]
            if best < 0:
                break
            for member in range(len(nodes) - 1, -1, -1):
                begin = moves.first_outcome[scratch.joint[best, member]]
                coupling.counts[member] = moves.first_outcome[scratch.joint[best, member] + 1] - begin
                for i in range(coupling.counts[member]):
                    coupling.chance[member, i] = moves.probability[begin + i]
                    coupling.offset[member, i] = moves.outcome[begin + i] * stride
                stride *= rows
            coupled = scratch.now[best] + coupled_mean(coupling, onward)
            least, scratch.at_least[best] = min(least, max(floor, coupled)), np.inf
        table[entry] = least
