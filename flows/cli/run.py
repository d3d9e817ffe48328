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
    from flows.runtime.configured import server_is_configured
    from flows.runtime.outlet import Outlet
    from flows.runtime.source import opened

    with opened(path) as source:
        day = as_of or source.today()
        # Bad input and a bad warehouse are refused here, before Prefect's slow start.
        outlet = Outlet(source, warehouse.absolute(), force)
        source.reader.fingerprint(day)
        if outlet.is_done(day):
            if not server_is_configured():  # which would want a record of the run
                print(outlet.whereabouts(day))
                return
        else:
            source.reader.on(day)
        source.warn_of_future(day)

        from flows.runtime.session import prefect_session

        with prefect_session(owns_process=True):
            from flows.nightly import nightly

            summary = nightly(source.campaign.path, day, warehouse.absolute(), force)
    print(summary)
