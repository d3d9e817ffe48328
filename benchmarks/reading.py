"""Reading a campaign: the largest table, and growth at ten times the size.

Every step has a process of its own, so that no peak of memory is inherited from another.
"""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.measure import Measured, measure, print_table, timed

CASES = (("basket 13 12", "basket 16 12", "10 s, 2 GB, linear"), ("grid 100 5", "grid 316 5", "linear"))


class Reading(NamedTuple):
    rewards: int
    cpu_seconds: float  # of all threads; unlike the clock's, they do not grow with other work on the machine
    seconds: float
    gigabytes: float

    def cells(self) -> tuple[str, ...]:
        return f"{self.rewards:,}", f"{self.cpu_seconds:.2f}", f"{self.seconds:.2f}", f"{self.gigabytes:.2f}"


def write(name: str, parent: str) -> None:
    from benchmarks.instances import write_instance

    print(write_instance(Path(parent), name))


def read(folder: str) -> None:
    from bmp_core.campaign.examples import EXAMPLES
    from bmp_core.campaign.ingest import ingest
    from bmp_core.campaign.loading import load_campaign

    ingest(load_campaign(EXAMPLES / "discount"))  # so that no import is timed
    started = time.process_time()
    inputs, seconds = timed(lambda: ingest(load_campaign(folder)))
    print(json.dumps([inputs.segments.rewards.size, time.process_time() - started, seconds]))


def step(*arguments: str) -> Measured:
    done = measure(sys.executable, "-m", "benchmarks.reading", *arguments)
    if done.status:
        sys.exit(done.status)
    return done


def best_of_three(name: str) -> Reading:
    with tempfile.TemporaryDirectory() as parent:
        folder = step("write", name, parent).output.strip()
        runs = [step("read", folder) for _ in range(3)]
    return min(Reading(*json.loads(run.output), run.gigabytes) for run in runs)


def rows() -> Iterator[tuple[str, ...]]:
    idle = best_of_three("grid 2 1").gigabytes
    for small_name, large_name, target in CASES:
        small, large = best_of_three(small_name), best_of_three(large_name)
        memory = (large.gigabytes - idle) / (small.gigabytes - idle)
        ratios = large.rewards / small.rewards, large.cpu_seconds / small.cpu_seconds, memory
        growth = " / ".join(f"{ratio:.1f}" for ratio in ratios)
        yield small_name, *small.cells(), "", ""
        yield large_name, *large.cells(), growth, target


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", name, parent]:
            write(name, parent)
        case ["read", folder]:
            read(folder)
        case _:
            print_table(
                ("Case", "Rewards", "CPU s", "Clock s", "Peak GB", "Growth: rows / CPU / memory", "Target"),
                rows(),
            )
