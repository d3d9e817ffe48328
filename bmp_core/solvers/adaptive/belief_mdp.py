"""Beliefs and their menus as one MDP, so that the usual tools can solve and evaluate it.

Under a strategy, a candidate k of the belief (C, s) is paid J_k(C, s) = offer(a) + E J_k(takers, next state).
Dividing by the number of candidates gives every segment the same equation,

    J_k(C, s) / |C| = offer(a) / |C| + E (|takers| / |C|) J_k(takers, next state) / |takers|,

whose moves are those of a candidate drawn evenly. So one factorisation evaluates all the segments. A known
segment, like a finished journey, is the *end*: what it will still cost is counted on the way in.
"""

from array import array
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from heapq import heapify, heappop, heappush
from itertools import count
from typing import Self

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.graph import reachable
from bmp_core.mdp.process import NO_PAIR, Mdp
from bmp_core.solvers.adaptive.menus import Belief, Candidates, Menu, Move, is_known, members
from bmp_core.solvers.adaptive.problem import AdaptiveProblem, Strategy

_AS_IF_KNOWN = -1  # in place of a menu: each candidate ends at once, for what it would cost if known
_MOST_MENUS = 400_000
_BREADTH_FIRST = 10_000  # menus listed near the starts, whatever the search asks for: they save steps
_BEAM = 3_000  # half-built menus that are tried for each candidate, in an expansion
_ROLLOUT_WIDTH = 4
_PATIENCE = 100  # rollouts after which a way to the end is overdue


