"""`auto` beside the other methods, CBC beside HiGHS, and one known segment beside Storm."""

from collections.abc import Iterator

from benchmarks.instances import instance, load_problem
from benchmarks.measure import SHARED, print_table, timed
from benchmarks.storm import time_cheapest_cost
from bmp_core import SolverSettings, solve, verify
from bmp_core.model.problem import Problem
from bmp_core.model.solution import Solution
from bmp_core.solvers.warm_up import warm_up

LIMIT = 20
METHODS = [
    ("auto", "cbc"),
    ("conservative", "cbc"),
    ("milp", "cbc"),
    ("milp", "highs"),
    ("bigm", "cbc"),
    ("ccp", "cbc"),
]


def solved(problem: Problem, **settings: object) -> Solution:
    solution = solve(problem, SolverSettings.model_validate(settings))
    assert solution.schedule is None or verify(problem, solution).passed
    return solution


def cell(solution: Solution) -> str:
    cost = "none" if solution.schedule is None else f"{solution.cost:.2f}"
    return f"{f'**{cost}**' if solution.status == 'optimal' else cost} in {solution.seconds:.2f} s"


def methods() -> Iterator[list[str]]:
    for name in ("grid 10 3", "grid 10 5", "funnel 5 3", "drift 4 3"):
        problem = instance(name)
        solutions = [
            solved(problem, method=method, engine=engine, time_limit=LIMIT) for method, engine in METHODS
        ]
        yield [f"`{name}`", *map(cell, solutions)]


def races() -> Iterator[tuple[str, str, str, str]]:
    if (SHARED / "cases/austin").is_dir():
        austin = load_problem(SHARED / "cases/austin")
        ours, theirs = solved(austin), solved(austin, method="bigm", time_limit=LIMIT)
        ratio = f"{theirs.seconds / ours.seconds:.0f}" if theirs.status == "optimal" else "it did not finish"
        yield "`austin`, against `bigm` on CBC", cell(ours), cell(theirs), ratio
    problem = instance("drift 316 1")
    solution, seconds = timed(lambda: solve(problem))
    cost, storm_seconds = time_cheapest_cost(problem)
    theirs_cell = f"{cost:.2f} in {storm_seconds:.2f} s"
    yield (
        "`drift 316 1`, against Storm's sound mode",
        cell(solution),
        theirs_cell,
        f"{storm_seconds / seconds:.1f}",
    )


def main() -> None:
    warm_up()
    print_table(("Case", "`auto`", "The other", "Ratio of times"), races())
    print_table(
        ("Case", *(f"`{name}`" + f" on {engine}" * (name in ("milp", "bigm")) for name, engine in METHODS)),
        methods(),
    )


if __name__ == "__main__":
    main()
