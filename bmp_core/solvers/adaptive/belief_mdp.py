"""Beliefs and their menus as one MDP, so that the usual tools can solve and evaluate it.

Under a strategy, a candidate k of the belief (C, s) is paid J_k(C, s) = offer(a) + E J_k(takers, next state).
Dividing by the number of candidates gives every segment the same equation,

    J_k(C, s) / |C| = offer(a) / |C| + E (|takers| / |C|) J_k(takers, next state) / |takers|,

whose moves are those of a candidate drawn evenly. So one factorisation evaluates all the segments. A known
segment, like a finished journey, is the *end*: what it will still cost is counted on the way in.
"""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.graph import reachable
from bmp_core.mdp.process import NO_PAIR, Mdp
from bmp_core.solvers.adaptive.menus import Belief, Menu, Move
from bmp_core.solvers.adaptive.problem import AdaptiveProblem, Strategy

_AS_IF_KNOWN = (
    -1
)  # an action in place of a menu: each candidate ends at once, for what it would cost if known


class MenuPool:
    """Numbered menus, packed tightly."""

    def __init__(self) -> None:
        self.first_move, self.pair, self.takers, self.amount = (
            array("q", [0]),
            array("q"),
            array("q"),
            array("d"),
        )
        self.expanded: set[Belief] = set()  # those that will get no more menus

    def __len__(self) -> int:
        return len(self.first_move) - 1

    def add(self, menus: Iterable[Menu]) -> None:
        for menu in menus:
            pairs, amounts, takers = zip(*menu, strict=True)
            self.pair.extend(pairs)
            self.amount.extend(amounts)
            self.takers.extend(takers)
            self.first_move.append(len(self.pair))

    def menu(self, number: int) -> Menu:
        moves = slice(self.first_move[number], self.first_move[number + 1])
        return tuple(map(Move, self.pair[moves], self.amount[moves], self.takers[moves]))


