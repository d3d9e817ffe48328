"""`bmp sql`."""

import sys
from typing import Annotated, Literal

import typer

from flows import DEFAULT_WAREHOUSE
from flows.cli.options import WarehousePath


def sql(
    query: Annotated[str, typer.Argument(metavar="QUERY", help="One SELECT; `show tables` lists the views.")],
    output_format: Annotated[
        Literal["table", "csv", "json"], typer.Option("--format", help="How to print the rows.")
    ] = "table",
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
) -> None:
    """Query the warehouse with DuckDB, read-only."""
    from bmp_core.warehouse.printing import WRITERS
    from bmp_core.warehouse.query import ask
    from bmp_core.warehouse.warehouse import Warehouse

    with ask(Warehouse(warehouse), query) as answer:
        WRITERS[output_format](answer, sys.stdout)
