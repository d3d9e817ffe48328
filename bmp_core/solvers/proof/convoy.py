"""A lower bound for chance moves, from a convoy: one customer of each of a few segments, travelling together.

The worst case is at least any weighted mean of the segments' costs. A segment's cost is its least cost
plus the *regret* of each step. Let the seller see where every member of the convoy is and choose offers
anew at each step, bound only to show one menu to members who stand in the same state. That seller can copy
any real schedule, so its least regret is a lower bound. This holds whichever members move next and however
their luck is coupled, so both are chosen to keep them together. Value iteration from zero stays below the
true regret at every sweep, so it may stop at any time.
"""

import itertools
import math
from collections.abc import Generator, Iterator

import numpy as np
from scipy import sparse

from bmp_core.model.arrays import Floats, Ints
from bmp_core.model.mdp import NO_PAIR
from bmp_core.model.reachability import steps_to
from bmp_core.solvers.board import Board
from bmp_core.solvers.clock import Deadline
from bmp_core.solvers.kernels.convoys import Ladder, scratch_for, sweep_level
from bmp_core.solvers.proof.shared_states import SharedStates

_TABLE_ENTRIES = 40_000_000
_WORK_PER_SECOND = 4e7  # look-ups; it only decides which convoys are worth starting
_CHUNK = 50_000  # entries between two looks at the clock
_BAND = 4  # levels by which members may be apart, where moves lead backward; more on a long journey
_WINDOW = 8  # levels swept together, there