class BeliefMdp:
    """The states of `mdp` are the beliefs that the pool's menus are in or lead to, and then the end.

    `candidates` and `state` are by belief. `costs` are by pair: for each segment, and last for the steps.
    """

    def __init__(self, adaptive: AdaptiveProblem, pool: MenuPool) -> None:
        self.adaptive, self.pool, journey = adaptive, pool, adaptive.mdp
        first_move, pair, takers = map(np.array, (pool.first_move, pool.pair, pool.takers))
        roots = np.array(adaptive.roots).T
        self._sets = np.union1d(takers, [adaptive.everyone, *roots[0]])
        # An arc is a pair with its takers. Many menus share one, so its outcomes are listed once.
        arcs, arc = np.unique(
            np.searchsorted(self._sets, takers) * journey.n_pairs + pair, return_inverse=True
        )
        outcomes = journey.transitions[arcs % journey.n_pairs].tocoo()
        arriving = self._sets[arcs // journey.n_pairs][outcomes.row]
        unknown = adaptive.problem.reach.live[outcomes.col] & (np.bitwise_count(arriving) > 1)
        self._keys = np.union1d(self._key(arriving[unknown], outcomes.col[unknown]), self._key(*roots))
        self.candidates, self.state = (
            self._sets[self._keys // journey.n_states],
            self._keys % journey.n_states,
        )
        self.size, self.roots, end = np.bitwise_count(self.candidates), self._number(*roots), len(self._keys)
        sink = np.where(unknown, self._number(arriving, outcomes.col), end)
        arc_moves = sparse.csr_array((outcomes.data, (outcomes.row, sink)), shape=(len(arcs), end + 1))

        tips = np.setdiff1d(np.arange(end), self._number(*np.array([*pool.expanded], int).reshape(-1, 2).T))
        state = journey.pair_state[pair[first_move[:-1]]]
        owner = np.append(self._number(np.add.reduceat(takers, first_move[:-1]), state), tips)
        order = np.argsort(owner, kind="stable")
        rows, size = np.argsort(order), self.size[owner[order]]
        row, tip_row = np.repeat(rows[: len(pool)], np.diff(first_move)), rows[len(pool) :]
        taking = sparse.csr_array(
            (np.bitwise_count(takers) / size[row].astype(float), (row, arc)), (len(rows), len(arcs))
        )
        ending = sparse.csr_array(
            (np.ones(len(tips)), (tip_row, np.full(len(tips), end))), (len(rows), end + 1)
        )
        first_pair, action = (
            np.searchsorted(owner[order], np.arange(end + 2)),
            np.where(order < len(pool), order, _AS_IF_KNOWN),
        )
        moves, is_end = taking @ arc_moves + ending, np.arange(end + 1) == end
        self.mdp = Mdp(("",) * (end + 1), (), first_pair, action, moves, int(self.roots[0]), is_end)
        self.heuristic: Bools = (action == _AS_IF_KNOWN) & (size > 1)  # pairs that are no more than a bound

        costs, amount = np.zeros((len(rows), len(adaptive.shares) + 1)), np.array(pool.amount)
        for k, share in enumerate(adaptive.shares):
            takes, alone = np.flatnonzero(takers >> k & 1), np.flatnonzero(takers == 1 << k)
            costs[row[takes], k] = amount[takes]
            costs[row[takes], -1] += share
            costs[row[alone], k] += adaptive.onward[k, pair[alone]]
            costs[row[alone], -1] += share * adaptive.onward_steps[k, pair[alone]]
            within = np.flatnonzero(self.candidates[tips] >> k & 1)
            costs[tip_row[within], k] = adaptive.known_cost[k, self.state[tips[within]]]
            costs[tip_row[within], -1] += share * adaptive.known_steps[k, self.state[tips[within]]]
        self.costs: Floats = costs / size[:, None]

    def belief(self, number: int) -> Belief:
        return int(self.candidates[number]), int(self.state[number])

    @cached_property
    def starts(self) -> Floats:
        """Roots x the columns of `costs`: the chance of starting there. One column stands for equal ones."""
        chances = self.adaptive.problem.starts[:, self.state[self.roots]].toarray().T
        if (chances == chances[:, :1]).all():
            return np.asarray(chances[:, :1])
        shares = self.adaptive.shares
        return np.column_stack([chances, chances @ shares / ((chances > 0) @ shares)])

    def _number(self, candidates: Ints, state: Ints) -> Ints:
        return np.searchsorted(self._keys, self._key(candidates, state))

    def _key(self, candidates: Ints, state: Ints) -> Ints:
        return np.asarray(np.searchsorted(self._sets, candidates) * self.adaptive.mdp.n_states + state)


@dataclass(frozen=True, eq=False)
class BeliefPolicy:
    beliefs: BeliefMdp
    choice: Ints  # by belief: a pair, wherever the end can be reached for sure

    @cached_property
    def chain(self) -> MarkovChain:
        return MarkovChain(self.beliefs.mdp, self.choice[self.choice != NO_PAIR])

    @cached_property
    def usable(self) -> Bools:
        """The pairs that lead only to the end, or to beliefs with a choice."""
        mdp = self.beliefs.mdp
        return np.asarray(mdp.transitions @ ((self.choice == NO_PAIR) & ~mdp.is_target) == 0)

    @cached_property
    def met(self) -> Bools:
        """By belief. The graph decides, as a chance can be too small for a float."""
        return reachable(self.beliefs.mdp, self.chain.pairs, self.beliefs.roots) & ~self.beliefs.mdp.is_target

    @cached_property
    def visits(self) -> Floats:
        """Beliefs x the columns of `starts`: what a pair's `costs` count for there."""
        beliefs, visits = self.beliefs, np.zeros((len(self.choice), self.beliefs.starts.shape[1]))
        # A controller starts everyone in the set of all segments, so that set's menu holds where it has one.
        first, full = (
            beliefs.roots.copy(),
            np.flatnonzero(self.met[:-1] & (beliefs.candidates == beliefs.adaptive.everyone)),
        )
        _, root, same = np.intersect1d(beliefs.state[first], beliefs.state[full], return_indices=True)
        first[root] = full[same]
        visits[first] = beliefs.starts * beliefs.size[first, None]
        visits[self.chain.states] = self.chain.occupancy(visits)
        return visits

    @cached_property
    def totals(self) -> Floats:
        """Each segment's cost, and then the expected steps."""
        return np.asarray((self.visits[self.met] * self.beliefs.costs[self.choice[self.met]]).sum(axis=0))

    @property
    def cost(self) -> float:
        return float(self.totals[:-1].max())

    def switched(self, pairs: Ints) -> Self:
        choice = self.choice.copy()
        choice[self.beliefs.mdp.pair_state[pairs]] = pairs
        return replace(self, choice=choice)

    def strategy(self) -> Strategy:
        beliefs, met = self.beliefs, np.flatnonzero(self.met[:-1] & (self.beliefs.size > 1))
        menus = map(beliefs.pool.menu, beliefs.mdp.pair_action[self.choice[met]])
        return Strategy(self.cost, dict(zip(map(beliefs.belief, met.tolist()), menus, strict=True)))
