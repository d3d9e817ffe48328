"""`search` for chance moves: disturb a stretch of the journey, let policy iteration settle it, keep or undo.

The weights that policy iteration gives the segments drift toward the dearest, and a round is kept by
simulated annealing on a smooth maximum of the costs.
"""

import math
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from bmp_core.model.arrays import Floats, Ints
from bmp_core.solvers.board import Board
from bmp_core.solvers.kernels.chances import chances_of
from bmp_core.solvers.kernels.market import market_of
from bmp_core.solvers.kernels.reweighing import Crowd, Outlook, choose, scratch_for, spread
from bmp_core.solvers.plans import typical_step

_CHUNK = 2000  # states between two looks at the clock
P = dict(
    temp=0.1,
    eta=0.3,
    its=6,
    pf=0.7,
    lo=0.1,
    hi=1,
    wlo=0.1,
    noise=0.5,
    fs=3,
    soft=1.0,
    neg=1e-4,
    rounds=300,
    tol=0.03,
    full=2,
    im=0.3,
)


@dataclass(frozen=True, eq=False)
class _Snapshot:
    crowd: Crowd
    urgency: Floats
    costs: Floats

    def score(self, softness: float) -> float:
        worst = float(self.costs.max())
        return (
            worst + softness * math.log(np.exp((self.costs - worst) / softness).sum())
            if worst < math.inf
            else worst
        )


class PolicySearch:
    def __init__(self, board: Board, rng: np.random.Generator) -> None:
        terrain, mdp = board.terrain, board.terrain.problem.mdp
        self._board, self._rng = board, rng
        self._unit = typical_step(terrain, board.alone)
        self._chances, self._market = chances_of(terrain), market_of(terrain)
        self._scratch = scratch_for(self._chances, terrain.n_segments)
        to_go = np.column_stack([routes.cost for routes in board.alone])
        self._market.prices[np.isinf(mdp.transitions @ to_go)] = np.inf
        penalty = 100 * (float(to_go[np.isfinite(to_go)].max()) + self._unit)
        menus = np.column_stack([routes.policy for routes in board.alone])
        self._crowd = Crowd(
            menus, np.minimum(to_go, penalty), np.zeros(menus.shape), np.zeros(menus.shape, bool)
        )
        urgency = np.ones(terrain.n_segments)
        self._outlook = Outlook(urgency, -1, P["im"], 1e-9, 0.0, 1e-4 * self._unit, penalty)
        self._best: _Snapshot | None = None
        self._best_cost, self._quiet_until = math.inf, 0.0

    def run(self, patience: float) -> Iterator[None]:
        """Stops after `patience` coolings in a row that bring nothing."""
        self._spread(P["tol"])
        kept = yield from self._settle(self._chances.order, 20, self._unit)
        idle, rounds = 0, 20
        while idle < patience:
            before = self._board.cost
            for heat in np.geomspace(1, 0.05, rounds) * self._unit:
                self._restore(kept)
                stretch = self._stretch()
                yield from self._disturb(stretch)
                found = yield from self._settle(stretch, P["its"], heat * P["soft"])
                if (
                    found.score(heat * P["soft"])
                    <= kept.score(heat * P["soft"]) + P["temp"] * heat * self._rng.exponential()
                ):
                    kept = found
            self._report(now=True)
            idle = idle + 1 if self._board.cost == before else 0
            rounds = min(2 * rounds, P["rounds"])

    def _stretch(self) -> Ints:
        order = self._chances.order
        width = math.ceil(len(order) * min(1.0, math.exp(self._rng.uniform(math.log(P["wlo"]), 0.2))))
        first = int(np.clip(self._rng.integers(len(order)) - width // 2, 0, len(order) - width))
        return order[first : first + width]

    def _disturb(self, stretch: Ints) -> Iterator[None]:
        """Route a segment or two afresh, or let the rare visitors count for more."""
        rng, urgency = self._rng, self._outlook.urgency
        shaken = self._outlook._replace(urgency=urgency * rng.lognormal(0, P["noise"], len(urgency)))
        outlooks = [shaken._replace(floor=math.exp(rng.uniform(-5, 0)))]
        if rng.random() < P["pf"]:
            uprooted = rng.permutation(len(urgency))[: rng.integers(1, 3)]
            outlooks = [
                shaken._replace(
                    uprooted=int(k), imagined=math.exp(rng.uniform(math.log(P["lo"]), math.log(P["hi"])))
                )
                for k in uprooted
            ]
        for outlook in outlooks:
            for _ in range(P["fs"]):
                yield from self._sweep(stretch, outlook)
            self._spread(0.1)

    def _settle(self, stretch: Ints, sweeps: int, softness: float) -> Generator[None, None, _Snapshot]:
        """Policy iteration, first on the stretch and then everywhere. Return the best point that it passed."""
        best = None
        for left in range(sweeps, 0, -1):
            negligible = P["neg"] if left > 1 and self._board.plan else 0.0
            states = stretch if left > P["full"] else self._chances.order
            yield from self._sweep(states, self._outlook._replace(negligible=negligible))
            costs, urgency = self._spread(P["tol"]), self._outlook.urgency
            found = _Snapshot(Crowd._make(part.copy() for part in self._crowd), urgency, costs)
            if best is None or found.score(softness) < best.score(softness):
                best = found
            if costs.max() < min(self._best_cost, self._board.cost) * (1 - 1e-7):
                self._best, self._best_cost = found, float(costs.max())
            self._report()
            if np.isfinite(costs).all():
                ahead = (costs - costs.mean()) / math.sqrt(self._unit * max(costs.max(), self._unit))
                urgency = urgency * np.exp(np.clip(P["eta"] * ahead, -0.5, 0.5))
                self._outlook = self._outlook._replace(urgency=np.maximum(urgency / urgency.max(), 0.02))
        assert best is not None
        return best

    def _sweep(self, states: Ints, outlook: Outlook) -> Iterator[None]:
        for first in range(0, len(states), _CHUNK):
            choose(
                self._market,
                self._chances,
                self._crowd,
                self._scratch,
                states[first : first + _CHUNK],
                outlook,
            )
            yield

    def _spread(self, tolerance: float) -> Floats:
        costs = np.zeros(len(self._outlook.urgency))
        sweeps = int(np.clip(2e7 / self._crowd.menus.size, 30, 300))
        spread(self._market, self._chances, self._crowd, self._scratch, sweeps, tolerance, costs)
        return costs

    def _restore(self, snapshot: _Snapshot) -> None:
        self._crowd = Crowd._make(part.copy() for part in snapshot.crowd)
        self._outlook = self._outlook._replace(urgency=snapshot.urgency)

    def _report(self, *, now: bool = False) -> None:
        """The kernel's costs are estimates. Exact pricing is dear, so it gets a tenth of the time at most."""
        started = time.monotonic()
        if self._best and (now or started >= self._quiet_until):
            self._board.propose(self._best.crowd.menus.T, "search")
            self._best, self._best_cost = None, math.inf
            self._quiet_until = started + 10 * (time.monotonic() - started)