class Convoys:
    def __init__(self, board: Board, shared: SharedStates) -> None:
        self._board, self._shared = board, shared
        mdp, live = board.terrain.problem.mdp, board.terrain.problem.reach.live
        distance = steps_to(mdp, mdp.is_target, board.terrain.usable)
        states = np.flatnonzero(live & np.isfinite(distance))
        states = states[np.argsort(distance[states], kind="stable")]
        self._place = np.zeros(mdp.n_states, np.int64)
        self._place[states] = 1 + np.arange(len(states))
        level = np.append(0, distance[states]).astype(np.int64)
        pairs = mdp.pairs_of(states)
        renumber = sparse.csr_array((np.ones(mdp.n_states), (np.arange(mdp.n_states), self._place)))
        moves = (mdp.transitions[pairs] @ renumber).tocsr()
        outcomes = moves.tocoo()
        rise = level[outcomes.col] - distance[mdp.pair_state[pairs]][outcomes.row]
        self._backward = bool((rise[board.terrain.usable[pairs][outcomes.row]] >= 0).any())
        self._ladder = Ladder(
            level,
            np.searchsorted(level, np.arange(level[-1] + 2)),
            level[:0],
            np.append([0, 0], np.cumsum(np.diff(mdp.first_pair)[states])).astype(np.int64),
            moves.indptr.astype(np.int64),
            moves.indices.astype(np.int64),
            moves.data,
            0,
            int(np.diff(mdp.first_pair)[states].max()) + 1,
        )
        self._alone = shared.to_go[:, mdp.start]

    def climb(self, deadline: Deadline) -> Iterator[None]:
        """Try the largest convoys that the time allows, then tune the best one's weights."""
        dearest = [int(k) for k in np.argsort(-self._alone)]
        seconds = deadline.left / 3
        sizes = [size for size in range(2, min(len(dearest), 6) + 1) if self._ladder_for(size, seconds)]
        if not sizes:
            return
        self._ladder = self._ladder_for(sizes[-1], seconds) or self._ladder
        best: tuple[float, list[int], Floats] = (-math.inf, [], np.zeros(0))
        for others in itertools.islice(itertools.combinations(dearest[1:], sizes[-1] - 1), 3):
            members = [dearest[0], *others]
            weights = self._first_weights(members)
            bound = yield from self._bound(members, weights)
            best = max(best, (bound, members, weights), key=lambda trial: trial[0])
        members, stride = best[1], 0.4
        while stride > 0.08 and not deadline.passed:
            before = best[0]
            for member in range(len(members) if len(members) > 2 else 1):
                for way in () if deadline.passed else (stride, -stride):
                    weights = best[2] * np.exp(way * (np.arange(len(members)) == member))
                    bound = yield from self._bound(members, weights / weights.sum())
                    if bound > best[0]:
                        best = bound, members, weights / weights.sum()
                        break
            stride /= 1 if best[0] > before * (1 + 1e-4) else 2

    def _first_weights(self, members: list[int]) -> Floats:
        """A segment weighs less the further its own cost lies below the dearest, on the scale of the gap."""
        behind = self._alone.max() - self._alone[members]
        scale = min(0.5 * (self._board.cost - self._alone.max()), 0.1 * self._alone.max()) + 1e-12
        weights = np.exp(-np.minimum(behind / scale, 5))
        return np.asarray(weights / weights.sum())

    def _ladder_for(self, size: int, at_most: float) -> Ladder | None:
        """With the widest band of levels that memory and the time limit allow."""
        ladder, levels = self._ladder, np.arange(len(self._ladder.first_place) - 1)
        crowd, outcomes = (
            np.diff(ladder.first_place).astype(float),
            float(np.diff(ladder.first_outcome).max()),
        )
        choices = (ladder.actions - 1) * outcomes / 2
        for band in (_BAND + len(levels) // 25, _BAND) if self._backward else (0,):
            floor = np.maximum(ladder.first_place[np.maximum(levels - band, 0)] - 1, 0)
            spans = (ladder.first_place[1:] - floor).astype(float)
            strung_out = (spans**size - (spans - crowd) ** size).sum()
            work = (strung_out * choices * 2 + ((crowd + 1) ** size).sum() * choices**size) * size / 2
            seconds = work * (_WINDOW + 3 if self._backward else 1) / _WORK_PER_SECOND
            entries = (
                len(levels) * spans.max() ** size
                + len(ladder.level) * ladder.actions**size
                + outcomes**size * size
            )
            if entries <= _TABLE_ENTRIES and seconds <= at_most:
                return ladder._replace(floor=floor, width=int(spans.max()))
        return None

    def _bound(self, members: list[int], weights: Floats) -> Generator[None, None, float]:
        ladder, size = self._ladder, len(members)
        regrets, scratch = self._regrets(members, weights), scratch_for(ladder, size)
        table = np.zeros((len(ladder.floor), ladder.width**size))
        start = self._place[self._board.terrain.problem.mdp.start]
        level = ladder.level[start]
        root = level, (start - ladder.floor[level]) * sum(ladder.width**i for i in range(size))
        bound = float(weights @ self._alone[members])
        for top in self._sweep_order(len(table) - 1):
            for first in range(0, table.shape[1], _CHUNK):
                sweep_level(ladder, regrets, table, scratch, top, first, min(first + _CHUNK, table.shape[1]))
                yield
            self._board.raise_bound((bound + table[root]) * (1 - 1e-9), "convoy")
        return float(bound + table[root])

    def _sweep_order(self, highest: int) -> Iterator[int]:
        """A level settles only with the few above it, so a window of levels moves up from the target."""
        window = _WINDOW if self._backward else 0
        for front in range(1, highest + window + 1):
            yield from range(max(1, front - window), min(front, highest) + 1)
        for _ in range(2 * self._backward):
            yield from range(1, highest + 1)

    def _regrets(self, members: list[int], weights: Floats) -> Floats:
        """Places x the actions of the members who stand there: the least weighted regret of any menu."""
        mdp, menus, base = self._board.terrain.problem.mdp, self._shared.menus, self._ladder.actions
        pairs, to_go = menus.pairs[:, members], self._shared.to_go[members]
        onward = np.take_along_axis(mdp.transitions @ to_go.T, pairs, axis=0)
        viable = (pairs != NO_PAIR) & np.isfinite(onward)
        here = np.where(viable, to_go[:, menus.state].T, 0.0)
        regret = np.maximum(menus.paid[:, members] + np.where(viable, onward, np.inf) - here, 0.0) * weights
        codes: Ints = np.where(viable, pairs - mdp.first_pair[menus.state, None] + 1, 0) * base ** np.arange(
            len(members)
        )
        least = np.full((len(self._ladder.level), base ** len(members)), np.inf)
        for standing in map(list, itertools.product([False, True], repeat=len(members))):
            np.minimum.at(
                least, (self._place[menus.state], codes[:, standing].sum(1)), regret[:, standing].sum(1)
            )
        return least
