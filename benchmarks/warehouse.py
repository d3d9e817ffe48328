"""Publishing, querying, copying and auditing as the history grows: `python -m benchmarks.warehouse`."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from statistics import median

import duckdb

from benchmarks.instances import write_instance
from benchmarks.measure import BMP, measure, print_table, timed
from bmp_core.campaign.ingest import ingest
from bmp_core.campaign.loading import load_campaign
from bmp_core.model.inputs import Inputs
from bmp_core.model.result import Result
from bmp_core.model.schedule import Schedule
from bmp_core.pipeline import solve_inputs
from bmp_core.verification.verify import verify
from bmp_core.warehouse.copy.copies import copy_views
from bmp_core.warehouse.warehouse import Warehouse

HISTORIES, REPEATS, BATCH = (100, 1_000), 3, 100
CURRENT = "SELECT * FROM current_offers"
TARGETS = {
    "One more publication": "under 2 s",
    "`current_offers`, from a new DuckDB connection": "under 1 s",
    "`current_offers`, by `bmp sql`, start-up included": "",
    "`offer_changes` of all days, from a new DuckDB connection": "",
    "Bringing a copy up to date after that publication": "",
    "`bmp audit`, start-up included": "",
}


def days(parent: Path) -> Iterator[tuple[Inputs, Result]]:
    """The worst case for the catalog: each day has other rewards and offers, and so files of its own."""
    campaign = load_campaign(write_instance(parent, "grid 10 3"))
    inputs = replace(ingest(campaign), campaign="grid")
    solved = solve_inputs(inputs, campaign.solver, campaign.analysis)
    assert isinstance(solved.schedule, Schedule)
    for day in range(10**6):
        inflation = 1 + day / 10_000
        segments = replace(inputs.segments, rewards=inputs.segments.rewards * inflation)
        problem = replace(solved.problem, segments=segments)
        schedule = Schedule(solved.schedule.amounts * inflation)
        solution = replace(solved.solution, schedule=schedule, cost=solved.solution.cost * inflation)
        result = Result(problem, solution, verify(problem, solution, simulate=False), solved.analysis)
        as_of = date(2020, 1, 1) + timedelta(day)
        yield replace(inputs, segments=segments, as_of=as_of, fingerprint=str(day)), result


def query(warehouse: Warehouse, text: str) -> None:
    with duckdb.connect(warehouse.folder / "catalog.duckdb", read_only=True) as connection:
        assert connection.execute(text).fetchall()


def seconds(warehouse: Warehouse, day: tuple[Inputs, Result]) -> list[float]:
    return [
        timed(lambda: warehouse.publish(*day))[1],
        timed(lambda: query(warehouse, CURRENT))[1],
        measure(BMP, "sql", CURRENT, "--warehouse", warehouse.folder).seconds,
        timed(lambda: query(warehouse, "SELECT count(*) FROM offer_changes"))[1],
        timed(lambda: copy_views(warehouse, f"{warehouse.folder}-copy"))[1],
        measure(BMP, "audit", "--warehouse", warehouse.folder).seconds,
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as parent:
        warehouse, coming, medians = Warehouse(Path(parent, "warehouse")), days(Path(parent)), []
        for length in HISTORIES:
            while (missing := length - len(warehouse.history("grid").live)) > 0:
                warehouse.publish_all(next(coming) for _ in range(min(missing, BATCH)))
            runs = [seconds(warehouse, next(coming)) for _ in range(REPEATS)]
            medians.append([median(column) for column in zip(*runs, strict=True)])
    print_table(
        ("Work", *(f"{length:,} days" for length in HISTORIES), "Growth (at most 10)", "Target"),
        (
            (work, f"{short:.2f} s", f"{long:.2f} s", f"{long / short:.1f}", target)
            for (work, target), short, long in zip(TARGETS.items(), *medians, strict=True)
        ),
    )


if __name__ == "__main__":
    main()
