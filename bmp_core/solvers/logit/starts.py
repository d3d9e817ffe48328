"""Offers to start a local search from.

With too little on offer a long journey converts nobody, and the search ends at no offers. So a fresh start
pays some of the segments to follow one cheap route, in every state.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bmp_core.base.arrays import Bools, Floats
from bmp_core.solvers.logit.baselines import wanted_pairs
from bmp_core.solvers.logit.model import LogitModel


class Starts:
    def __init__(self, model: LogitModel, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng

    def every_way(self, prices: Floats) -> Floats:
        """These prices for every pair that leads towards a target."""
        return self._everywhere(self._wanted * prices)

    def route(self, prices: Floats, margin: float) -> Floats:
        """Pay the price and the margin for the cheapest way to a target, found by value iteration."""
        model, n = self._model, self._model.n_states
        pay = np.minimum(prices + margin, model.caps)
        # What a cap leaves unpaid is a wait of e^(lack / noise) periods, and so much dearer than money.
        cost = pay + 3 * np.maximum(prices - pay, 0.0) + 1e-3 * model.noise
        values = np.zeros(n + 2)
        values[n] = 3 * model.periods * float(np.quantile(cost, 0.9))
        for _ in range(model.periods):
            worth = model.transitions @ values - cost
            best = np.maximum(np.maximum.reduceat(worth, model.first_pair[:-1]), 0.0)
            if (best <= values[:n] + 0.01 * model.noise).all():
                break
            values[:n] = best
        return self._everywhere(pay * (worth == model.state_max(worth)))

    def fresh(self) -> Floats:
        """For a random set of segments, along a random one of the cheap routes."""
        model, rng = self._model, self._rng
        chosen = rng.permutation(len(model.prices))[: rng.integers(len(model.prices)) + 1]
        asked = model.prices[chosen]
        highest, margin = asked.max(axis=0), rng.uniform(1, 4) * model.noise
        prices = highest - rng.random() * rng.integers(2) * (highest - asked.mean(axis=0))
        if rng.random() < 0.3:
            return self.every_way(prices + rng.uniform(-1, 1) * margin)
        detour = rng.choice([0.0, 0.3, 0.6]) * rng.standard_normal(len(prices))
        taken = self.route(prices * np.exp(detour), margin) > 0
        return np.where(taken, prices + margin, 0.0)

    def region(self, influence: Floats) -> Bools:
        """By pair: the states around one whose offers have some influence."""
        model, rng = self._model, self._rng
        odds = np.sqrt(np.bincount(model.pair_state, influence.sum(axis=(0, 1)))) + 1e-100
        centre = rng.choice(model.n_states, p=odds / odds.sum())
        nearest = csgraph.breadth_first_order(self._graph, centre, directed=False, return_predecessors=False)
        inside = np.zeros(model.n_states, dtype=bool)
        inside[nearest[: round((1 + model.n_states / 3) ** rng.random())]] = True
        return inside[model.pair_state]

    def _everywhere(self, amounts: Floats) -> Floats:
        return np.clip(amounts, 0.0, self._model.upper)

    @cached_property
    def _wanted(self) -> Bools:
        return wanted_pairs(self._model)

    @cached_property
    def _graph(self) -> sparse.csr_array:
        journey, n = self._model.journey, self._model.n_states
        edges = journey.edge_state.astype(np.int64), journey.first_edge.astype(np.int64)
        return sparse.csr_array((np.ones(len(edges[0])), *edges), shape=(n, n + 2))[:, :n]
