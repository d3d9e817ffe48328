"""Compiles every kernel into the cache, so that no solve waits: `python -m bmp_core.solvers.warm_up`."""

import itertools

import numpy as np
from scipy import sparse

from bmp_core.base.deadline import Deadline
from bmp_core.mdp import value_iteration
from bmp_core.mdp.process import Mdp
from bmp_core.mdp.reachability import analyse_reach
from bmp_core.model.problem import Problem, Rules, Segments
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.logit.warm_up import warm_up_logit
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.stationary.bounds.conflicts import ConflictSearch
from bmp_core.solvers.stationary.bounds.deepening import deepen
from bmp_core.solvers.stationary.bounds.information.delayed import DelayedProgram
from bmp_core.solvers.stationary.bounds.information.layered import LayeredProgram
from bmp_core.solvers.stationary.bounds.information.layers import DistanceLayers
from bmp_core.solvers.stationary.bounds.information.members import GroupCosts
from bmp_core.solvers.stationary.bounds.lagrangian import LagrangianDual
from bmp_core.solvers.stationary.bounds.menu_search import MenuSearch
from bmp_core.solvers.stationary.bounds.presolve import presolve
from bmp_core.solvers.stationary.search.offers import OfferSearch
from bmp_core.solvers.stationary.search.paths import search_paths
from bmp_core.solvers.stationary.search.policies import PolicySearch


def warm_up() -> None:
    """Take the first steps of each search on a tiny problem."""
    value_iteration.warm_up()
    warm_up_logit()
    rng, certain, chance = np.random.default_rng(0), _incumbent(slip=0.0), _incumbent(slip=0.5)
    moves, presolving = certain.incentives.certain, presolve(chance)
    try:
        while True:
            next(presolving)
    except StopIteration as finished:
        presolved = finished.value
    assert moves and presolved
    layers = DistanceLayers.by_steps(presolved)
    group, delayed = GroupCosts(presolved, [0, 1], layers.actions), DelayedProgram(layers)
    delayed.work(2, np.inf)
    for search in (
        deepen(certain, ConflictSearch(certain, moves)),
        search_paths(certain, moves, rng, 1),
        LayeredProgram(layers).solve(group, np.full(2, 0.5)),
        delayed.solve(group, np.full(2, 0.5)),
        LagrangianDual(chance, presolved).maximise(),
        deepen(_incumbent(slip=0.5), MenuSearch(chance, presolved)),
        OfferSearch(chance, rng).run(1),
        PolicySearch(chance, rng).run(1),
    ):
        list(itertools.islice(search, 10))


def _incumbent(slip: float) -> Incumbent:
    moves = sparse.csr_array([[0, 1 - slip, slip, 0], [0, slip, 1 - slip, 0], [0, 0, 0, 1.0], [0, 0, 0, 1.0]])
    target, first_pair = np.array([False, False, False, True]), np.array([0, 2, 3, 4, 4])
    mdp = Mdp(("a", "b", "c", "goal"), ("x", "y"), first_pair, np.array([0, 1, 0, 0]), moves, 0, target)
    segments = Segments(("1", "2"), np.array([[0.0, -1, 0, 0], [-1, 0, 0, 0]]))
    problem = Problem(mdp, segments, Rules(0.1), analyse_reach(mdp))
    incumbent = Incumbent(IncentiveCosts.of(problem), SolverSettings(), Deadline.after(3600))
    incumbent.bound_by_known_segments()
    return incumbent


if __name__ == "__main__":
    warm_up()
