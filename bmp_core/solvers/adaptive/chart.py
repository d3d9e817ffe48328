"""Places and their menus as one decision process, so that the usual tools can solve and evaluate it.

Its customer is of a segment drawn evenly, so a move is taken with its takers' share of the group. All
members of a group come to a place equally often, which makes one factorisation enough for every segment.
A known segment, like a finished journey, is the *end*: what it will still cost is counted on the way in.
"""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.mdp.process import Mdp
from bmp_core.solvers.adaptive.ground import AdaptiveProblem
from bmp_core.solvers.adaptive.menus import Menu, Move, Place

GUESS = -1  # in place of a menu: each member costs what it would if it were known, which is never too much


@dataclass(frozen=True, eq=False)
class BeliefMdp:
    mdp: Mdp  # its states are the places and then the end; its actions are menus by number, and guesses
    group: Ints  # by place
    state: Ints  # by place
    gains: Floats  # by pair: what it adds to each segment's cost and, in the last column, to the steps

    @property
    def guesses(self) -> Bools:
        return np.asarray(self.mdp.pair_action == GUESS)

    def place(self, number: int) -> Place:
        return int(self.group[number]), int(self.state[number])


class MenuPool:
    """Numbered menus, packed tightly."""

    def __init__(self, ground: AdaptiveProblem) -> None:
        self._ground = ground
        self._first_move, self._pair, self._takers = array("q", [0]), array("q"), array("q")
        self._amount = array("d")
        self.listed: set[Place] = set()  # places that need no guess, as no more menus will be added there

    def __len__(self) -> int:
        return len(self._first_move) - 1

    def add(self, menus: Iterable[Menu]) -> None:
        for menu in menus:
            pairs, amounts, takers = zip(*menu, strict=True)
            self._pair.extend(pairs)
            self._amount.extend(amounts)
            self._takers.extend(takers)
            self._first_move.append(len(self._pair))

    def menu(self, number: int) -> Menu:
        moves = slice(self._first_move[number], self._first_move[number + 1])
        return tuple(map(Move, self._pair[moves], self._amount[moves], self._takers[moves]))

    def chart(self) -> BeliefMdp:
        first_move, pair, takers = map(np.array, (self._first_move, self._pair, self._takers))
        menu = np.repeat(np.arange(len(self)), np.diff(first_move))
        group = np.add.reduceat(takers, first_move[:-1]) if len(self) else takers
        places = _Places(
            self._ground, group, self._ground.mdp.pair_state[pair[first_move[:-1]]], pair, takers
        )
        listed = np.array(list(self.listed), dtype=np.int64).reshape(-1, 2)
        guessed = np.setdiff1d(np.arange(places.end), places.number(listed[:, 0], listed[:, 1]))

        # A guess is one more menu, whose one move goes straight to the end.
        owner = np.concatenate([places.owner, guessed])
        order = np.argsort(owner, kind="stable")
        row = np.argsort(order)
        size = np.bitwise_count(places.group[owner[order]]).astype(float)
        portion = np.bitwise_count(takers) / size[row[menu]]
        taking = sparse.csr_array((portion, (row[menu], places.arc)), shape=(len(row), places.arcs.shape[0]))
        ending = (np.ones(len(guessed)), (row[len(self) :], np.full(len(guessed), places.end)))
        moves = taking @ places.arcs + sparse.csr_array(ending, shape=(len(row), places.end + 1))

        gains = np.zeros((len(row), self._ground.incentives.n_segments + 1))
        self._count_moves(gains, row[menu], pair, takers)
        self._count_guesses(gains, row[len(self) :], places.group[guessed], places.state[guessed])
        gains *= (self._ground.incentives.n_segments / size)[:, None]
        mdp = Mdp(
            ("",) * (places.end + 1),
            (),
            np.searchsorted(owner[order], np.arange(places.end + 2)),
            np.where(order < len(self), order, GUESS),
            moves,
            places.start,
            np.arange(places.end + 1) == places.end,
        )
        return BeliefMdp(mdp, places.group, places.state, gains)

    def _count_moves(self, gains: Floats, row: Ints, pair: Ints, takers: Ints) -> None:
        ground, amount = self._ground, np.array(self._amount)
        for k, share in enumerate(ground.shares):
            takes, alone = np.flatnonzero(takers >> k & 1), np.flatnonzero(takers == 1 << k)
            gains[row[takes], k] = amount[takes]
            gains[row[takes], -1] += share
            gains[row[alone], k] += ground.onward[k, pair[alone]]
            gains[row[alone], -1] += share * ground.onward_steps[k, pair[alone]]

    def _count_guesses(self, gains: Floats, row: Ints, group: Ints, state: Ints) -> None:
        ground = self._ground
        for k, share in enumerate(ground.shares):
            within = np.flatnonzero(group >> k & 1)
            gains[row[within], k] = ground.known_cost[k, state[within]]
            gains[row[within], -1] += share * ground.known_steps[k, state[within]]


class _Places:
    """Numbers the places that the menus are in or lead to. An *arc* is a pair with its takers."""

    def __init__(self, ground: AdaptiveProblem, group: Ints, state: Ints, pair: Ints, takers: Ints) -> None:
        mdp = ground.mdp
        self._n_states, self._groups = mdp.n_states, np.union1d(takers, [ground.everyone])
        arcs, self.arc = np.unique(
            np.searchsorted(self._groups, takers) * mdp.n_pairs + pair, return_inverse=True
        )
        outcomes = mdp.transitions[arcs % mdp.n_pairs].tocoo()
        arriving = self._groups[arcs // mdp.n_pairs][outcomes.row]
        open_ = ground.problem.reach.live[outcomes.col] & (np.bitwise_count(arriving) > 1)
        start = np.array([ground.everyone]), np.array([mdp.start])
        self._keys = np.union1d(self._key(arriving[open_], outcomes.col[open_]), self._key(*start))
        self.end, self.start = len(self._keys), int(self.number(*start)[0])
        self.group, self.state = self._groups[self._keys // mdp.n_states], self._keys % mdp.n_states
        self.owner = self.number(group, state)
        sink = np.where(open_, self.number(arriving, outcomes.col), self.end)
        self.arcs = sparse.csr_array((outcomes.data, (outcomes.row, sink)), shape=(len(arcs), self.end + 1))

    def number(self, group: Ints, state: Ints) -> Ints:
        return np.searchsorted(self._keys, self._key(group, state))

    def _key(self, group: Ints, state: Ints) -> Ints:
        return np.asarray(np.searchsorted(self._groups, group) * self._n_states + state)
