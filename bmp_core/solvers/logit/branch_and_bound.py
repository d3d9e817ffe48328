"""Proofs for small problems, by branch and bound on intervals of the offers.

A *box* gives each offer a lower and an upper limit. The boxes with the lowest bounds are split first, many at
a time, and a box is dropped once its bound reaches the incumbent's cost. The lowest bound that is left holds
for the whole problem, so stopping early loses nothing that was proven.

Each box has the known-segment bound within its limits. Where segments or periods share offers, that errs by
the width of the box, so the mean value form is taken too. Where they do not, only the grid leaves a gap, and
a box is split between the offers that give too little and those that give too much.
"""

import contextlib
from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import OutOfTime
from bmp_core.model.objective import ObjectiveKind
from bmp_core.solvers.logit.augmented_lagrangian import LocalOptimum
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.known_segment import Dual, KnownSegmentBound
from bmp_core.solvers.logit.mean_value import MeanValueBound
from bmp_core.solvers.logit.program import MinimaxProgram

_MOST_OFFERS, _FEW_OFFERS = 16, 4  # that are shared; with few, a proof is likely and worth more work
_MOST_OWN_OFFERS = 400  # that are not
_WORK = 4_000_000  # of all the backward inductions
_BATCH_WORK, _LARGEST_BATCH = 100_000, 512
_MOST_NUMBERS = 20_000_000  # in the open boxes
_STEP = "branching"


@dataclass(frozen=True, eq=False)
class _Boxes:
    lower: Floats  # boxes x offers
    upper: Floats
    bound: Floats
    worth: Floats  # boxes x groups: a guess for the known-segment bound
    index: Ints  # the offer to split next
    cut: Floats  # and where

    def __getitem__(self, kept: Ints | Bools) -> "_Boxes":
        return _Boxes(*(column[kept] for column in vars(self).values()))

    @staticmethod
    def joined(*parts: "_Boxes") -> "_Boxes":
        return _Boxes(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))


def branch_and_bound(incumbent: Incumbent, optimum: LocalOptimum, worth: Floats) -> None:
    """From the best local optimum, and the worths of the whole problem's known-segment bound."""
    if work := _work_allowed(incumbent.program):
        with contextlib.suppress(OutOfTime):
            _BranchAndBound(incumbent, optimum).run(worth, work)


def _work_allowed(program: MinimaxProgram) -> int:
    """0 where the problem is too large for branching to help."""
    model = program.model
    if not model.shares_offers:
        few = np.count_nonzero(model.upper) <= _MOST_OWN_OFFERS and model.work < _BATCH_WORK
        return _WORK * (50 if model.n_chains == 1 else 2) if few else 0
    # A state in which every action may get an offer has one offer fewer to choose.
    open_pairs = model.upper > 0
    count = open_pairs.sum() - np.logical_and.reduceat(open_pairs, model.first_pair[:-1], axis=-1).sum()
    width = int(np.diff(model.first_pair).max())
    size = model.n_chains * model.periods * model.n_states * max(width**2, model.n_states)
    if count > _MOST_OFFERS or size > _BATCH_WORK or program.n_groups > 12:
        return 0
    return _WORK * (8 if count <= _FEW_OFFERS else 1)


