"""What every method must keep to on awkward problems, for the tests and for the longer run of them."""

from bmp_core.base.errors import InputError
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.dispatch import solve
from tests.support.awkward import awkward_problem, with_own_starts
from tests.support.solving import assert_no_false_claim, assert_proven, verified

CHECKED = [
    *((method, engine) for method in ("auto", "milp", "bigm") for engine in ("cbc", "highs")),
    *((method, "cbc") for method in ("search", "conservative", "ccp", "dominant")),
    ("dominant", "highs"),
]
EXACT = ("auto", "milp", "bigm")


def mixed_problem(seed):
    problem = awkward_problem(seed)
    return with_own_starts(problem, seed) if seed % 10 == 0 else problem


def is_open(problem):
    """Whether the first bounds leave anything to prove."""
    first = solve(problem, SolverSettings(method="conservative", time_limit=1e3))
    return first.status in ("feasible", "unknown")


def judge(problem, optimum, method, engine):
    """The status, once the verifier has passed the offers and the claims are known to be true."""
    try:
        solution = verified(problem, method, engine=engine, threads=1, ccp={"starts": 1, "max_iterations": 5})
    except InputError:
        assert method == "dominant"
        return "refused"
    assert_no_false_claim(solution, optimum)
    if method in EXACT:
        assert_proven(solution, optimum)
    return solution.status.value
