"""Each of the paper's formulas that had to be corrected has a case here that it would get wrong."""

import pytest

from benchmarks.instances import instance
from bmp_core.base.deadline import Deadline
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.paper import bigm
from bmp_core.solvers.paper.bigm import solve_bigm
from tests.support.claims import mixed_problem
from tests.support.exact import exact_optimum
from tests.support.problems import make_problem
from tests.support.solving import assert_brackets, assert_proven, shared_problem, verified


@pytest.mark.parametrize(
    "case",
    ["rare-exit", "costly-corner", "free-loop", "cheap-but-leaky", "already-willing", "rounding", "over-cap"],
)
def test_the_cases_that_the_printed_model_gets_wrong(case):
    problem = shared_problem(case)
    solution = verified(problem, "bigm")
    assert solution.method == "bigm"
    assert_proven(solution, exact_optimum(problem))


def test_an_offer_may_have_to_exceed_every_asking_price():
    """Each segment can take one action only, and envies the one before it."""
    moves = {
        ("s", "wait"): ("s", [0, 0, 0]),
        ("s", "x"): ("tx", [-4, 0, -5]),
        ("s", "y"): ("ty", [-9, -4, 0]),
        ("s", "z"): ("tz", [-13, -9, -4]),
    }
    for segment, state in enumerate(("tx", "ty", "tz")):
        moves[state, "wait"] = (state, [0, 0, 0])
        moves[state, "buy"] = ("won", [1 if k == segment else -99 for k in range(3)])
    problem = make_problem(moves, cap={(state, "buy"): 0 for state in ("tx", "ty", "tz")})
    assert exact_optimum(problem) == pytest.approx(12.3)
    assert_proven(verified(problem, "bigm"), 12.3)


def test_guessed_constants_prove_nothing():
    """Cycles of rare moves leave no usable limit on the cost to go."""
    moves = {("s", "wait"): ("s", [0, 0]), ("t", "wait"): ("t", [0, 0])}
    for state, other, rewards in (("s", "t", [-1, -3]), ("t", "s", [-3, -1])):
        moves[state, "on"] = ({"won": 0.9999, other: 0.0001}, rewards)
        moves[state, "over"] = ({other: 0.9999, "won": 0.0001}, [-0.5, -0.5])
    problem = make_problem(moves)
    solution = solve_bigm(problem, SolverSettings(), Deadline.after(60), prove=lambda *_: None)
    assert solution.status == "feasible"
    assert solution.lower_bound == solution.known_segment_bound
    assert "proves nothing" in solution.message
    assert_brackets(solution, exact_optimum(problem))
    assert_proven(verified(problem, "bigm"), exact_optimum(problem))


def test_an_optimum_that_cbc_misses_with_certain_moves_is_found():
    """CBC ends at 7e11, and says that it is optimal."""
    assert_proven(verified(mixed_problem(415968), "bigm", threads=1), 6e11)


def test_with_no_time_it_does_not_pass_off_the_conservative_offers_as_its_own():
    solution = verified(instance("grid 4 3"), "bigm", time_limit=1e-6)
    assert (solution.status, solution.schedule) == ("unknown", None)


def test_a_model_that_would_not_fit_is_not_built(monkeypatch):
    monkeypatch.setattr(bigm, "_MOST_ENTRIES", 100)
    solution = verified(instance("grid 4 3"), "bigm")
    assert solution.status == "unknown"
    assert "too many to hold; use auto" in solution.message
