"""Runs each of this package's kernels once, which compiles it."""

import numpy as np
from scipy import sparse

from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import Mdp
from bmp_core.mdp.reachability import analyse_reach
from bmp_core.model.objective import Objective, ObjectiveKind
from bmp_core.model.problem import Problem, Rules, Segments
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.logit.solve import solve_logit


def warm_up_logit() -> None:
    moves, target = sparse.csr_array([[0, 1.0], [1.0, 0]]), np.array([False, True])
    mdp = Mdp(("ask", "won"), ("buy", "wait"), np.array([0, 2, 2]), np.array([0, 1]), moves, 0, target)
    segments = Segments(("all",), np.array([[-1.0, 0.0]]), noise=np.ones(1))
    for periods in (1, 2):  # a single choice has a kernel of its own
        objective = Objective(ObjectiveKind.PROFIT, periods, value=10.0)
        problem = Problem(mdp, segments, Rules(0.1), analyse_reach(mdp), objective=objective)
        solve_logit(problem, SolverSettings(), Deadline.after(3600))
