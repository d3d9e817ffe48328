"""How the stages around the solver grow at ten times the size, and how well the time limit is held."""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from benchmarks.instances import instance, write_instance
from benchmarks.measure import print_table, timed
from bmp_core import Result, SolverSettings, Warehouse, build, ingest, load_campaign, solve, verify
from bmp_core.solvers.warm_up import warm_up

Value = TypeVar("Value")

LIMITS = [
    ("drift 30 4", "auto", 1),
    ("drift 30 4", "milp", 5),
    ("grid 30 8", "milp", 5),
    ("grid 30 8", "bigm", 5),
    ("grid 30 8", "ccp", 5),
    ("grid 316 5", "auto", 1),
    ("grid 316 5", "auto", 5),
    ("drift 316 5", "auto", 1),
    ("drift 316 5", "auto", 20),
    ("basket 16 12", "auto", 1),
    ("basket 16 12", "milp", 5),
    ("winback 4 1000", "auto", 5),
    ("roads 30 1000", "auto", 5),
    ("winback 1000 3", "auto", 5),
]


def stages(folder: Path, name: str) -> dict[str, tuple[float, int]]:
    """Each stage's seconds, and the peak of the arrays and objects that it allocates."""
    figures = {}

    def stage(title: str, work: Callable[[], Value]) -> Value:
        tracemalloc.start()
        value = work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        figures[title] = min(timed(work)[1] for _ in range(2)), peak
        return value

    campaign = load_campaign(write_instance(folder, name))
    inputs = stage("reading", lambda: ingest(campaign))
    problem = stage("building", lambda: build(inputs))
    solution = solve(problem, SolverSettings(method="conservative"))
    result = Result(problem, solution, stage("verifying", lambda: verify(problem, solution)))
    stage("publishing", lambda: Warehouse(Path(tempfile.mkdtemp(dir=folder))).publish(inputs, result))
    return figures


def growth() -> Iterator[tuple[str, ...]]:
    for family in ("grid", "drift"):
        with tempfile.TemporaryDirectory() as folder:
            small, large = (stages(Path(folder), f"{family} {size} 5") for size in (100, 316))
        for title, (seconds, peak) in large.items():
            ratios = seconds / small[title][0], peak / small[title][1]
            yield f"`{family} 316 5`", title, f"{seconds:.2f}", *(f"{ratio:.1f}" for ratio in ratios)


def limits() -> Iterator[tuple[object, ...]]:
    problems = {}
    for name, method, limit in LIMITS:
        if name not in problems:
            problems = {name: instance(name)}
        solution = solve(problems[name], SolverSettings(method=method, time_limit=limit))
        yield (
            f"`{name}`",
            f"`{method}`",
            limit,
            f"{1.1 * limit + 2:.1f}",
            f"{solution.seconds:.1f}",
            solution.status,
        )


def main() -> None:
    warm_up()
    print_table(("Case", "Stage", "Seconds", "Time, to a tenth of the size", "Memory, likewise"), growth())
    print_table(("Case", "Method", "Limit", "Allowed", "Taken", "Status"), limits())


if __name__ == "__main__":
    main()