class _BranchAndBound:
    def __init__(self, incumbent: Incumbent, optimum: LocalOptimum) -> None:
        self._incumbent, self._optimum = incumbent, optimum
        self._model, self._program = model, program = incumbent.model, incumbent.program
        self._known = KnownSegmentBound(program, incumbent.deadline)
        self._mean_value = MeanValueBound(program, optimum.multipliers) if model.shares_offers else None

    def run(self, worth: Floats, most_work: int) -> None:
        incumbent, model = self._incumbent, self._model
        upper, batch = model.upper.reshape(1, -1), min(max(_BATCH_WORK // model.work, 8), _LARGEST_BATCH)
        boxes = self._bounded(0 * upper, upper.copy(), np.array([incumbent.bound]), worth)
        closed = np.inf  # the lowest bound of a box that was dropped
        while True:
            over = (boxes.bound >= incumbent.cutoff) | (boxes.lower == boxes.upper).all(axis=1)
            closed, boxes = min(closed, boxes.bound[over].min(initial=np.inf)), boxes[~over]
            incumbent.raise_bound(min(closed, boxes.bound.min(initial=np.inf)), _STEP)
            full = self._known.work > most_work or boxes.lower.size > _MOST_NUMBERS
            if full or incumbent.done() or not len(boxes.bound):
                return
            # More than a batch where the boxes are many, or copying the rest would take all the time.
            order = np.argsort(boxes.bound, kind="stable")
            chosen, rest = np.split(order, [max(batch, len(order) // 16)])
            halves = [self._halves(boxes[chosen[i : i + batch]]) for i in range(0, len(chosen), batch)]
            boxes = _Boxes.joined(boxes[rest], *halves)

    def _halves(self, boxes: _Boxes) -> _Boxes:
        model, rows = self._model, np.arange(len(boxes.bound))
        below = above = boxes.cut
        if model.step:
            count = np.floor(boxes.cut / model.step + 1e-6)
            below, above = model.multiples(count), model.multiples(count + 1)
        lower, upper = np.tile(boxes.lower, (2, 1)), np.tile(boxes.upper, (2, 1))
        upper[rows, boxes.index] = below
        lower[rows + len(rows), boxes.index] = np.minimum(above, boxes.upper[rows, boxes.index])
        # Some best offers give one action of each state nothing, since a common part moves nobody.
        unpaid = (lower == 0).reshape(-1, len(model.pairs))
        count = np.add.reduceat(unpaid, model.first_pair[:-1], axis=1, dtype=int)[:, model.pair_state]
        upper[(unpaid & (count == 1)).reshape(upper.shape)] = 0.0
        kept = (count > 0).reshape(upper.shape).all(axis=1)
        parent = np.tile(rows, 2)[kept]
        return self._bounded(lower[kept], upper[kept], boxes.bound[parent], boxes.worth[parent])

    def _bounded(self, lower: Floats, upper: Floats, bound: Floats, worth: Floats) -> _Boxes:
        model, cutoff, width = self._model, self._incumbent.cutoff, upper - lower
        low, high = lower.reshape(-1, *model.shape), upper.reshape(-1, *model.shape)
        self._incumbent.deadline.check()
        if self._mean_value:
            closer, taken = self._mean_value(low, high)
            bound, score = np.fmax(bound, closer), width * (taken.reshape(width.shape) + 1e-200)
        live = np.flatnonzero(bound < cutoff)
        dual = self._known.solve(low[live], high[live], worth[live], cutoff)
        bound[live] = np.maximum(bound[live], dual.bound)
        worth[live] = dual.worth
        trials = middle = (lower + upper) / 2
        if not self._mean_value:
            score, trials, middle = self._between_sides(low, high, live, dual)
        index = score.argmax(axis=1)
        self._try(trials, bound, np.asarray(~width.any(axis=1)))
        return _Boxes(lower, upper, bound, worth, index, middle[np.arange(len(index)), index])

    def _between_sides(
        self, low: Floats, high: Floats, live: Ints, dual: Dual
    ) -> tuple[Floats, Floats, Floats]:
        """For each box: how much each offer needs a split, offers that keep the constraint, and the cuts."""
        model, sides = self._model, np.stack([low, high])
        for side, worth in zip(sides, (dual.below, dual.above), strict=True):
            tried = ((worth > 0) & (worth < np.inf)).all(axis=1)
            boxes = live[tried]
            found = self._known.offers(low[boxes], high[boxes], worth[tried], (0, model.n_chains))
            side[boxes[:, None], model.customers.audience] = found
        uses = self._program.uses(self._optimum.offers)
        uses = uses / uses.max() + 1e-9
        differ = np.abs(sides[1] - sides[0]) > 1e-6 * model.step
        score = uses * np.where(differ, np.abs(sides[1] - sides[0]), 1e-20 * (high - low))
        cuts = np.where(differ, sides.mean(axis=0), (low + high) / 2)
        safe = sides[int(self._program.kind is ObjectiveKind.ASSURED)]
        return score.reshape(len(low), -1), safe.reshape(len(low), -1), cuts.reshape(len(low), -1)

    def _try(self, trials: Floats, bound: Floats, single: Bools) -> None:
        """Value offers from the boxes that are still open. For a `single` point, that is the bound."""
        incumbent, model, program = self._incumbent, self._model, self._program
        live = np.flatnonzero(bound < incumbent.cutoff)
        offers = model.allowed(trials[live].reshape(-1, *model.shape))
        totals = self._known.totals(offers)
        cost = np.where(program.violation(totals) == 0, program.costs(totals).max(axis=1), np.inf)
        bound[live[single[live]]] = cost[single[live]]
        if len(live) and cost.min() < incumbent.cost:
            incumbent.propose(offers[cost.argmin()], _STEP)
