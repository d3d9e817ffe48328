"""What every method must keep to on awkward problems, for the tests and for the longer run of them."""

from bmp_core.base.deadline import Deadline
from bmp_core.base.errors import InputError
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.shared.common_start import from_common_start
from bmp_core.solvers.stationary.solve import solve_auto
from tests.support.awkward import awkward_problem, with_own_starts
from tests.support.solving import assert_no_false_claim, assert_proven, verified

CHECKED = [
    *((method, engine) for method in ("auto", "milp", "bigm") for engine in ("cbc", "highs")),
    *((method, "cbc") for method in ("search", "conservative", "ccp", "dominant")),
    ("dominant", "highs"),
]
_BRIEFLY = {"search": {"time_limit": 0.1}, "ccp": {"ccp": {"starts": 1, "max_iterations": 3}}}
EXACT = ("auto", "milp", "bigm")


def mixed_problem(seed):
    problem = awkward_problem(seed)
    return with_own_starts(problem, seed) if seed % 10 == 0 else problem


def is_open(problem):
    """Whether the first bounds leave anything to prove."""
    if not problem.reach.live[problem.cohorts.start].any():
        return False
    first = from_common_start(solve_auto)(problem, SolverSettings(method="conservative"), Deadline.after(1e3))
    return first.status in ("feasible", "unknown")


def judge(problem, optimum, method, engine):
    """The status, once the verifier has passed the offers and the claims are known to be true."""
    try:
        solution = verified(problem, method, engine=engine, threads=1, **_BRIEFLY.get(method, {}))
    except InputError:
        assert method == "dominant"
        return "refused"
    assert_no_false_claim(solution, optimum)
    if method in EXACT:
        assert_proven(solution, optimum)
    return solution.status.value