class MenuPool:
    """Numbered menus, packed tightly."""

    def __init__(self) -> None:
        self.first_move = array("q", [0])
        self.pair, self.takers, self.amount = array("q"), array("q"), array("d")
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
        arc_keys = np.searchsorted(self._sets, takers) * journey.n_pairs + pair
        arcs, arc = np.unique(arc_keys, return_inverse=True)
        outcomes = journey.transitions[arcs % journey.n_pairs].tocoo()
        arriving = self._sets[arcs // journey.n_pairs][outcomes.row]
        unknown = adaptive.problem.reach.live[outcomes.col] & (np.bitwise_count(arriving) > 1)
        self._keys = np.union1d(self._key(arriving[unknown], outcomes.col[unknown]), self._key(*roots))
        self.candidates = self._sets[self._keys // journey.n_states]
        self.state = self._keys % journey.n_states
        self.size, self.roots, end = np.bitwise_count(self.candidates), self._number(*roots), len(self._keys)
        sink = np.where(unknown, self._number(arriving, outcomes.col), end)
        arc_moves = sparse.csr_array((outcomes.data, (outcomes.row, sink)), shape=(len(arcs), end + 1))

        # Each menu is a pair of the belief MDP, and each *tip*, a belief not yet expanded, has one more.
        tips = np.setdiff1d(np.arange(end), self._number(*np.array([*pool.expanded], int).reshape(-1, 2).T))
        state = journey.pair_state[pair[first_move[:-1]]]
        owner = np.append(self._number(np.add.reduceat(takers, first_move[:-1]), state), tips)
        order = np.argsort(owner, kind="stable")
        rows, size = np.argsort(order), self.size[owner[order]]
        row, tip_row = np.repeat(rows[: len(pool)], np.diff(first_move)), rows[len(pool) :]
        taken_by = np.bitwise_count(takers) / size[row].astype(float)
        moves = sparse.csr_array((taken_by, (row, arc)), (len(rows), len(arcs))) @ arc_moves
        moves += sparse.csr_array((np.ones(len(tips)), (tip_row, np.full(len(tips), end))), moves.shape)
        first_pair = np.searchsorted(owner[order], np.arange(end + 2))
        action, is_end = np.where(order < len(pool), order, _AS_IF_KNOWN), np.arange(end + 1) == end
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
        first = beliefs.roots.copy()
        full = np.flatnonzero(self.met[:-1] & (beliefs.candidates == beliefs.adaptive.everyone))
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


class BeliefExpansion:
    """Fills a pool with menus. `weights` are those of the belief MDP's costs, and only rank the menus.

    A belief is *expanded* with all its menus, as a bound needs. A valid strategy needs a way to the end from
    every belief that it meets, so the others get a *rollout*: one menu that soon leads to known segments.
    """

    def __init__(self, adaptive: AdaptiveProblem) -> None:
        self._adaptive, self.pool, self._reached = adaptive, MenuPool(), set[Belief]()
        self._waiting: list[tuple[float, Belief]] = []  # a heap, which outlasts a deadline
        self.complete = True  # whether no expanded belief had too many menus, as a proof requires

    @property
    def full(self) -> bool:
        return len(self.pool) >= _MOST_MENUS

    def begin(self, weights: Floats, deadline: Deadline) -> None:
        """Roll out from the starts, then expand breadth first, which covers the whole of a small problem."""
        queue = deque(root for root in self._adaptive.roots if not is_known(root[0]))
        self.extend([(root, 1.0) for root in queue], 0, weights, deadline)
        with suppress(OutOfTime):
            soon = deadline.share(0.25)
            while queue and len(self.pool) < _BREADTH_FIRST:
                if (belief := queue.popleft()) not in self.pool.expanded:
                    menus = self._expand(belief, weights, soon) + self._together(belief)
                    queue += (onward for onward, _ in self._adaptive.after(menus))

    def extend(
        self, reached: Iterable[tuple[Belief, float]], quota: int, weights: Floats, deadline: Deadline
    ) -> None:
        """Give these beliefs, each with its visits, a way to the end. The most visited are expanded."""
        heap, enough = self._waiting, len(self.pool) + quota
        heap += [(-visits, belief) for belief, visits in reached]
        heapify(heap)
        rollouts, splitting = count(1), True
        while heap and not self.full:
            deadline.check()
            (minus_visits, belief), ways = heap[0], []
            if len(self.pool) < enough and belief not in self.pool.expanded:
                ways = self._expand(belief, weights, deadline)[:1] or self._together(belief)
            elif belief not in self._reached:
                splitting = splitting and not (next(rollouts) % _PATIENCE == 0 and self._can_stay_together())
                splits = self._splits(belief, weights, _ROLLOUT_WIDTH, deadline)[0] if splitting else []
                ways = splits[:1] or self._together(belief)
                self.pool.add(ways)
            heappop(heap)
            self._reached.add(belief)
            for onward, chance in self._adaptive.after(ways):
                heappush(heap, (minus_visits * chance, onward))

    def _can_stay_together(self) -> bool:
        """Segments that are hard to tell apart split in ever new ways. Is there room to stop splitting?"""
        sets = {candidates for _, (candidates, _) in self._waiting}
        return len(sets) * self._adaptive.mdp.n_pairs <= (_MOST_MENUS - len(self.pool)) / 2

    def _expand(self, belief: Belief, weights: Floats, deadline: Deadline) -> list[Menu]:
        """Add the belief's menus to the pool, and return those that split it, best first."""
        width = max(_ROLLOUT_WIDTH, _BEAM // len(self._adaptive.mdp.pairs(belief[1])))
        splits, complete = self._splits(belief, weights, width, deadline)
        self.complete &= complete
        self.pool.expanded.add(belief)
        self.pool.add(splits + self._together(belief))
        return splits

    def _together(self, belief: Belief) -> list[Menu]:
        """A split is progress for good. Without one, it takes all of these to be sure of a way out."""
        return [(move,) for move in self._adaptive.pricer(belief[1]).together(belief[0])]

    def _splits(self, belief: Belief, weights: Floats, width: int, end: Deadline) -> tuple[list[Menu], bool]:
        adaptive, pricer = self._adaptive, self._adaptive.pricer(belief[1])
        own, weight = slice(pricer.pairs.start, pricer.pairs.stop), weights.tolist()
        steps = (weights[-1] * adaptive.shares)[:, None] * adaptive.onward_steps[:, own]
        outlook = (weights[:-1, None] * adaptive.onward[:, own] + steps).tolist()

        @cache
        def sums(takers: Candidates, pair: int) -> tuple[float, float]:
            each = members(takers)
            return sum([weight[k] for k in each]), sum([outlook[k][pair - own.start] for k in each])

        def estimate(menu: Menu) -> float:
            total = 0.0
            for pair, amount, takers in menu:
                paying, later = sums(takers, pair)
                total += paying * amount + later
            return total

        return pricer.best_splits(sorted(members(belief[0]), key=lambda k: -weight[k]), width, estimate, end)
