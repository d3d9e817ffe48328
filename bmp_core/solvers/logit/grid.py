"""From an optimum with any amounts to good offers on the grid of `step`.

Rounding every offer at once can break a constraint or lose much. So the offers are rounded in batches, the
most influential first, and the rest make up for each batch (*diving*). A local search then moves one or two
offers by a step at a time. It measures each single move exactly, and adds up two to choose what to try.
"""

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.kernels.passes import SPEND
from bmp_core.solvers.logit.lagrangian import Optimum
from bmp_core.solvers.logit.local import LocalSearch

_BIASES = (0.5, 1.0, 0.0, 0.75, 0.25)
_MOST_OFFERS, _FEWEST_OFFERS, _TABLE_WORK = 120, 8, 200_000_000  # in one table of moves
_MOST_TABLES, _MISSES = 30, 6


class GridSearch:
    def __init__(self, incumbent: Incumbent, optimum: Optimum, deadline: Deadline) -> None:
        self._incumbent, self._model, self._goal = incumbent, incumbent.model, incumbent.goal
        self._optimum, self._deadline = optimum, deadline
        self._weights = optimum.weights(self._goal)
        limit = abs(self._goal.limit) or 1.0
        self._penalty = max(2 * float(optimum.prices.sum()), 1e-3 * abs(optimum.cost) / limit)

    def run(self) -> None:
        rounded = [self._model.allowed(self._optimum.offers, bias) for bias in _BIASES]
        for offers in rounded:
            self._incumbent.propose(offers, "grid")
        self.improve(
            min([self._dive(), *rounded], key=lambda offers: float(self._merit(self._totals(offers))))
        )

    def improve(self, offers: Floats) -> None:
        """From offers on the grid. A broken constraint costs a penalty, which rises until it is mended."""
        for _ in range(_MOST_TABLES):
            moved = self._use_table(offers)
            if self._incumbent.settled or self._deadline.passed:
                return
            if moved is offers:
                if self._goal.violation(self._totals(offers)) == 0:
                    return
                self._penalty *= 10
            offers = moved

    def _dive(self) -> Floats:
        model, found = self._model, self._optimum
        lower, upper, count = np.zeros(model.shape), model.upper.copy(), 1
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
            lower.flat[batch] = upper.flat[batch] = offers.flat[batch]
            local = LocalSearch(model, self._goal, offers, self._optimum, (lower, upper))
            found, count = local.run(1e-4, lambda: self._deadline.passed, steps=15), 3 * count
        return model.allowed(found.offers)

    def _use_table(self, offers: Floats) -> Floats:
        """Measure the moves from these offers, and make those that help. If none do, returns `offers`."""
        totals = self._totals(offers)
        place, amount, change = self._table(offers, totals)
        # Two moves of one offer cannot be added. The diagonal stands for one move alone.
        barred = (place[:, None] == place) & ~np.eye(len(place), dtype=bool) | np.tri(
            len(place), k=-1, dtype=bool
        )
        both = change[:, None] + change * ~np.eye(len(place), dtype=bool)[:, :, None, None]
        misses, merit, hoped = 0, float(self._merit(totals)), None
        while len(place) and misses < _MISSES and not self._deadline.passed:
            if hoped is None:
                hoped = self._merit(totals + both)
            i, j = divmod(int(np.where(barred, np.inf, hoped).argmin()), len(place))
            if barred[i, j] or not hoped[i, j] < merit - 1e-10 * abs(merit):
                break
            trial = offers.copy()
            trial.flat[place[[i, j]]] = amount[[i, j]]
            self._incumbent.propose(trial, "grid")
            if (reached := float(self._merit(found := self._totals(trial)))) < merit:
                offers, totals, merit, hoped = trial, found, reached, None
                stale = np.isin(place, place[[i, j]])
                barred |= stale | stale[:, None]
            else:
                barred[i, j], misses = True, misses + 1
        return offers

    def _table(self, offers: Floats, totals: Floats) -> tuple[Ints, Floats, Floats]:
        """For each move: its offer's place, its new amount, and what it changes in the totals."""
        model, places, amounts, changes = self._model, [], [], []
        influence = self._influence(offers)
        size = min(_TABLE_WORK // model.work, _MOST_OFFERS, int(400 / self._goal.n_groups**0.5))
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
            for place in order[moved.flat[order] != offers.flat[order]]:
                if self._deadline.passed:
                    break
                trial.flat[place] = moved.flat[place]
                places.append(place)
                amounts.append(moved.flat[place])
                changes.append(self._totals(trial) - totals)
                trial.flat[place] = offers.flat[place]
        return (
            np.array(places, dtype=np.int64),
            np.array(amounts),
            np.array(changes).reshape(-1, *totals.shape),
        )

    def _influence(self, offers: Floats) -> Floats:
        self._model.figures(offers)
        weights = self._weights.copy()
        weights[SPEND] += 1e-6 * weights[SPEND].max() + 1e-100  # also of segments that have slack
        return self._model.derivatives(offers, weights)[1] + 1e-300

    def _totals(self, offers: Floats) -> Floats:
        return self._goal.totals(self._model.figures(offers))

    def _merit(self, totals: Floats) -> Floats:
        goal = self._goal
        merit: Floats = goal.costs(totals).max(axis=-1) + self._penalty * goal.violation(totals)
        return merit + (1e-6 * totals[..., SPEND, :].mean(axis=-1) if goal.n_groups > 1 else 0.0)
