"""A lower bound for chance moves, from a seller who knows too much (Brown, Smith and Sun, 2010).

The worst case is at least any weighted mean of the segments' costs, and a segment's cost is its least cost
V_k plus the reduced cost r_k >= 0 of each step that it takes. Let one customer of each of a few segments, the
*members*, travel at once. Let the seller see where each stands, and choose offers anew at every step, bound
only to show the same ones to members in the same state. That seller can copy any real schedule, so

    worst case  >=  sum_k w_k V_k(start)  +  that seller's least expected sum of w_k r_k,

which is the value of an MDP on the members' joint states. This holds whichever members move next, and however
their luck is coupled, so both are chosen to keep them together. As r >= 0, it also holds if a member is no
longer followed, as after a rare jump. This module chooses the members, their weights and the dynamic program.
"""

from collections.abc import Generator, Iterator
from typing import Protocol

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.stationary.bounds.information.delayed import DelayedProgram
from bmp_core.solvers.stationary.bounds.information.layered import LayeredProgram
from bmp_core.solvers.stationary.bounds.information.layers import DistanceLayers
from bmp_core.solvers.stationary.bounds.information.members import GroupCosts
from bmp_core.solvers.stationary.bounds.presolve import Presolved

_LARGEST = 6  # members
_DEEPEST = 4
_WORK_PER_SECOND = 1e8  # look-ups; it only decides which programs are worth starting


class DynamicProgram(Protocol):
    layers: DistanceLayers

    def work(self, size: int, most: float) -> float: ...

    def solve(self, group: GroupCosts, weights: Floats) -> Generator[None, None, float]: ...


class InformationRelaxation:
    def __init__(self, incumbent: Incumbent, presolved: Presolved) -> None:
        self._incumbent, self._presolved = incumbent, presolved
        self._alone = presolved.to_go[:, incumbent.incentives.problem.mdp.start]
        self._last_seconds = 0.0  # that a bound took
        self._best = 0.0
        self._known: dict[tuple[object, ...], float] = {}

    def maximise(self, deadline: Deadline) -> Iterator[None]:
        """Join the dearest segment with as many of its worst rivals as the time allows."""
        dearest, *others = np.argsort(-self._alone).tolist()
        if not others or not (program := (yield from self._choose_layers([dearest, others[0]], deadline))):
            return
        paired = {}
        for other in others[:_LARGEST]:
            if _fits(program, 2, deadline):
                paired[other] = yield from self._bound(program, [dearest, other])
        if self._behind(0.5):
            return
        segments = [dearest, *sorted(paired, key=lambda other: -paired[other])][:_LARGEST]
        while len(segments) > 2 and not _fits(program, len(segments), deadline):
            segments.pop()
        yield from self._bound(program, segments)
        if self._behind(0.25):
            return
        tuning = deadline.share(0.15)  # the programs that follow gain more than the weights do
        weights = yield from self._tune(program, segments, self._first_weights(segments), tuning)
        for depth in range(2, _DEEPEST + 1):
            if program.layers.falls_back and 2.5 * self._last_seconds < deadline.left:
                yield from self._bound(LayeredProgram(program.layers, depth), segments, weights)
        delayed = DelayedProgram(program.layers)
        for size in range(len(segments), 1, -1):
            if _fits(delayed, size, deadline):
                heaviest = np.argsort(-weights)[:size]
                yield from self._tune(delayed, [segments[i] for i in heaviest], weights[heaviest], deadline)
                return

    def _behind(self, share: float) -> bool:
        """Whether another bound leads by this share of the gap that it leaves."""
        return self._incumbent.bound - self._best > share * (self._incumbent.cost - self._incumbent.bound)

    def _choose_layers(
        self, pair: list[int], deadline: Deadline
    ) -> Generator[None, None, LayeredProgram | None]:
        """Finer layers let more members meet, but show the seller more. One pair's bound decides."""
        best, chosen, largest = -np.inf, None, 2
        for layering in (DistanceLayers.by_steps, DistanceLayers.by_cost):
            program = LayeredProgram(layering(self._presolved))
            if program.layers.height and _fits(program, largest, deadline):
                if (bound := (yield from self._bound(program, pair))) > best:
                    best, chosen = bound, program
                while largest < min(len(self._alone), _LARGEST) and _fits(program, largest + 1, deadline):
                    largest += 1
                if program.layers.graded:
                    break
        return chosen

    def _tune(
        self, program: DynamicProgram, segments: list[int], weights: Floats, deadline: Deadline
    ) -> Generator[None, None, Floats]:
        """Coordinate search for the weights that give the highest bound."""
        best, stride = (yield from self._bound(program, segments, weights)), 0.4
        while stride > 0.04:
            before = best
            for member in range(len(segments) if len(segments) > 2 else 1):
                for way in (-stride, stride):
                    if deadline.left < self._last_seconds:
                        return weights
                    trial = weights * np.exp(way * (np.arange(len(segments)) == member))
                    if (bound := (yield from self._bound(program, segments, trial))) > best:
                        best, weights = bound, trial
                        break
            stride /= 1 if best > before * (1 + 1e-4) else 2
        return weights

    def _first_weights(self, segments: list[int]) -> Floats:
        """A segment weighs less the further its own cost lies below the dearest, on the scale of the gap."""
        behind = self._alone.max() - self._alone[segments]
        scale = min(0.5 * (self._incumbent.cost - self._alone.max()), 0.1 * self._alone.max()) + 1e-12
        return np.asarray(np.exp(-np.minimum(behind / scale, 5)))

    def _bound(
        self, program: DynamicProgram, segments: list[int], weights: Floats | None = None
    ) -> Generator[None, None, float]:
        weights = self._first_weights(segments) if weights is None else weights
        weights, started = weights / weights.sum(), self._incumbent.deadline.elapsed
        if (key := (program, *segments, *weights.round(12))) in self._known:
            return self._known[key]
        group = GroupCosts(self._presolved, segments, program.layers.actions)
        bound = (float(weights @ group.alone) + (yield from program.solve(group, weights))) * (1 - 1e-9)
        self._best, self._last_seconds = max(self._best, bound), self._incumbent.deadline.elapsed - started
        self._incumbent.raise_bound(bound, "information relaxation")
        self._known[key] = bound
        return bound


def _fits(program: DynamicProgram, size: int, deadline: Deadline) -> bool:
    return program.work(size, 0.6 * deadline.left * _WORK_PER_SECOND) < np.inf
