"""No method claims what it has not proven: on inputs that once went wrong, and on drawn ones like them."""

import itertools
import math
import resource
import sys
import threading
from dataclasses import replace
from functools import cache

import pytest

from benchmarks.instances import instance, load_problem
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.dispatch import solve
from tests.support.claims import CHECKED, is_open, judge, mixed_problem
from tests.support.command import bmp
from tests.support.exact import exact_optimum
from tests.support.problems import ROOT, make_problem
from tests.support.solving import assert_brackets, assert_no_false_claim, assert_proven, verified

CLAIMS = ROOT / "tests/fixtures/claims"
OPTIMA = {
    "false-infeasible-counts": 12.776081,
    "false-infeasible-cbc-slow": 48530.678805,
    "false-optimal-cbc": 29097.359219,
    "false-optimal-highs": 13.976748,
    "false-optimal-highs-never": 5.0746,
    "big-money-cap": 20000000.2,
    "slow-loop-reach": 0,
    "unreachable-state-changes-optimum": 0,
    "slow-leak-rejected": 5.1,
    "leave-out-rejected": 3.1,
    "noise-decides": 51.1,
}


@pytest.mark.parametrize(("method", "engine"), [("auto", "cbc"), ("milp", "cbc"), ("milp", "highs")])
@pytest.mark.parametrize("name", OPTIMA)
def test_the_right_value_is_proven(name, method, engine):
    assert_proven(verified(load_problem(CLAIMS / name), method, engine=engine, simulate=True), OPTIMA[name])


@pytest.mark.parametrize("limit", [0.2, 0.25, 0.3, 0.35, 0.45])
def test_cbc_running_out_of_time_is_not_infeasibility(limit):
    assert_no_false_claim(verified(load_problem(CLAIMS / "cbc-time-out"), "milp", time_limit=limit), 51.94)


@pytest.mark.parametrize("limit", [0.05, 1])
def test_leaving_out_in_too_little_time_is_not_infeasibility(limit):
    solution = verified(load_problem(CLAIMS / "leave-out-infeasible"), time_limit=limit, threads=1)
    assert solution.status != "infeasible"


def test_no_thread_works_on_after_the_answer():
    threads = set(threading.enumerate())
    solution = verified(load_problem(CLAIMS / "time-limit-100-segments"), time_limit=2)
    assert solution.status in ("feasible", "optimal")  # a quick machine proves it in the time
    assert set(threading.enumerate()) <= threads


def test_no_thread_works_on_after_the_time_limit():
    threads = set(threading.enumerate())
    assert verified(instance("roads 60 40"), time_limit=2).status == "feasible"
    assert set(threading.enumerate()) <= threads


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a limit on memory")
def test_running_out_of_memory_is_one_line_on_what_to_shrink():
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30,) * 2)

    ended = bmp("solve", CLAIMS / "memory-basket-20", preexec_fn=limit)
    (line,) = ended.stderr.splitlines()
    assert ended.returncode == 1
    assert "Out of memory" in line
    assert "fewer segments" in line


@cache
def open_cases():
    problems = filter(is_open, map(mixed_problem, itertools.count(10**6)))
    return [(problem, exact_optimum(problem)) for problem in itertools.islice(problems, 44)]


@pytest.mark.parametrize(("method", "engine"), CHECKED)
def test_every_method_and_engine_against_exact_fractions(method, engine):
    for problem, optimum in open_cases()[CHECKED.index((method, engine)) :: len(CHECKED)]:
        judge(problem, optimum, method, engine)


@pytest.mark.parametrize("seed", [2407, 2807, 100400, 101302])
def test_draws_that_the_long_run_found_hard(seed):
    problem = mixed_problem(seed)
    judge(problem, exact_optimum(problem), "bigm", "highs")


def test_a_method_that_finds_nothing_does_not_bracket_the_optimum():
    found = solve(instance("grid 3 2"), SolverSettings(method="conservative"))
    assert_brackets(found, found.cost)
    for wrong in (
        Solution("none", None, math.inf, 0.0),
        replace(found, lower_bound=0.0),
        replace(found, lower_bound=found.cost * 1.001),
        replace(found, cost=found.cost * 0.999),
    ):
        with pytest.raises(AssertionError):
            assert_brackets(wrong, found.cost)


def test_a_huge_reward_for_every_action_does_not_widen_the_margin():
    moves = {("s", "x"): ("won", [-1e12]), ("s", "y"): ("won", [-1e12])}
    assert_proven(verified(make_problem(moves, margin=1e-6)), 1e-6)
