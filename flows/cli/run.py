"""`bmp run`."""

from typing import Annotated

import typer

from flows import DEFAULT_WAREHOUSE
from flows.cli.options import AsOf, CampaignPath, WarehousePath


def run(
    path: CampaignPath,
    as_of: AsOf = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    force: Annotated[bool, typer.Option("--force", help="Solve again, even if nothing has changed.")] = False,
) -> None:
    """Publish a day's offers: ingest, build, solve, verify, publish."""
    from bmp_core.warehouse.warehouse import Warehouse
    from flows.runtime.source import opened

    with opened(path) as source:
        day = as_of or source.today()
        # Bad input and a bad warehouse are refused here, before Prefect's slow start.
        source.reader.on(day)
        Warehouse(warehouse).history(source.campaign.name)
        source.warn_of_future(day)

        from flows.runtime.session import prefect_session

        with prefect_session(owns_process=True):
            from flows.nightly import nightly

            summary = nightly(source.campaign.path, day, warehouse.absolute(), force)
    print(summary)
