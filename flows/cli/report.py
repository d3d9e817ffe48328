"""`bmp report`."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from flows import DEFAULT_WAREHOUSE
from flows.cli.options import CampaignName, WarehousePath, parse_day


def report(
    name: CampaignName,
    as_of: Annotated[
        date | None, typer.Option(parser=parse_day, metavar="DATE", help="The day; the latest by default.")
    ] = None,
    output: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path("report.html"),
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
) -> None:
    """Write a published run as one self-contained HTML page."""
    from bmp_core.base.text import printable
    from bmp_core.report.page import render_report
    from bmp_core.warehouse.output import check_output, whole_file
    from bmp_core.warehouse.warehouse import Warehouse

    store = Warehouse(warehouse)
    run = store.run(name, as_of)
    check_output(output, store.folder)
    page = render_report(store, run)
    with whole_file(output) as file:
        file.write(page.encode())
    print(printable(f"{name}, {run.as_of}: wrote {output}"))
