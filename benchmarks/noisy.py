"""The solver for logit customers against its targets: `python -m benchmarks.noisy [PART...]`.

The parts are `cases`, `panels`, `large` and `gradient`; all of them run by default.
"""

import json
import statistics
import sys
import tempfile
import timeit
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.instances import load_problem, write_instance
from benchmarks.measure import BMP, SHARED, measure, print_table
from bmp_core.campaign.ingest import ingest
from bmp_core.campaign.loading import load_campaign
from bmp_core.estimation.purchases.panels import panel_csv
from bmp_core.model.build import build
from bmp_core.model.problem import Problem
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.dispatch import solve
from bmp_core.solvers.logit.model import LogitModel
from bmp_core.solvers.logit.warm_up import warm_up_logit
from bmp_core.verification.logit.expectation import expectations
from bmp_core.verification.verify import verify

Row = tuple[object, ...]

# The best values of a plain NumPy prototype (L-BFGS-B from the worst-case offers), on the cases of seed 1.
REFERENCE = {
    ("grid 10 3", "profit"): 117.14,
    ("drift 10 3", "profit"): 67.12,
    ("funnel 25 4", "profit"): 89.28,
    ("basket 8 4", "profit"): 61.86,
    ("grid 30 8", "profit"): 376.42,
    ("drift 30 4", "profit"): 266.68,
    ("grid 6 3", "budget"): 0.344,
    ("funnel 10 4", "budget"): 0.417,
    ("grid 6 3", "assured"): 57.19,
    ("drift 6 3", "assured"): 79.87,
    ("austin-noisy", "assured"): 41.61,
}
SEEDS, CASE_SECONDS, LARGE_SECONDS = (0, 1, 2), 25, 80  # the seeds are the solver's
PANELS = ("Cracker", "Yogurt", "Catsup")
VARIED = ((False, False), (True, False), (False, True), (True, True))  # by period, and by audience


def write_noisy(parent: Path, name: str, kind: str) -> Path:
    """A case of `benchmarks.instances` with a noise of 1. Periods and amounts grow with its length."""
    family, size = name.split()[0], int(name.split()[1])
    length = size if family in ("basket", "funnel") else 2 * (size - 1)
    term = {
        "profit": f"value = {12 * length}",
        "budget": f"budget = {2 * length}",
        "assured": f"conversion = {0.9 * (0.98**size if family == 'funnel' else 1):.3f}",
    }[kind]
    file = write_instance(parent / kind, name) / "campaign.toml"
    text = file.read_text().replace('"rewards.csv"\n', '"rewards.csv"\nnoise = 1.0\n')
    periods = (3 if family == "drift" else 2) * length
    file.write_text(f'{text}\n[objective]\nkind = "{kind}"\nperiods = {periods}\n{term}\n')
    return file.parent


def verified(problem: Problem, **settings: float) -> Solution:
    solution = solve(problem, SolverSettings.model_validate(settings))
    verdict = verify(problem, solution, simulate=False)
    assert verdict.passed, verdict.violations
    return solution


def cases(folder: Path) -> None:
    def rows() -> Iterator[Row]:
        for (name, kind), reference in REFERENCE.items():
            campaign = write_noisy(folder, name, kind) if " " in name else SHARED / "cases" / name
            if not campaign.is_dir():
                continue
            problem = load_problem(campaign)
            found = [verified(problem, time_limit=CASE_SECONDS, seed=seed) for seed in SEEDS]
            values = sorted((solution.objective_value for solution in found), reverse=kind == "assured")
            figures = (reference, values[0], values[-1], found[0].objective_bound)
            yield f"`{name}`", kind, *(f"{x:.5g}" for x in figures), f"{max(s.seconds for s in found):.1f}"

    print_table(("Case", "Objective", "Prototype", "Worst seed", "Best seed", "Bound", "Most s"), rows())


def large(folder: Path) -> None:
    def row(name: str) -> Row:
        run = measure(
            BMP, "solve", write_noisy(folder, name, "profit"), "--time-limit", LARGE_SECONDS, "--json"
        )
        result = json.loads(run.output)
        figures = (result["objective_value"], result["objective_bound"], result["solve_seconds"], run.seconds)
        return f"`{name}`", *(f"{x:.1f}" for x in figures), f"{run.gigabytes:.2f}"

    print_table(
        ("Case", "Profit", "Bound", "Solve s", "All s", "GB"), map(row, ("basket 16 12", "grid 100 5"))
    )


