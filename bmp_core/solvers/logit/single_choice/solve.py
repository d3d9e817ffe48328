"""One choice with one offer for each audience, to a proven optimum.

For `profit` the audiences are separate problems in one number. So they are for `assured`, where no segment is
in two audiences: each gets the least offer that is enough. Otherwise the constraints tie them together, and
the Lagrangian bound may split an audience between two offers. Branching on that audience's range closes the
gap (as in Udell and Boyd's sigmoidal programming), unless the amounts are few enough for a knapsack.
"""

import contextlib
import heapq
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from bmp_core.base.deadline import OutOfTime
from bmp_core.model.objective import ObjectiveKind
from bmp_core.solvers.logit.augmented_lagrangian import LocalOptimum, LocalSolver
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.passes import CONVERSION
from bmp_core.solvers.logit.program import Multipliers
from bmp_core.solvers.logit.single_choice.curves import Curves, Ranges
from bmp_core.solvers.logit.single_choice.dual import (
    STEP,
    AssuredDual,
    BudgetDual,
    DualSolver,
    Relaxed,
    one_group,
)
from bmp_core.solvers.logit.single_choice.knapsack import Knapsack, allowed_amounts

_NODE_WORK, _NODE_OVERHEAD = 600_000, 100  # in chains: of a whole search, and of each node beside its own


