"""The best offers and the best bound so far. Both are costs of the `MinimaxProgram`: lower is better."""

import logging
import math

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline
from bmp_core.model.objective import ObjectiveKind
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import PROOF_TOLERANCE, Iteration, Solution
from bmp_core.solvers.logit.passes import SPEND
from bmp_core.solvers.logit.program import MinimaxProgram, Rank

logger = logging.getLogger(__name__)

_PROGRESS_SECONDS = 3.0
_UNDERFLOW = 1e-250  # the kernels pad a bound by less, even one of 0


class Incumbent:
    def __init__(
        self, program: MinimaxProgram, settings: SolverSettings, deadline: Deadline, quiet: bool = False
    ) -> None:
        self.program, self.model, self.settings, self.deadline = program, program.model, settings, deadline
        self.offers = np.zeros(self.model.shape)  # they may break a constraint, until some keep them all
        self.figures = self.model.figures(self.offers)
        self.rank = program.rank(program.totals(self.figures))
        most = np.array([1.0, 0.0, self.model.periods * self.model.journey.earnings.max(initial=0.0)])
        self.bound = float(np.minimum(program.cost_row * most, 0.0).sum())
        self._iterations: list[Iteration] = []
        self._shown_at = math.inf if quiet else 0.0
        self._record("no offers")

    @property
    def cost(self) -> float:
        return math.inf if self.rank.violation else self.rank.cost

    @property
    def cutoff(self) -> float:
        """A bound this high ends the solve."""
        share = max(self.settings.gap * (1 - 1e-6), PROOF_TOLERANCE / 2)
        return self.cost * (1 - share) if self.cost > 0 else self.cost / (1 - share)

    @property
    def settled(self) -> bool:
        return self.bound >= self.cutoff

    def done(self) -> bool:
        return self.settled or self.deadline.passed

    def propose(self, offers: Floats, step: str) -> Rank:
        """Keep these offers, moved to the nearest that are allowed, if they are the best so far."""
        offers = self.model.allowed(offers)
        figures = self.model.figures(offers)
        if (rank := self.program.rank(self.program.totals(figures))) < self.rank:
            self.offers, self.figures, self.rank = offers, figures, rank
            self._record(step)
        return rank

    def replace(self, offers: Floats) -> None:
        """Take these allowed offers, even if they cost more."""
        self.offers, self.figures = offers, self.model.figures(offers)
        self.rank = self.program.rank(self.program.totals(self.figures))

    def raise_bound(self, bound: float, step: str) -> None:
        bound = self.cost if bound >= self.cost - _UNDERFLOW else float(bound)
        if bound > self.bound:
            self.bound = bound
            self._record(step)

    def solution(self) -> Solution:
        last = self._iteration("")
        return Solution(
            "logit",
            None if self.rank.violation else self.model.schedule(self.offers),
            last.cost,
            last.lower_bound,
            seconds=last.seconds,
            iterations=tuple(self._iterations),
            value=last.value,
            upper_bound=last.upper_bound,
        )

    def _iteration(self, step: str) -> Iteration:
        now, bound = self.deadline.elapsed, min(self.bound, self.cost)
        if self.program.kind is ObjectiveKind.ASSURED:
            return Iteration(now, step, self.cost, bound)
        dearest = float(np.bincount(self.model.customers.segment, self.figures[SPEND]).max())
        return Iteration(now, step, dearest, 0.0, value=0.0 - self.cost, upper_bound=0.0 - bound)

    def _record(self, step: str) -> None:
        entry, log = self._iteration(step), self._iterations
        if len(log) > 1 and log[-2].step == log[-1].step == step and entry.seconds - log[-2].seconds < 1:
            log.pop()  # a burst of small improvements is one entry
        log.append(entry)
        if entry.seconds - self._shown_at >= _PROGRESS_SECONDS:
            self._shown_at, sign = entry.seconds, -1 if self.program.kind.maximised else 1
            best = "none yet" if self.rank.violation else f"{sign * self.cost:.6g}"
            logger.info("%4.0f s  best %s  bound %.6g  (%s)", entry.seconds, best, sign * self.bound, step)
