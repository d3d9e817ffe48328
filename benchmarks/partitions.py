"""One day's run over three years of daily snapshots in partitions, against that day alone."""

import json
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measure import BMP, measure, print_table

DAYS = [date(2023, 1, 1) + timedelta(offset) for offset in range(1096)]
DAY = DAYS[730]
STATES, SEGMENTS, REPEATS = 200, 1, 3  # so small that no solve hides the reading
PARTS = 4  # files a day
SETTINGS = f"""name = "chain"
[journey]
transitions = "transitions.csv"
start = "0"
targets = ["{STATES}"]
[customers]
rewards = "rewards"
"""


def write(folder: Path, days: list[date]) -> None:
    """A chain in which each step costs something, and each day something else."""
    folder.mkdir()
    (folder / "campaign.toml").write_text(SETTINGS)
    moves = "".join(f"{state},wait,{state}\n{state},go,{state + 1}\n" for state in range(STATES))
    (folder / "transitions.csv").write_text(f"state,action,next_state\n{moves}")
    segment, state, goes = np.indices((SEGMENTS, STATES, 2)).reshape(3, -1)
    for day in days:
        rewards = -np.random.default_rng(day.toordinal()).random(len(goes)).round(2) * goes
        columns = {
            "segment": segment,
            "state": state,
            "action": np.where(goes, "go", "wait"),
            "reward": rewards,
        }
        (partition := folder / f"rewards/as_of={day}").mkdir(parents=True)
        for part, rows in enumerate(pa.table(columns).to_batches(len(goes) // PARTS)):
            pq.write_table(pa.table(rows), partition / f"part-{part}.parquet")


def read(folder: str) -> None:
    """Print the seconds that the day takes to read, and the number of Parquet files that it opens."""
    from bmp_core import ingest, load_campaign

    opened = set()
    sys.addaudithook(lambda event, details: opened.add(str(details[0])) if event == "open" else None)
    seconds = []
    for _ in range(1 + REPEATS):
        started = time.perf_counter()
        ingest(load_campaign(folder), DAY)
        seconds.append(time.perf_counter() - started)
    print(json.dumps([min(seconds), sum(name.endswith(".parquet") for name in opened)]))


def rows(parent: Path) -> Iterator[tuple[str, ...]]:
    figures, costs = [], set()
    for name, days in (("That day alone", [DAY]), ("Three years", DAYS)):
        write(folder := parent / "campaign", days)
        runs = [measure(BMP, "solve", folder, "--as-of", DAY, "--json") for _ in range(REPEATS)]
        costs |= {json.loads(run.output)["worst_case_cost"] for run in runs}
        reading, files = json.loads(measure(sys.executable, "-m", "benchmarks.partitions", folder).output)
        figures.append((min(run.seconds for run in runs), reading))
        yield name, f"{len(days):,}", str(files), f"{figures[-1][0]:.2f}", f"{reading:.3f}"
        shutil.rmtree(folder)
    if len(costs) != 1:
        sys.exit(f"the costs differ: {costs}")
    yield "Ratio (target: a run within 2)", "", "", *(f"{b / a:.2f}" for a, b in zip(*figures, strict=True))


if __name__ == "__main__":
    if sys.argv[1:]:
        read(sys.argv[1])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            print_table(
                ("Snapshots", "Partitions", "Files opened", "`bmp solve` s", "Reading s"), rows(Path(scratch))
            )
