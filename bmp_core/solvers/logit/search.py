"""Iterated local search (Lourenco, Martin and Stuetzle, Handbook of Metaheuristics).

The problem is not concave: each choice of routes, and of the segments to serve, has an optimum of its own.
After a few standard starts, each round perturbs the best optimum so far, or starts afresh, and descends
roughly. Only an optimum that may beat the incumbent is finished: made precise and feasible, or put on the
grid.

With too little on offer a long journey converts nobody, and a descent ends at no offers. So a fresh start
pays some of the segments to follow one cheap route, in every state. Where the noise is small the objective is
nearly a staircase, so some rounds *anneal*: they follow an optimum down from a larger noise.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bmp_core.base.arrays import Bools, Floats
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.logit.augmented_lagrangian import LocalOptimum, LocalSolver
from bmp_core.solvers.logit.baselines import wanted_pairs
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.model import LogitModel
from bmp_core.solvers.logit.rounding import GridSearch

_ROUGH, _FINE = 1e-5, 1e-7  # tolerances
_PROGRESS = 2e-5  # the share of the cost that a round must gain to count as fruitful
_ROUND = 150  # passes
_COOLING = 2.0  # the noise falls by this factor in each stage of an annealing


class IteratedLocalSearch:
    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._model, self._program = incumbent, incumbent.model, incumbent.program
        self._rng = np.random.default_rng(incumbent.settings.seed)
        self._starts = _Starts(self._model, self._rng)
        self.best: LocalOptimum | None = None  # off the grid
        self._influence = np.ones(self._model.shape)
        self._finished: list[float] = []
        self._deadline = incumbent.deadline

    def standard_starts(self) -> Iterator[Floats]:
        model, starts = self._model, self._starts
        highest, mean = model.reward_gaps.max(axis=0), model.reward_gaps.mean(axis=0)
        yield starts.route(mean, 3 * model.noise)
        yield starts.route(highest, 2 * model.noise)
        yield starts.all_routes(mean)
        yield self._annealed(starts.all_routes(highest), self._hottest)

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
        cost, program = self._incumbent.cost, self._program
        doubt = _PROGRESS * min(program.n_groups, 4) if program.constrained else 0.0
        return cost * (1 - math.copysign(doubt, cost))

    @property
    def _hottest(self) -> float:
        """How many times the noise would make a typical reward gap no obstacle."""
        gaps = self._model.reward_gaps[self._model.reward_gaps > 0]
        return max(2.0, float(np.median(gaps)) / (3 * self._model.noise)) if len(gaps) else 2.0

    def _next_start(self) -> tuple[Floats, LocalOptimum | None]:
        """Afresh, by annealing, or from the best offers with a region replaced or shaken."""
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
            noisier = LocalSolver(self._program.noisier(times), offers)
            found = noisier.run(1e-3, self._stop, steps=25)
            if not (found.offers > 0.1 * self._model.noise).any():
                break  # so much noise leaves nothing worth offering
            offers = found.offers
        return offers

    def _attempt(self, offers: Floats, warm_start: LocalOptimum | None) -> None:
        local = LocalSolver(self._program, offers, warm_start)
        soon = self._deadline.share(0.7)  # what is found must still be finished
        found = local.run(_ROUGH, lambda: self._incumbent.settled or soon.passed, cutoff=self._cutoff)
        mixed = self._crossover(found)
        found = self._finish(local, found)
        if self.best is None or (found.cost, found.excess) < (self.best.cost, self.best.excess):
            self.best = found
            self._influence = self._model.influence(found.offers, self._program.weights(found.multipliers))
        if mixed is not None and not self._stop():
            local = LocalSolver(self._program, mixed, self.best)
            found = self._finish(local, local.run(_ROUGH, self._stop, cutoff=self._cutoff))
            self.best = min(self.best, found, key=lambda optimum: optimum.cost)

    def _crossover(self, found: LocalOptimum) -> Floats | None:
        """At fixed multipliers the audiences are separate problems, so each can take the better offers."""
        model, best = self._model, self.best
        if best is None or model.shape[0] == 1:
            return None
        difference = model.figures(found.offers) - model.figures(best.offers)
        change = (self._program.weights(best.multipliers) * difference).sum(axis=0)
        better = np.bincount(model.customers.audience, change, model.shape[0]) < -_ROUGH * abs(best.cost) / 10
        return np.where(better[:, None, None], found.offers, best.offers) if better.any() else None

    def _finish(self, local: LocalSolver, found: LocalOptimum) -> LocalOptimum:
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


class _Starts:
    """Offers to start a descent from. `gaps` are what it takes to make each pair the best in its state."""

    def __init__(self, model: LogitModel, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng

    def all_routes(self, gaps: Floats) -> Floats:
        """These amounts for every pair that leads towards a target."""
        return np.clip(self._wanted * gaps, 0.0, self._model.upper)

    def route(self, gaps: Floats, margin: float) -> Floats:
        """Pay the gap and the margin for the cheapest way to a target, found by value iteration."""
        model, n = self._model, self._model.n_states
        pay = np.minimum(gaps + margin, model.caps)
        # What a cap leaves unpaid is a wait of e^(lack / noise) periods, and so much dearer than money.
        cost = pay + 3 * np.maximum(gaps - pay, 0.0) + 1e-3 * model.noise
        values = np.zeros(n + 2)
        values[n] = 3 * model.periods * float(np.quantile(cost, 0.9))
        for _ in range(model.periods):
            worth = model.transitions @ values - cost
            best = np.maximum(np.maximum.reduceat(worth, model.first_pair[:-1]), 0.0)
            if (best <= values[:n] + 0.01 * model.noise).all():
                break
            values[:n] = best
        taken: Bools = worth == model.state_max(worth)
        return np.minimum(np.where(taken, pay, 0.0), model.upper)

    def fresh(self) -> Floats:
        """For a random set of segments, along a random one of the cheap routes."""
        model, rng = self._model, self._rng
        chosen = rng.permutation(len(model.reward_gaps))[: rng.integers(len(model.reward_gaps)) + 1]
        asked = model.reward_gaps[chosen]
        highest, margin = asked.max(axis=0), rng.uniform(1, 4) * model.noise
        gaps = highest - rng.random() * rng.integers(2) * (highest - asked.mean(axis=0))
        if rng.random() < 0.3:
            return self.all_routes(gaps + rng.uniform(-1, 1) * margin)
        detour = rng.choice([0.0, 0.3, 0.6]) * rng.standard_normal(len(gaps))
        taken = self.route(gaps * np.exp(detour), margin) > 0
        return np.where(taken, gaps + margin, 0.0)

    def region(self, influence: Floats) -> Bools:
        """By pair: the states around one whose offers have some influence."""
        model, rng = self._model, self._rng
        odds = np.sqrt(np.bincount(model.pair_state, influence.sum(axis=(0, 1)))) + 1e-100
        centre = rng.choice(model.n_states, p=odds / odds.sum())
        nearest = csgraph.breadth_first_order(self._graph, centre, directed=False, return_predecessors=False)
        inside = np.zeros(model.n_states, dtype=bool)
        inside[nearest[: round((1 + model.n_states / 3) ** rng.random())]] = True
        return inside[model.pair_state]

    @cached_property
    def _wanted(self) -> Bools:
        return wanted_pairs(self._model)

    @cached_property
    def _graph(self) -> sparse.csr_array:
        journey, n = self._model.journey, self._model.n_states
        edges = journey.edge_state.astype(np.int64), journey.first_edge.astype(np.int64)
        return sparse.csr_array((np.ones(len(edges[0])), *edges), shape=(n, n + 2))[:, :n]
