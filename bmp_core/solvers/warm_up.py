"""Compiles every kernel into Numba's cache, so that no solve has to: `python -m bmp_core.solvers.warm_up`."""

import itertools

import numpy as np
from scipy import sparse

from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import Mdp
from bmp_core.mdp.reachability import analyse_reach
from bmp_core.model.problem import Problem, Rules, Segments
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.shortest_paths import swept_policy
from bmp_core.solvers.stationary.bounds.conflicts import ConflictSearch
from bmp_core.solvers.stationary.bounds.convoy import InformationRelaxation
from bmp_core.solvers.stationary.bounds.deepening import deepen
from bmp_core.solvers.stationary.bounds.narrowing import MenuSearch
from bmp_core.solvers.stationary.bounds.shared_states import share_states
from bmp_core.solvers.stationary.search.paths import search_paths
from bmp_core.solvers.stationary.search.policies import PolicySearch


def warm_up() -> None:
    """Start each search on a tiny problem."""
    rng, certain, chance = np.random.default_rng(0), _incumbent(slip=0.0), _incumbent(slip=0.5)
    moves, shared = certain.incentives.certain, share_states(chance)
    assert moves and shared
    swept_policy(chance.incentives, chance.incentives.prices[0], chance.alone[0].policy, None)
    for search in (
        search_paths(_incumbent(slip=0.0), moves, rng, 1),
        deepen(certain, ConflictSearch(certain, moves)),
        deepen(chance, MenuSearch(chance, shared)),
        PolicySearch(_incumbent(slip=0.5), rng).run(1),
    ):
        list(itertools.islice(search, 1))
    list(InformationRelaxation(chance, shared).climb(chance.deadline))


def _incumbent(slip: float) -> Incumbent:
    moves = sparse.csr_array([[0, 1 - slip, slip], [0, slip, 1 - slip], [0, 0, 1.0]])
    target = np.array([False, False, True])
    mdp = Mdp(("a", "b", "goal"), ("x", "y"), np.array([0, 2, 3, 3]), np.array([0, 1, 0]), moves, 0, target)
    segments = Segments(("1", "2"), np.array([[0.0, -1, 0], [-1, 0, 0]]))
    problem = Problem(mdp, segments, Rules(0.1), analyse_reach(mdp))
    incumbent = Incumbent(IncentiveCosts.of(problem), SolverSettings(), Deadline.after(3600))
    incumbent.bound_by_known_segments()
    return incumbent


if __name__ == "__main__":
    warm_up()
