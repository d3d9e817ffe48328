"""Order lines and events, from raw files to published offers, at ten million rows and at a tenth of that."""

import argparse
import os
import tempfile
from collections.abc import Iterator
from multiprocessing import get_context
from pathlib import Path

from pyarrow import csv

from benchmarks.measure import BMP, measure, print_table
from benchmarks.truth import DAY, EVENTS, ORDERS, write
from bmp_core.campaign.synthetic.shop import Shop
from bmp_core.campaign.synthetic.site import Site

ORDERS_EACH, VISITS_EACH = 20, 5
LINES_AN_ORDER, EVENTS_A_VISIT = 1.03, 3.48


def make(folder: Path, kind: str, rows: int, as_csv: bool) -> int:
    """Returns the number of rows, which is at least that asked for."""
    if kind == "orders":
        customers = round(1.002 * rows / ORDERS_EACH / LINES_AN_ORDER)
        settings, tables = ORDERS, {kind: Shop(stores=200).lines(customers, ORDERS_EACH)}
    else:
        log = Site().log(round(1.005 * rows / VISITS_EACH / EVENTS_A_VISIT), VISITS_EACH)
        settings, tables = EVENTS, dict(zip(("events", "shown"), log, strict=True))
    if as_csv:
        write(folder, settings.replace(".parquet", ".csv"))
        for name, table in tables.items():
            csv.write_csv(table, folder / f"{name}.csv")
    else:
        write(folder, settings, **tables)
    return len(tables[kind])


def runs(root: Path, kinds: list[str], most: int, as_csv: bool) -> Iterator[tuple[object, ...]]:
    for kind in kinds:
        for size in (most // 10, most):
            folder = root / f"{kind}-{size}"
            with get_context("spawn").Pool(1) as pool:  # so that the command does not inherit its memory
                rows = pool.apply(make, (folder, kind, size, as_csv))
            before = sum(os.times()[2:4])
            run = measure(BMP, "run", folder, "--as-of", DAY, "--warehouse", folder / "warehouse")
            assert run.status == 0, run.output
            busy = sum(os.times()[2:4]) - before
            yield kind, f"{rows:,}", f"{run.seconds:.0f}", f"{busy:.0f}", f"{run.gigabytes:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=["orders", "events"])
    parser.add_argument("--rows", type=int, default=10**7)
    parser.add_argument("--parquet", action="store_true", help="in place of CSV")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        header = ("Data", "Rows", "Seconds", "Of the processors", "GB")
        print_table(header, runs(Path(folder), options.kinds, options.rows, not options.parquet))


if __name__ == "__main__":
    main()
