"""`bmp export` on millions of customers: `python -m benchmarks.export`."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import duckdb

from benchmarks.measure import BMP, measure, print_table
from bmp_core.campaign.ingest import ingest
from bmp_core.campaign.loading import load_campaign
from bmp_core.pipeline import solve_inputs
from bmp_core.warehouse.warehouse import Warehouse

CASES = (("parquet", 1_000_000), ("parquet", 10_000_000), ("csv", 10_000_000))


def write_customers(path: Path, count: int, states: list[str]) -> None:
    """With names as long as UUIDs. In a process of its own, or a later child's peak would start at ours."""
    rows = f"SELECT md5(range::TEXT)::UUID::TEXT AS customer, {states}[1 + range % {len(states)}] AS state"
    copy = f"COPY ({rows} FROM range({count})) TO '{path}'"
    assert measure(sys.executable, "-c", "import duckdb, sys; duckdb.execute(sys.argv[1])", copy).status == 0


def measurements(folder: Path) -> Iterator[tuple[str, ...]]:
    campaign = load_campaign(Path(__file__).parents[1] / "data" / "discount")
    inputs, warehouse = ingest(campaign), Warehouse(folder / "warehouse")
    result = solve_inputs(inputs, campaign.solver, campaign.analysis)
    warehouse.publish(inputs, result)
    states = sorted({offer.state for offer in result.offers})
    for kind, count in CASES:
        source, output = folder / f"customers.{kind}", folder / f"offers.{kind}"
        write_customers(source, count, states)
        options = ("--output", output, "--holdout", 0.1, "--warehouse", warehouse.folder)
        done = measure(BMP, "export", campaign.name, source, *options)
        assert done.status == 0
        ((rows,),) = duckdb.execute(f"SELECT count(*) FROM '{output}'").fetchall()
        target = "under 60 s and 2 GB" if count == 10_000_000 else ""
        yield f"{count:,}", kind, f"{rows:,}", f"{done.seconds:.1f} s", f"{done.gigabytes:.2f} GB", target


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        header = ("Customers", "Read and written as", "Rows written", "Time", "Peak memory", "Target")
        print_table(header, measurements(Path(folder)))


if __name__ == "__main__":
    main()