def solve_single_choice(incumbent: Incumbent, curves: Curves, thorough: bool = True) -> LocalOptimum | None:
    """Returns the multipliers of the best offers, where there are any."""
    model, kind = incumbent.model, incumbent.program.kind
    if kind is ObjectiveKind.PROFIT:
        amounts, bound = DualSolver(incumbent, curves).respond(one_group(0.0), curves.everything)
        incumbent.propose(curves.offers(amounts), STEP)
        incumbent.raise_bound(bound, STEP)
    elif kind is ObjectiveKind.ASSURED and model.n_chains == incumbent.program.n_groups:
        _least_enough(incumbent, curves)
    else:
        branching = _BranchAndBound(incumbent, curves)
        with contextlib.suppress(OutOfTime):
            branching.run(_NODE_WORK // (model.n_chains + _NODE_OVERHEAD) if thorough else 20)
        return branching.best
    return None


def _least_enough(incumbent: Incumbent, curves: Curves) -> None:
    """Every segment's spend rises with its offer, so the least offers that are enough are the best."""
    model, assured, ranges = incumbent.model, -incumbent.program.limit, curves.everything
    gain = curves.gain[CONVERSION]
    take_up = np.divide(assured - curves.base[CONVERSION], gain, out=np.zeros(len(gain)), where=gain > 0)
    needed = curves.threshold - curves.bonus + curves.noise * special.logit(np.clip(take_up, 0.0, 1.0))
    amounts, wanting = ranges.lower.copy(), np.zeros(len(ranges.lower), dtype=bool)
    np.maximum.at(amounts, curves.audience, np.where(curves.noise > 0, needed, 0.0))
    unpaid = curves.figures(np.zeros(model.n_chains))[CONVERSION]
    wanting[curves.audience[unpaid < assured * (1 - 1e-12)]] = True
    amounts = np.minimum(amounts, ranges.upper) * wanting
    # Where the noise is tiny beside the offer, the offer's last digit can decide.
    for nudge in (0.0, 4e-16, 4e-15, 1e-12):
        offers = curves.offers(amounts * (1 + nudge) + (amounts > 0) * (nudge > 1e-14) * 2e-9 * model.step)
        if not incumbent.propose(model.allowed(offers, bias=1.0), STEP).violation:
            break
    if not 0 < incumbent.rank.violation < 1e-9 * assured:  # a miss by rounding proves nothing
        incumbent.raise_bound(incumbent.cost, STEP)


class _BranchAndBound:
    def __init__(self, incumbent: Incumbent, curves: Curves) -> None:
        self._incumbent, self._curves, self._model = incumbent, curves, incumbent.model
        self.best: LocalOptimum | None = None
        self._budgeted = incumbent.program.kind is ObjectiveKind.BUDGET
        self._dual = BudgetDual(incumbent, curves) if self._budgeted else AssuredDual(incumbent, curves)

    def run(self, most_nodes: int) -> None:
        incumbent, curves, number = self._incumbent, self._curves, itertools.count()
        root = self._relax(curves.everything, None)
        incumbent.raise_bound(root.bound, STEP)
        if self._model.step and isinstance(self._dual, AssuredDual) and not incumbent.done():
            self._dual.round(root.split.mean)  # rounding alone seldom meets many constraints cheaply
        amounts = allowed_amounts(curves)
        if amounts is not None and incumbent.cost < np.inf and not incumbent.done():
            Knapsack(incumbent, curves, amounts, root).run()
        nodes, closed = [(root.bound, next(number), curves.everything, root)], np.inf
        for _ in range(most_nodes):
            if not nodes or incumbent.done():
                return
            bound, _, ranges, relaxed = heapq.heappop(nodes)
            parts = list(self._split(ranges, relaxed)) if bound < incumbent.cutoff else []
            closed = closed if parts else min(closed, bound)
            for part in parts:
                found = self._relax(part, relaxed)
                heapq.heappush(nodes, (max(bound, found.bound), next(number), part, found))
            incumbent.raise_bound(min(closed, nodes[0][0] if nodes else np.inf), STEP)

    def _relax(self, ranges: Ranges, parent: Relaxed | None) -> Relaxed:
        """Also tries offers near the relaxed ones."""
        incumbent, curves, model = self._incumbent, self._curves, self._model
        program, relaxed = incumbent.program, self._dual.solve(ranges, parent)
        if relaxed.bound >= incumbent.cutoff:
            return relaxed
        safe = curves.offers(relaxed.split.low if self._budgeted else relaxed.split.high)
        optimum, before = LocalOptimum(safe, relaxed.bound, 0.0, relaxed.multipliers), incumbent.rank
        incumbent.propose(safe, STEP)
        if not model.step:
            mean = model.allowed(curves.offers(relaxed.split.mean))
            whole = program.rank_of(mean).violation < 1e-5 * abs(program.limit)
            if (whole or incumbent.rank < before) and relaxed.bound < incumbent.cutoff:
                local = LocalSolver(program, mean, optimum)
                local.run(1e-8, incumbent.done, steps=20)
                incumbent.propose(local.feasible_offers(incumbent.done), STEP)
        if incumbent.rank < before:
            self.best = optimum
        return relaxed

    def _split(self, ranges: Ranges, relaxed: Relaxed) -> Iterator[Ranges]:
        """Part the two offers of the audience whose split matters most."""
        curves, step = self._curves, self._model.step
        low, high = np.sort(relaxed.split[:2], axis=0)
        change = curves.figures(high[curves.audience]) - curves.figures(low[curves.audience])
        weights = self._incumbent.program.weights(Multipliers(*(each + 1e-9 for each in relaxed.multipliers)))
        stake = np.bincount(curves.audience, np.abs(weights * change).sum(axis=0), len(low))
        audience = int((stake * (high - low)).argmax())
        low, high, mean = low[audience], high[audience], relaxed.split.mean[audience]
        if not high > low:
            return
        chosen = np.arange(len(stake)) == audience
        if low < ranges.lower[audience]:  # between nothing and an amount
            below, above = -1.0, ranges.lower[audience]
        else:
            below = above = float(np.clip(mean, low + 0.1 * (high - low), high - 0.1 * (high - low)))
            if step:
                count = np.floor(below / step)
                below, above = self._model.multiples(np.array([count, count + 1])).tolist()
        yield replace(ranges, upper=np.where(chosen, below, ranges.upper))
        yield replace(ranges, lower=np.where(chosen, above, ranges.lower), nothing=ranges.nothing & ~chosen)
