"""From an optimum with any amounts to good offers on the grid of `step`.

Rounding every offer at once can break a constraint or lose much. So the offers are rounded in batches, the
most influential first, and the rest make up for each batch (*diving*). A local search then moves one or two
offers by a step at a time. It measures each single move exactly, and adds up two to choose what to try.
"""

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.logit.augmented_lagrangian import LocalOptimum, LocalSolver
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.passes import SPEND

_BIASES = (0.5, 1.0, 0.0, 0.75, 0.25)
_MOST_OFFERS, _FEWEST_OFFERS, _ROUND_WORK = 120, 8, 200_000_000  # whose moves one round measures
_MOST_ROUNDS, _MISSES = 30, 6


class GridSearch:
    def __init__(self, incumbent: Incumbent, optimum: LocalOptimum, deadline: Deadline) -> None:
        self._incumbent, self._model, self._program = incumbent, incumbent.model, incumbent.program
        self._optimum, self._deadline = optimum, deadline
        self._weights = self._program.weights(optimum.multipliers)
        limit = abs(self._program.limit) or 1.0
        self._penalty = max(2 * float(optimum.multipliers.load.sum()), 1e-3 * abs(optimum.cost) / limit)

    def run(self) -> None:
        rounded = [self._model.allowed(self._optimum.offers, bias) for bias in _BIASES]
        for offers in rounded:
            self._incumbent.propose(offers, "grid")
        starts = [self._dive(), *rounded]
        self.improve(min(starts, key=lambda offers: float(self._merit(self._program.evaluate(offers)))))

    def improve(self, offers: Floats) -> None:
        """From offers on the grid. A broken constraint costs a penalty, which rises until it is mended."""
        for _ in range(_MOST_ROUNDS):
            moved = self._make_moves(offers)
            if self._incumbent.settled or self._deadline.passed:
                return
            if moved is offers:
                if self._program.violation(self._program.evaluate(offers)) == 0:
                    return
                self._penalty *= 10
            offers = moved

    def _dive(self) -> Floats:
        model, found = self._model, self._optimum
        fixed, count = np.zeros(model.shape, dtype=bool), 1
        while not self._deadline.passed:
            offers = found.offers
            influence = self._influence(offers) * (offers != model.allowed(offers))
            batch = np.argsort(-influence, axis=None)[:count]
            if count >= np.count_nonzero(influence > 1e-9 * influence.max()):
                break
            trials = [offers.copy() for _ in _BIASES[:3]]
            for trial, bias in zip(trials, _BIASES, strict=False):
                trial.flat[batch] = model.allowed(offers, bias).flat[batch]
            offers = min(trials, key=lambda x: float((self._weights * model.figures(x)).sum()))
            fixed.flat[batch] = True
            local = LocalSolver(self._program, offers, self._optimum, fixed)
            found, count = local.run(1e-4, lambda: self._deadline.passed, steps=15), 3 * count
        return model.allowed(found.offers)

    def _make_moves(self, offers: Floats) -> Floats:
        """Measure the moves from these offers, and make those that help. If none do, returns `offers`."""
        totals = self._program.evaluate(offers)
        index, amount, change = self._moves(offers, totals)
        # Two moves of one offer cannot be added. The diagonal stands for one move alone.
        different = ~np.eye(len(index), dtype=bool)
        barred = (index[:, None] == index) & different | np.tri(len(index), k=-1, dtype=bool)
        both = change[:, None] + change * different[:, :, None, None]
        misses, merit, predicted = 0, float(self._merit(totals)), None
        while len(index) and misses < _MISSES and not self._deadline.passed:
            if predicted is None:
                predicted = self._merit(totals + both)
            i, j = divmod(int(np.where(barred, np.inf, predicted).argmin()), len(index))
            if barred[i, j] or not predicted[i, j] < merit - 1e-10 * abs(merit):
                break
            trial = offers.copy()
            trial.flat[index[[i, j]]] = amount[[i, j]]
            self._incumbent.propose(trial, "grid")
            if (reached := float(self._merit(found := self._program.evaluate(trial)))) < merit:
                offers, totals, merit, predicted = trial, found, reached, None
                stale = np.isin(index, index[[i, j]])
                barred |= stale | stale[:, None]
            else:
                barred[i, j], misses = True, misses + 1
        return offers

    def _moves(self, offers: Floats, totals: Floats) -> tuple[Ints, Floats, Floats]:
        """For each move: its offer's index, its new amount, and what it changes in the totals."""
        model, indices, amounts, changes = self._model, [], [], []
        influence = self._influence(offers)
        size = min(_ROUND_WORK // model.work, _MOST_OFFERS, int(400 / self._program.n_groups**0.5))
        size = max(size, _FEWEST_OFFERS)
        order = np.argsort(-influence * (model.upper > 0), axis=None, kind="stable")
        order = order[: np.count_nonzero(model.upper)]
        if len(order) > size:  # the most influential, and a spread of the rest for fine adjustments
            last = max(int(np.count_nonzero(influence > 1e-7 * influence.max())), size)
            spread = np.geomspace(size // 2 + 1, min(last, len(order)), size // 2).astype(int) - 1
            order = order[np.union1d(np.arange(size // 2), spread)]
        trial = offers.copy()
        for direction in (1, -1):
            moved = model.allowed(offers + direction * model.step)
            for index in order[moved.flat[order] != offers.flat[order]]:
                if self._deadline.passed:
                    break
                trial.flat[index] = moved.flat[index]
                indices.append(index)
                amounts.append(moved.flat[index])
                changes.append(self._program.evaluate(trial) - totals)
                trial.flat[index] = offers.flat[index]
        return np.array(indices, dtype=int), np.array(amounts), np.reshape(changes, (-1, *totals.shape))

    def _influence(self, offers: Floats) -> Floats:
        weights = self._weights.copy()
        weights[SPEND] += 1e-6 * weights[SPEND].max() + 1e-100  # also of segments that have slack
        return self._model.influence(offers, weights) + 1e-300

    def _merit(self, totals: Floats) -> Floats:
        """The cost with an exact penalty. Among several groups, a lower mean spend breaks ties."""
        program = self._program
        merit: Floats = program.costs(totals).max(axis=-1) + self._penalty * program.violation(totals)
        return merit + (1e-6 * totals[..., SPEND, :].mean(axis=-1) if program.n_groups > 1 else 0.0)
