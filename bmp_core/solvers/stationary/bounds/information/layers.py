"""The journey in layers, from its ends back to its start, and the moves across each."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bmp_core.base.arrays import Floats, Ints, ranges
from bmp_core.solvers.stationary.bounds.presolve import Presolved

ENDED = 0
_RARE = 1e-3  # a customer is not followed through a less likely jump
_BAND = 5  # a customer who falls behind is followed through this many of the longest strides


class Moves(NamedTuple):
    """The usable pairs of some nodes."""

    first_pair: Ints  # by node
    action: Ints  # by pair: from 1 within its state; 0 for a member who waits or has ended
    first_outcome: Ints
    outcome: Ints
    probability: Floats


@dataclass(frozen=True, eq=False)
class Layer:
    """The way from the frontier of one level to the next one's, its goal.

    A member's rows in a table are: each node of the goal, each of `behind`, and lost from sight.
    """

    level: int
    frontier: Ints  # `ENDED`, and the nodes up to this level that can be entered from a higher one
    step: Moves  # from `frontier`, where only the level's own nodes move; outcomes index `landings`
    landings: Ints  # the rows that the step can lead to
    landing_nodes: Ints  # -1 for lost from sight
    behind: Ints  # where a member that misses the goal is followed
    detours: Moves  # from `behind`; outcomes are rows
    may_end: bool  # whether that member's journey can end before the goal


class DistanceLayers:
    """*Nodes* are the live states in the order of their levels. `ENDED` stands for all others."""

    def __init__(self, presolved: Presolved, distance: Floats) -> None:
        """States with the same finite `distance`, which may be any measure, share a level."""
        incentives, mdp = presolved.incentives, presolved.incentives.problem.mdp
        states = np.flatnonzero(np.isfinite(distance))
        self.states = states[np.argsort(distance[states], kind="stable")]  # by node, from 1
        self.node = np.full(mdp.n_states, ENDED)
        self.node[self.states] = 1 + np.arange(len(states))
        self.level = np.append(0, 1 + np.unique(distance[self.states], return_inverse=True)[1])
        self.start = int(self.node[mdp.start])
        self.height, self.top = int(self.level[self.start]), int(self.level[-1])
        self.actions = int(np.diff(mdp.first_pair)[states].max(initial=0))

        pairs = mdp.pairs_of(self.states)
        pairs = pairs[incentives.usable[pairs]]
        source = np.append(ENDED, self.node[mdp.pair_state[pairs]])
        self.first_pair = np.searchsorted(source, np.arange(len(self.level) + 1))
        self.action = np.append(0, pairs - mdp.first_pair[mdp.pair_state[pairs]] + 1)
        moves = mdp.jumps[pairs].tocoo()
        goals = np.where(moves.data < _RARE, ENDED, self.node[moves.col])
        entries = np.append(1.0, moves.data), (np.append(0, moves.row + 1), np.append(ENDED, goals))
        self.jumps = sparse.csr_array(entries, shape=(len(source), len(self.level)))
        self.outcomes = int(np.diff(self.jumps.indptr).max())

        jumps = self.jumps.tocoo()
        self._entered_from = np.zeros(len(self.level), np.int64)  # by node, the highest level
        np.maximum.at(self._entered_from, jumps.col, self.level[source[jumps.row]])
        strides = (self.level[source[jumps.row]] - self.level[jumps.col])[jumps.col != ENDED]
        self.falls_back, self.graded = bool((strides < 1).any()), bool((strides == 1).all())
        self._band = _BAND * int(strides.max(initial=1))
        self._entered_from[self.start] = self.top + 1
        self.layer = cache(self._layer)

    @classmethod
    def by_steps(cls, presolved: Presolved) -> Self:
        """A level is the fewest likely jumps to a target."""
        incentives, mdp = presolved.incentives, presolved.incentives.problem.mdp
        jumps = mdp.jumps.tocoo()
        likely = (jumps.data >= _RARE) & incentives.usable[jumps.row]
        links = jumps.data[likely], (jumps.col[likely], mdp.pair_state[jumps.row[likely]])
        backward = sparse.csr_array(links, shape=(mdp.n_states,) * 2)
        targets = np.flatnonzero(mdp.is_target)
        steps = csgraph.dijkstra(backward, indices=targets, unweighted=True, min_only=True)
        return cls(presolved, np.where(mdp.is_target, np.inf, steps))

    @classmethod
    def by_cost(cls, presolved: Presolved) -> Self:
        """The order of the costs to go gives nearly every state a level of its own."""
        usable = np.isfinite(presolved.to_go)
        mean = np.where(usable, presolved.to_go, 0.0).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)
        visited = usable.any(axis=0) & presolved.incentives.problem.reach.live
        return cls(presolved, np.where(visited, mean, np.inf))

    def _frontier(self, level: int) -> Ints:
        return np.union1d(ENDED, np.flatnonzero((self.level <= level) & (self._entered_from > level)))

    def _layer(self, level: int) -> Layer:
        frontier, goal = self._frontier(level), self._frontier(level - 1)
        own, unseen = np.searchsorted(self.level, [level, level + self._band])
        step = self._moves(frontier, own)
        behind = np.arange(own, unseen if (step.outcome >= own).any() else own)
        detours, row_nodes = self._moves(behind, own), np.concatenate([goal, behind, [-1]])
        landings, landing = np.unique(np.searchsorted(row_nodes[:-1], step.outcome), return_inverse=True)
        return Layer(
            level,
            frontier,
            step._replace(outcome=landing),
            landings,
            row_nodes[landings],
            behind,
            detours._replace(outcome=np.searchsorted(row_nodes[:-1], detours.outcome)),
            may_end=bool(self._entered_from[ENDED] >= level),
        )

    def _moves(self, nodes: Ints, own: int) -> Moves:
        """A node before `own` has one move, to itself."""
        moving = np.where(nodes >= own, nodes, ENDED)
        starts, stops = self.first_pair[moving], self.first_pair[moving + 1]
        first_pair, pairs = np.append(0, np.cumsum(stops - starts)), ranges(starts, stops)
        jumps = self.jumps[pairs]
        first_outcome, outcome = jumps.indptr.astype(np.int64), jumps.indices.astype(np.int64)
        outcome[first_outcome[first_pair[:-1][nodes < own]]] = nodes[nodes < own]
        return Moves(first_pair, self.action[pairs], first_outcome, outcome, jumps.data)
