"""The paper's two experiments beside ours, customers who plan, and how well the time limit holds.

Name some of `experiments`, `planners` and `limits` to run only those.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.instances import instance, load_problem
from benchmarks.measure import SHARED, print_table, timed
from bmp_core.base.deadline import Deadline
from bmp_core.model.problem import Problem
from bmp_core.model.settings import Method, SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.dispatch import solve
from bmp_core.solvers.margin import margin_cost
from bmp_core.verification.verify import verify

Rows = Iterator[list[object]]
FIGURES = ["Status", "Cost", "Bound", "Seconds"]
CCP_TARGET = 1.52  # the paper's ratio to the known-segment bound on Austin


def run(problem: Problem, method: Method, limit: float) -> tuple[Solution, list[object]]:
    solution, seconds = timed(lambda: solve(problem, SolverSettings(method=method, time_limit=limit)))
    if solution.schedule and (violations := verify(problem, solution, simulate=False).violations):
        raise SystemExit(f"{method} gave offers that the verifier rejects: {violations[0]}")
    cost = f"{solution.cost:.2f}" if solution.schedule else "none"
    return solution, [solution.status, cost, f"{solution.lower_bound:.2f}", f"{seconds:.2f}"]


def course(solution: Solution) -> str:
    if solution.method != Method.CCP or solution.schedule is None:
        return ""
    best = next(step for step in solution.iterations if step.cost == solution.cost)
    return (
        f"{solution.cost / solution.known_segment_bound:.2f} times the known-segment bound; "
        f"{len(solution.iterations)} iterations; best at {best.seconds:.1f} s"
    )


def experiments() -> Rows:
    for case in ("discount", "austin"):
        if not (folder := SHARED / "cases" / case).is_dir():
            yield [case, "skipped: the paper's data is not part of this repository"]
            continue
        problem = load_problem(folder)
        solve(problem, SolverSettings(method=Method.BIGM, time_limit=0.5))  # so that no row pays for imports
        for method, limit in ((Method.AUTO, 60), (Method.BIGM, 60), (Method.CCP, 240)):
            solution, figures = run(problem, method, limit)
            target = f" (target {CCP_TARGET})" if (case, method) == ("austin", Method.CCP) else ""
            yield [case, method, *figures, course(solution) + target]


def planners() -> Rows:
    sizes = ("basket 4 3", "funnel 3 2", "grid 5 3", "funnel 25 4", "grid 50 3", "drift 40 3")
    for name, horizon in zip(sizes, (2, 2, 2, 3, 3, 2), strict=True):
        problem = replace(instance(name), horizon=horizon)
        solution, figures = run(problem, Method.AUTO, 15)
        yield [name, problem.mdp.n_states, horizon, *figures, f"{solution.conservative_cost:.2f}"]


def limits() -> Rows:
    """Each must end within 10% plus 2 s of its limit, and the margin's cost must take under a second."""
    for name in ("drift 40 3", "basket 10 6", "drift 316 1"):
        problem = instance(name)
        for method in (Method.BIGM, Method.CCP, *([Method.DOMINANT] if name.endswith(" 1") else [])):
            yield [name, method, *run(problem, method, 5)[1][::3], "at most 7.5"]
        yield [
            name,
            "auto, horizon 2",
            *run(replace(problem, horizon=2), Method.AUTO, 5)[1][::3],
            "at most 7.5",
        ]
    solution = run(problem, Method.CONSERVATIVE, 60)[0]
    seconds = timed(lambda: margin_cost(problem, solution, Deadline.after(60)))[1]
    yield [name, "the margin's cost", "", f"{seconds:.2f}", "under 1"]


TABLES = {
    "experiments": (["Case", "Method", *FIGURES, "Course"], experiments),
    "planners": (["Case", "States", "Horizon", *FIGURES, "Conservative"], planners),
    "limits": (["Case", "Work", "Status", "Seconds", "Target"], limits),
}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        header, rows = TABLES[table]
        print_table(header, rows())
