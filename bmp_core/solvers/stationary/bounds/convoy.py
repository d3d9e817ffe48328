"""A lower bound for chance moves, from a convoy: one customer of each of a few segments, travelling together.

The worst case is at least any weighted mean of the segments' costs. A segment's cost is its least cost
plus the *regret* of each step. Let the seller see where every member of the convoy is and choose offers
anew at each step, bound only to show one menu to members who stand in the same state. That seller can copy
any real schedule, so its least regret is a lower bound.

This holds whichever members move next and however their luck is coupled, so both are chosen to keep them
together. Members on one level step at once, so that none can dodge another's luck. Those who do not reach the
next level then catch up, one at a time. Their value iteration starts below the truth, so it may stop early.
"""

import itertools
import time
from collections.abc import Generator, Iterator

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.stationary.bounds.ladder import DistanceLayers, Layer
from bmp_core.solvers.stationary.bounds.shared_states import SharedStates
from bmp_core.solvers.stationary.kernels.convoys import catch_up, scratch_for, step_abreast

_LARGEST = 6  # members
_DEEPEST = 4
_TABLE_ENTRIES = 20_000_000
_WORK_PER_SECOND = 1e8  # look-ups; it only decides which convoys are worth starting
_WORK_PER_LEVEL = 50_000  # what Python adds
_WORK = 3_000_000  # between two looks at the clock
_COLUMNS = 256  # of a straggler's table at once, so that they stay in the cache


