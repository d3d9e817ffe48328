"""What a backfill adds to its solves, and what a second worker gains."""

import csv
import os
import tempfile
from datetime import date, timedelta
from pathlib import Path

from benchmarks.instances import write_instance
from benchmarks.measure import BMP, Measured, measure, print_table, timed
from bmp_core.campaign.ingest import Ingester
from bmp_core.campaign.loading import load_campaign
from bmp_core.model.inputs import Inputs
from bmp_core.pipeline import solve_inputs
from bmp_core.warehouse.warehouse import Warehouse

FIRST = date(2025, 1, 1)
YEARS = "grid 10 3", "grid 10 5", "drift 4 3"
SOLVE_BOUND = "drift 5 3", 60  # and its days


def write_history(parent: Path, instance: str, days: list[date]) -> Path:
    """A campaign with one snapshot on each of these days, drawn with seeds 1, 2 and so on."""
    rows = [["as_of", "segment", "state", "action", "reward"]]
    for seed, day in enumerate(days, 1):
        folder = write_instance(parent, instance, seed)
        with (folder / "rewards.csv").open(encoding="utf-8") as file:
            rows += [[str(day), *row] for row in list(csv.reader(file))[1:]]
    with (folder / "rewards.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    with (folder / "campaign.toml").open("a", encoding="utf-8") as file:
        file.write("\n[solver]\nthreads = 1\n")
    return folder


def backfill(campaign: Path, days: int, warehouse: Path, workers: int) -> Measured:
    span = "--from", FIRST, "--to", FIRST + timedelta(days - 1)
    run = measure(BMP, "backfill", campaign, *span, "--warehouse", warehouse, "--workers", workers)
    live = Warehouse(warehouse).history(load_campaign(campaign).name).live
    # A solve that ran into its time limit would take as long on a busy core as on a free one.
    if run.status or len(live) < days or any(each.status != "optimal" for each in live.values()):
        raise SystemExit(f"The backfill of {campaign.name} did not prove every day.")
    return run


def year(parent: Path, instance: str) -> tuple[object, ...]:
    """With one worker, so that a second does not hide what the backfill adds."""
    snapshots = [FIRST + timedelta(weeks=week) for week in range(52)]
    folder = write_history(parent, instance, snapshots)
    campaign = load_campaign(folder)
    reader = Ingester(campaign)
    days = [reader.on(day) for day in snapshots]

    def solve(some: list[Inputs]) -> float:
        return timed(lambda: [solve_inputs(day, campaign.solver, campaign.analysis).gap for day in some])[1]

    solve(days[:1])  # loads the compiled code
    solves = solve(days)
    backfill(folder, 1, folder / "warm", 1)  # creates Prefect's database
    start = backfill(folder, 1, folder / "day", 1).seconds - solve(days[:1])
    run = backfill(folder, 365, folder / "year", 1)
    seconds = (f"{each:.1f} s" for each in (solves, start, run.seconds))
    return f"`{instance}`", *seconds, f"{(run.seconds - start) / solves:.2f}", "at most 1.5"


def second_worker(parent: Path, instance: str, days: int) -> tuple[object, ...]:
    folder = write_history(parent, instance, [FIRST + timedelta(day) for day in range(days)])
    one, two = (backfill(folder, days, folder / f"by-{n}", n).seconds for n in (1, 2))
    idle = backfill(folder, 1, folder / "by-1", 1).seconds  # a flow with nothing to do
    ratios = f"{one / two:.2f}", f"{(one - idle) / (two - idle):.2f}"
    return f"{days} of `{instance}`", f"{one:.1f} s", f"{two:.1f} s", *ratios, "at least 1.6"


def main() -> None:
    with tempfile.TemporaryDirectory() as parent:
        os.environ["PREFECT_HOME"] = str(Path(parent) / "prefect")
        os.environ.pop("PREFECT_API_URL", None)
        print_table(
            ("Snapshots", "52 solves", "Flow start", "365 days", "(days - start) / solves", "Target"),
            (year(Path(parent) / "year", instance) for instance in YEARS),
        )
        print_table(
            ("Days", "One worker", "Two workers", "Speed-up", "Without Prefect's start", "Target"),
            [second_worker(Path(parent), *SOLVE_BOUND)],
        )


if __name__ == "__main__":
    main()