def loyalty_problems(folder: Path, panel: str) -> Iterator[tuple[str, float, Problem]]:
    """Each brand, its shelf price, and the problem of three purchases in a row within six."""
    purchases = panel_csv(panel)
    (folder / "purchases.csv").write_text(purchases)
    header, *lines = (line.split(",") for line in purchases.splitlines())
    for brand in dict.fromkeys(line[header.index("product")] for line in lines):
        (folder / "campaign.toml").write_text(
            f'name = "panel"\n[journey]\nkind = "loyalty"\nproduct = "{brand}"\nstreak = 3\n'
            '[customers]\npurchases = "purchases.csv"\n[fit]\nsegments = 4\n'
            '[objective]\nkind = "profit"\nperiods = 6\nvalue = 1\n'
        )
        problem = build(inputs := ingest(load_campaign(folder)))
        price = float(problem.rules.stated_caps.max())  # no offer may pass the shelf price
        yield brand, price, replace(problem, objective=replace(inputs.objective, value=3 * price))


def gains(problem: Problem) -> tuple[list[float], float]:
    """Over no offers: the flat discount's, each kind of offers', and the bound's. Also the longest solve."""
    found = [
        verified(replace(problem, rules=replace(problem.rules, by_period=period, by_audience=audience)))
        for period, audience in VARIED
    ]
    flat = next(other.schedule for other in found[0].alternatives if other.name == "flat_discount")
    profits = [expectations(problem, flat).overall.profit, *(s.objective_value for s in found)]
    bare = expectations(problem).overall.profit
    return [x - bare for x in (*profits, found[-1].objective_bound)], max(s.seconds for s in found)


def panels(folder: Path) -> None:
    measured = {
        (panel, brand): (price, *gains(problem))
        for panel in PANELS
        for brand, price, problem in loyalty_problems(folder, panel)
    }
    mean = np.mean([np.array(gained) / price for price, gained, _ in measured.values()], axis=0)
    print_table(
        (
            "Profit gained",
            "Best flat discount",
            "By state",
            "And period",
            "And audience",
            "And both",
            "Bound",
        ),
        [
            ("Nabisco, in cents", *(f"{x:.2f}" for x in measured["Cracker", "nabisco"][1])),
            (f"Mean of {len(measured)} brands, in shelf prices", *(f"{x:.3f}" for x in mean)),
            ("As a multiple of the flat discount", *(f"{x:.2f}" for x in mean / mean[0])),
        ],
    )
    print(f"\nThe longest solve took {max(seconds for _, _, seconds in measured.values()):.1f} s.")


def plain_gradient(problem: Problem, offers: np.ndarray) -> np.ndarray:
    """Of the profit, in NumPy and SciPy, with all segments at once and one softmax for all periods."""
    mdp, noise, objective = problem.mdp, problem.segments.noise, problem.objective
    state, first, moves = mdp.pair_state, mdp.first_pair[:-1][np.diff(mdp.first_pair) > 0], mdp.transitions
    acting, arrivals = state[first], moves.T.tocsr()
    odds = np.exp((problem.segments.rewards + offers).T / noise)
    policy = odds / np.add.reduceat(odds, first)[np.searchsorted(acting, state)]
    mass, visits = problem.starts.toarray().T * problem.segments.shares, []
    for _ in range(objective.periods):
        visits.append(mass[state] * policy)
        mass = arrivals @ visits[-1]
    values, gradient = np.outer(mdp.is_target, np.full(len(noise), objective.value)), np.zeros(policy.shape)
    for taken in reversed(visits):
        worth = moves @ values - offers[:, None]
        values[acting] = np.add.reduceat(policy * worth, first)
        gradient += taken * ((worth - values[state]) / noise - 1)
    return gradient.sum(axis=1)


def gradient(folder: Path) -> None:
    problem = load_problem(write_noisy(folder, "drift 30 4", "profit"))
    offers = -problem.segments.rewards.mean(axis=0)  # customers wander everywhere, so no state is skipped
    weights = np.outer([problem.objective.value, -1, 1], problem.segments.shares)

    def seconds(work: object) -> float:
        return statistics.median(timeit.repeat(work, number=1, repeat=41))

    def row(threads: int) -> Row:
        model = LogitModel(problem, threads)
        x = offers[model.pairs].reshape(model.shape)

        def compiled() -> np.ndarray:
            model.figures(x)
            return model.derivatives(x, weights)[0].ravel()

        assert np.allclose(compiled(), plain_gradient(problem, offers)[model.pairs], rtol=1e-6, atol=1e-12)
        plain, ours = seconds(lambda: plain_gradient(problem, offers)), seconds(compiled)
        return threads, f"{1000 * plain:.1f}", f"{1000 * ours:.1f}", f"{plain / ours:.1f}"

    print_table(("Threads", "NumPy ms", "Kernels ms", "Ratio"), map(row, (1, 2)))


PARTS = {part.__name__: part for part in (cases, panels, large, gradient)}

if __name__ == "__main__":
    warm_up_logit()
    for part in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](Path(scratch))