class InformationRelaxation:
    def __init__(self, incumbent: Incumbent, shared: SharedStates) -> None:
        self._incumbent, self._shared, self._ladder = incumbent, shared, DistanceLayers(incumbent.incentives)
        self._alone = shared.to_go[:, incumbent.incentives.problem.mdp.start]
        self._last_seconds = 0.0  # that a bound took

    def climb(self, deadline: Deadline) -> Iterator[None]:
        """Join the dearest segment with as many of its worst rivals as the time allows."""
        dearest, *others = np.argsort(-self._alone).tolist()
        if not others or not self._fits(2, deadline):
            return
        paired = {}
        for other in others[:_LARGEST]:
            if self._fits(2, deadline):
                paired[other] = yield from self._bound(
                    [dearest, other], self._first_weights([dearest, other])
                )
        members = [dearest, *sorted(paired, key=lambda other: -paired[other])][:_LARGEST]
        while len(members) > 2 and not self._fits(len(members), deadline):
            members.pop()
        weights = yield from self._tune(members, deadline.share(0.7))
        for depth in range(2, _DEEPEST + 1):
            if self._ladder.falls_back and 2.5 * self._last_seconds < deadline.left:
                yield from self._bound(members, weights, depth)

    def _tune(self, members: list[int], deadline: Deadline) -> Generator[None, None, Floats]:
        """Coordinate search for the weights that give the highest bound."""
        weights, stride = self._first_weights(members), 0.4
        best = yield from self._bound(members, weights)
        while stride > 0.04:
            before = best
            for member in range(len(members) if len(members) > 2 else 1):
                for way in (-stride, stride):
                    if deadline.left < self._last_seconds:
                        return weights
                    trial = weights * np.exp(way * (np.arange(len(members)) == member))
                    bound = yield from self._bound(members, trial / trial.sum())
                    if bound > best:
                        best, weights = bound, trial / trial.sum()
                        break
            stride /= 1 if best > before * (1 + 1e-4) else 2
        return weights

    def _first_weights(self, members: list[int]) -> Floats:
        """A segment weighs less the further its own cost lies below the dearest, on the scale of the gap."""
        behind = self._alone.max() - self._alone[members]
        scale = min(0.5 * (self._incumbent.cost - self._alone.max()), 0.1 * self._alone.max()) + 1e-12
        weights = np.exp(-np.minimum(behind / scale, 5))
        return np.asarray(weights / weights.sum())

    def _fits(self, size: int, deadline: Deadline) -> bool:
        ladder = self._ladder
        entries = max(
            ladder.widest**size,
            len(ladder.level) * (ladder.actions + 1) ** size,
            size * ladder.outcomes**size,
        )
        steps = (ladder.widths**size * self._work(size) + _WORK_PER_LEVEL).sum()
        seconds = steps * (3 if ladder.falls_back else 1) / _WORK_PER_SECOND
        return bool(entries <= _TABLE_ENTRIES and seconds <= 0.6 * deadline.left)

    def _work(self, size: int) -> int:
        """For one convoy's step."""
        return int(size * (self._ladder.actions**size + 2 * self._ladder.outcomes**size))

    def _bound(self, members: list[int], weights: Floats, depth: int = 1) -> Generator[None, None, float]:
        ladder, size, started = self._ladder, len(members), time.monotonic()
        regrets, table = self._regrets(members, weights), np.zeros((1,) * size)
        for level in range(1, ladder.height + 1):
            table = yield from self._table(ladder.rung(level), regrets, table, depth)
        start = np.searchsorted(ladder.rung(ladder.height).places, ladder.start)
        bound = float(weights @ self._alone[members] + table[(start,) * size])
        self._incumbent.raise_bound(bound * (1 - 1e-9), "convoy")
        self._last_seconds = time.monotonic() - started
        return bound

    def _table(
        self, rung: Layer, regrets: Floats, below: Floats, depth: int
    ) -> Generator[None, None, Floats]:
        """The least regret from each way to stand on the rung's level, given that of the level below.

        Members who all fall back alike are abreast again. They are followed so, `depth` levels back.
        """
        landed = yield from self._land(rung, regrets, below)
        table = yield from self._step(rung, regrets, landed)
        for deeper in range(depth if len(rung.strays) else 0):
            _raise_abreast(landed, rung, rung, table)
            if rung.level < self._ladder.top:
                above = self._ladder.rung(rung.level + 1)
                _raise_abreast(landed, rung, above, (yield from self._table(above, regrets, table, deeper)))
            table = yield from self._step(rung, regrets, landed)
        return table

    def _land(self, rung: Layer, regrets: Floats, table: Floats) -> Generator[None, None, Floats]:
        """The regret wherever the rung's step can leave the members, given the `table` of its goal."""
        for member in range(table.ndim):
            table = yield from self._catch_up(
                rung, regrets[:, :: (self._ladder.actions + 1) ** member], table
            )
        return table

    def _catch_up(self, rung: Layer, regrets: Floats, table: Floats) -> Generator[None, None, Floats]:
        """Turn the first axis from the goal's places into the rung's landings, and make it the last."""
        moves, at_goal = rung.detours, table.reshape(len(table), -1)
        by_pair = regrets[np.repeat(rung.strays, np.diff(moves.first_pair)), moves.action]
        landed = np.empty((at_goal.shape[1], len(rung.landings)))
        tolerance = 1e-4 * self._alone.max() / self._ladder.height
        for first in range(0, len(landed), _COLUMNS):
            known = at_goal[:, first : first + _COLUMNS]
            rows = np.empty((len(known) + len(rung.strays) + 1, known.shape[1]))
            # Wherever it strays, it can do no better than to turn up at the best place of the goal.
            rows[: len(known)], rows[len(known) :] = known, known[0 if rung.may_end else 1 :].min(axis=0)
            catch_up(moves, by_pair, rows, np.empty((2, known.shape[1])), tolerance)
            landed[first : first + _COLUMNS] = rows[rung.landings].T
            yield
        return landed.reshape(*table.shape[1:], -1)

    def _step(self, rung: Layer, regrets: Floats, landed: Floats) -> Generator[None, None, Floats]:
        """The table of the rung's own level."""
        moves, size, rows = rung.step, landed.ndim, len(rung.landings)
        luck = sparse.csr_array((moves.probability, moves.outcome, moves.first_outcome))
        independent = landed
        for _ in range(size):
            independent = np.ascontiguousarray((luck @ independent.reshape(rows, -1)).T)
        onward = moves, regrets[rung.places], landed.ravel(), rows, independent.ravel()
        scratch = scratch_for(size, self._ladder.actions, self._ladder.outcomes)
        table, chunk = np.empty(len(rung.places) ** size), 1 + _WORK // self._work(size)
        for first in range(0, len(table), chunk):
            step_abreast(*onward, scratch, first, table[first : first + chunk])
            yield
        return table.reshape((len(rung.places),) * size)

    def _regrets(self, members: list[int], weights: Floats) -> Floats:
        """Places x the actions of the members who stand there: the least weighted regret of any menu."""
        mdp, menus, base = (
            self._incumbent.incentives.problem.mdp,
            self._shared.menus,
            self._ladder.actions + 1,
        )
        pairs, to_go = menus.pairs[:, members], self._shared.to_go[members]
        onward = np.take_along_axis(mdp.transitions @ to_go.T, pairs, axis=0)
        viable = (pairs != NO_PAIR) & np.isfinite(onward)
        here = np.where(viable, to_go[:, menus.state].T, 0.0)
        regret = np.maximum(menus.paid[:, members] + np.where(viable, onward, np.inf) - here, 0.0)
        regret *= weights * self._incumbent.incentives.repeats[pairs]
        digits = base ** np.arange(len(members))
        codes: Ints = np.where(viable, pairs - mdp.first_pair[menus.state, None] + 1, 0) * digits
        least = np.full((len(self._ladder.level), base ** len(members)), np.inf)
        least[:, 0], places = 0.0, self._ladder.place[menus.state]
        for standing in map(list, itertools.product([False, True], repeat=len(members))):
            np.minimum.at(least, (places, codes[:, standing].sum(1)), regret[:, standing].sum(1))
        return least


def _raise_abreast(landed: Floats, rung: Layer, other: Layer, table: Floats) -> None:
    """Where all of `rung`'s members land on the `other` rung's level, its `table` is a bound too."""
    _, landings, places = np.intersect1d(rung.landing_places, other.places, return_indices=True)
    block = np.ix_(*[landings] * table.ndim)
    landed[block] = np.maximum(landed[block], table[np.ix_(*[places] * table.ndim)])
