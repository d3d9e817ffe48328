"""Iterated local search (Lourenco, Martin and Stuetzle, Handbook of Metaheuristics).

The problem is not concave: each choice of routes, and of the segments to serve, has an optimum of its own.
After a few standard starts, each round disturbs the best optimum so far, or starts afresh, and descends
roughly. Only an optimum that may beat the incumbent is finished: polished, made to keep the constraints, and
put on the grid.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.logit.grid import GridSearch
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.lagrangian import Optimum
from bmp_core.solvers.logit.local import LocalSearch
from bmp_core.solvers.logit.starts import Starts

_ROUGH, _FINE = 1e-5, 1e-7  # tolerances
_PROGRESS = 2e-5  # the share of the cost that a round must gain to count as fruitful
_ROUND = 150  # passes
_COOLING = 2.0  # the noise falls by this factor in each stage of an annealing


class Search:
    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._model, self._goal = incumbent, incumbent.model, incumbent.goal
        self._rng = np.random.default_rng(incumbent.settings.seed)
        self._starts = Starts(self._model, self._rng)
        self.best: Optimum | None = None  # off the grid
        self._influence = np.ones(self._model.shape)
        self._finished: list[float] = []
        self._deadline = incumbent.deadline

    def standard_starts(self) -> Iterator[Floats]:
        model, starts = self._model, self._starts
        highest, mean = model.prices.max(axis=0), model.prices.mean(axis=0)
        yield starts.route(mean, 3 * model.noise)
        yield starts.route(highest, 2 * model.noise)
        yield starts.every_way(mean)
        yield self._annealed(starts.every_way(highest), self._hottest)

    def try_starts(self, starts: Iterable[Floats], deadline: Deadline) -> None:
        self._deadline = deadline
        waiting = iter(starts)
        while not self._stop() and (offers := next(waiting, None)) is not None:
            self._attempt(offers, None)

    def iterate(self, patience: int, deadline: Deadline) -> None:
        """Until this many rounds in a row have been fruitless. A long round counts as several."""
        self._deadline, fruitless = deadline, 0
        while fruitless < patience and not self._stop():
            before, passes = self._incumbent.rank, self._model.passes
            self._attempt(*self._next_start())
            after = self._incumbent.rank
            cheaper = before.cost - after.cost > _PROGRESS * abs(before.cost)
            gained = cheaper or after.violation < 0.9 * before.violation
            fruitless = 0 if gained else fruitless + max(1, (self._model.passes - passes) // _ROUND)

    def _stop(self) -> bool:
        return self._incumbent.settled or self._deadline.passed

    @property
    def _cutoff(self) -> float:
        """The cost that a rough optimum must beat. Under constraints it is known less well."""
        cost, doubt = self._incumbent.cost, _PROGRESS * self._goal.constrained * min(self._goal.n_groups, 4)
        return cost * (1 - math.copysign(doubt, cost))

    @property
    def _hottest(self) -> float:
        """How many times the noise would make a typical price no obstacle."""
        prices = self._model.prices[self._model.prices > 0]
        return max(2.0, float(np.median(prices)) / (3 * self._model.noise)) if len(prices) else 2.0

    def _next_start(self) -> tuple[Floats, Optimum | None]:
        rng, best, starts = self._rng, self.best, self._starts
        draw = rng.random()
        if best is None or draw < 0.15:
            return starts.fresh(), None
        if draw < 0.25:
            return self._annealed(starts.fresh(), self._hottest ** rng.uniform(0.4, 1.0)), None
        if draw < 0.35:
            return self._annealed(best.offers, 1.2 * self._hottest ** rng.random()), best
        region = starts.region(self._influence)
        if draw < 0.7:
            other = starts.fresh() if draw < 0.55 else np.maximum(starts.fresh(), best.offers)
            return np.where(region, other, best.offers), best
        size = rng.uniform(0.5, 3) * self._model.noise * (self._hottest / 2) ** rng.random()
        return best.offers + region * size * rng.standard_normal(len(region)), best

    def _annealed(self, offers: Floats, factor: float) -> Floats:
        """Follow an optimum from this many times the noise nearly down to the noise itself."""
        stages = min(math.ceil(math.log(factor, _COOLING)), 12)
        for times in np.geomspace(factor, 1.0, stages + 1)[:-1]:
            if self._stop():
                break
            noisier = LocalSearch(self._model.noisier(times), self._goal, offers)
            found = noisier.run(1e-3, self._stop, steps=25)
            if not (found.offers > 0.1 * self._model.noise).any():
                break  # so much noise leaves nothing worth offering
            offers = found.offers
        return offers

    def _attempt(self, offers: Floats, like: Optimum | None) -> None:
        local = LocalSearch(self._model, self._goal, offers, like)
        soon = self._deadline.share(0.7)  # what is found must still be finished
        found = local.run(_ROUGH, lambda: self._incumbent.settled or soon.passed, cutoff=self._cutoff)
        mixed = self._best_for_each_audience(found)
        found = self._finish(local, found)
        if self.best is None or (found.cost, found.excess) < (self.best.cost, self.best.excess):
            self.best = found
            self._model.figures(found.offers)
            self._influence = self._model.derivatives(found.offers, found.weights(self._goal))[1]
        if mixed is not None and not self._stop():
            local = LocalSearch(self._model, self._goal, mixed, self.best)
            found = self._finish(local, local.run(_ROUGH, self._stop, cutoff=self._cutoff))
            self.best = min(self.best, found, key=lambda optimum: optimum.cost)

    def _best_for_each_audience(self, found: Optimum) -> Floats | None:
        """At fixed multipliers the audiences are separate problems, so each can take the better offers."""
        model, best = self._model, self.best
        if best is None or model.shape[0] == 1:
            return None
        difference = model.figures(found.offers) - model.figures(best.offers)
        change = (best.weights(self._goal) * difference).sum(axis=0)
        better = np.bincount(model.customers.audience, change, model.shape[0]) < -_ROUGH * abs(best.cost) / 10
        return np.where(better[:, None, None], found.offers, best.offers) if better.any() else None

    def _finish(self, local: LocalSearch, found: Optimum) -> Optimum:
        incumbent, slack = self._incumbent, _ROUGH * abs(found.cost)
        if found.cost == math.inf:  # cut short or stuck, far from the constraints
            incumbent.propose(local.feasible_offers(self._stop), "search")
            return found
        # Rounding blurs differences that are small beside its own loss.
        loss = incumbent.cost - found.cost if self._model.step and incumbent.cost < math.inf else 0.0
        seen = any(-slack <= found.cost - cost <= max(slack, 0.2 * loss) for cost in self._finished)
        if seen or not found.cost < self._cutoff + slack:
            return found
        self._finished.append(found.cost)
        if self._model.step:
            GridSearch(incumbent, found, self._deadline).run()
            return found
        soon = self._deadline.share(0.5)
        found = local.run(_FINE, lambda: soon.passed, steps=100)
        self._finished.append(found.cost)
        offers = local.feasible_offers(lambda: incumbent.deadline.passed)
        incumbent.propose(offers, "search")
        return replace(found, offers=offers)
