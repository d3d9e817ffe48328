"""How fast customers are simulated, and how verifying and analysing grow with the journey."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.instances import instance
from benchmarks.measure import Value, print_table
from bmp_core.analysis.analyse import analyse
from bmp_core.model.problem import Problem
from bmp_core.model.settings import AnalysisSettings, Method, SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.dispatch import solve
from bmp_core.verification.max_reachability import find_max_reach
from bmp_core.verification.product import build_product
from bmp_core.verification.replay import replay
from bmp_core.verification.simulation import MAX_STEPS, simulate_segment, walk
from bmp_core.verification.verify import verify

SIMULATED = ("grid 30 8", "funnel 25 4", "drift 30 4", "drift 100 5")
VERIFIED = (
    "basket 4 3",
    "drift 10 3",
    "grid 100 5",
    "grid 316 5",
    "drift 100 5",
    "drift 316 5",
    "basket 16 12",
)


def timed(work: Callable[[], Value]) -> tuple[Value, float]:
    """In CPU seconds: all of this runs on one core, and other work on the machine should not count."""
    started = time.process_time()
    value = work()
    return value, time.process_time() - started


def solved(name: str) -> tuple[Problem, Solution]:
    """The segments get sizes, so that the analysis includes its forecast."""
    problem = instance(name)
    segments = replace(problem.segments, sizes=np.full(len(problem.segments), 1000.0))
    problem = replace(problem, segments=segments)
    return problem, solve(problem, SolverSettings(method=Method.CONSERVATIVE, time_limit=600))


def simulation_row(name: str) -> tuple[object, ...]:
    problem, solution = solved(name)
    assert solution.schedule is not None
    journey = replay(build_product(problem, solution.schedule, find_max_reach(problem.mdp)), 0)
    customers = simulate_segment(journey)[0].customers
    steps = walk(
        journey.chain.graph, np.zeros(customers, int), MAX_STEPS, np.random.default_rng(0)
    ).uses.sum()
    seconds = min(timed(lambda: simulate_segment(journey))[1] for _ in range(5))
    return name, f"{steps:,}", f"{steps / seconds / 1e6:.0f}", "at least 10"


def verification_row(name: str) -> tuple[object, ...]:
    problem, solution = solved(name)
    verdict, verifying = timed(lambda: verify(problem, solution))
    assert verdict.passed, verdict.violations
    _, analysing = timed(lambda: analyse(problem, solution, verdict, AnalysisSettings()))
    tracemalloc.start()
    verify(problem, solution)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return name, f"{problem.mdp.n_states:,}", f"{verifying:.3f}", f"{peak / 1e6:.0f}", f"{analysing:.3f}"


def main() -> None:
    print_table(
        ("Instance", "Customer steps", "Million steps a CPU second, test included", "Target"),
        map(simulation_row, SIMULATED),
    )
    print_table(
        ("Instance", "States", "Verify, CPU s", "Its arrays, MB", "Analyse, CPU s"),
        map(verification_row, VERIFIED),
    )


if __name__ == "__main__":
    main()
