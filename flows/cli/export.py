"""`bmp export`."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from flows import DEFAULT_WAREHOUSE
from flows.cli.options import CampaignName, WarehousePath, parse_day


def export(
    name: CampaignName,
    customers: Annotated[
        str,
        typer.Argument(metavar="CUSTOMERS", help="A table of customer and state, and stage or candidates."),
    ],
    output: Annotated[Path, typer.Option(metavar="FILE", help="The .parquet or .csv file to write.")],
    as_of: Annotated[
        date | None, typer.Option(parser=parse_day, metavar="DATE", help="The day; the latest by default.")
    ] = None,
    holdout: Annotated[
        float,
        typer.Option(metavar="SHARE", help="The share of customers who get no offers, the same each day."),
    ] = 0.0,
    keep_unknown: Annotated[
        bool, typer.Option("--keep-unknown", help="List customers in unknown states, with no offer.")
    ] = False,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="As tables.encoding.")] = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
) -> None:
    """Write each customer's offers."""
    from bmp_core.base.text import printable, table
    from bmp_core.base.validation import changed
    from bmp_core.tables import TableSettings
    from bmp_core.warehouse.export.export import export_offers
    from bmp_core.warehouse.warehouse import Warehouse

    store, settings = Warehouse(warehouse), changed(TableSettings(), encoding=encoding)
    run = store.run(name, as_of)
    done = export_offers(
        store, run, customers, output, holdout=holdout, keep_unknown=keep_unknown, settings=settings
    )
    print(printable(f"{name}, {run.as_of}: wrote {done.rows:,} rows to {output}"))
    print(table([("Status", "Customers"), *((key, f"{count:,}") for key, count in done.customers.items())]))
