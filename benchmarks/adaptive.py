"""Adaptive offers: how soon they are proven, what they save over `menu`, and whether the time limit holds."""

from collections.abc import Iterator

from benchmarks.instances import instance
from benchmarks.measure import print_table
from bmp_core.model.problem import Problem, Style
from bmp_core.model.schedule import Controller
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution, Status, relative_gap
from bmp_core.solvers.dispatch import solve
from bmp_core.verification.verify import verify

SEEDS = range(1, 6)
TARGETS = {  # the time limit, and the target
    "grid 30 6": (60, "proven in 60 s"),
    "basket 10 6": (60, "proven in 60 s"),
    "drift 10 3": (30, "within 5% in 30 s"),
    "funnel 25 4": (30, "within 5% in 30 s"),
}
COMPARED = [("grid 10 3", 0.1), ("grid 10 5", 0.1), ("grid 10 5", 2), ("grid 10 5", 4), ("basket 10 3", 0.01)]
COMPARED += [("funnel 5 3", 0.05), ("drift 4 3", 0.1)]
LARGE = [  # the case, the margin and the time limits
    ("grid 316 5", 0.1, (60, 1)),
    ("basket 14 12", 0.01, (60,)),
    ("drift 100 12", 0.1, (60, 1)),
    ("grid 30 12", 4, (10,)),
    ("drift 10 12", 3, (10,)),
]


def solved(problem: Problem, style: Style, seconds: float) -> Solution:
    problem = problem.with_style(style)
    solution = solve(problem, SolverSettings(time_limit=seconds))
    if violations := verify(problem, solution, simulate=False).violations:
        raise SystemExit("\n".join(violations))
    return solution


def targets() -> Iterator[list[object]]:
    for name, (seconds, target) in TARGETS.items():
        solutions = [solved(instance(name, seed), Style.ADAPTIVE, seconds) for seed in SEEDS]
        proven = sum(solution.status is Status.OPTIMAL for solution in solutions)
        above = max(solution.cost / solution.known_segment_bound - 1 for solution in solutions)
        slowest = max(solution.seconds for solution in solutions)
        yield [f"`{name}`", target, f"{proven} of {len(SEEDS)}", f"{max(above, 0):.3%}", f"{slowest:.2f}"]


def savings() -> Iterator[list[object]]:
    for name, margin in COMPARED:
        problem = instance(name).with_margin(margin)
        adaptive, menu = (solved(problem, style, 20) for style in (Style.ADAPTIVE, Style.MENU))
        costs = [f"{s.cost:.2f}" + " (unproven)" * (s.status is not Status.OPTIMAL) for s in (adaptive, menu)]
        saving = f"{relative_gap(menu.cost, adaptive.cost):.1%}"
        yield [f"`{name}`", margin, f"{adaptive.known_segment_bound:.2f}", *costs, saving]


def limits() -> Iterator[list[object]]:
    for name, margin, time_limits in LARGE:
        problem = instance(name).with_margin(margin)
        for seconds in time_limits:
            solution = solved(problem, Style.ADAPTIVE, seconds)
            controller = solution.schedule
            assert isinstance(controller, Controller)
            gap = f"{relative_gap(solution.cost, solution.lower_bound):.1%}"
            size = len(controller.candidates), f"{len(controller.row_set):,}"
            yield [
                f"`{name}`",
                margin,
                f"{problem.mdp.n_states:,}",
                seconds,
                f"{solution.seconds:.1f}",
                gap,
                *size,
            ]


if __name__ == "__main__":
    print_table(
        ["Case", "Target", "Seeds proven", "Most above the known-segment bound", "Most seconds"], targets()
    )
    print_table(["Case", "Margin", "Known-segment bound", "`adaptive`", "`menu`", "Saving"], savings())
    print_table(["Case", "Margin", "States", "Time limit", "Seconds", "Proven gap", "Sets", "Rows"], limits())
