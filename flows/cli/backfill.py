"""`bmp backfill`."""

from datetime import date
from importlib.util import find_spec
from typing import Annotated

import typer

from bmp_core.base.errors import Fault, InputError
from flows import DEFAULT_WAREHOUSE
from flows.cli.options import CampaignPath, WarehousePath, parse_day


def backfill(
    path: CampaignPath,
    first: Annotated[date, typer.Option("--from", parser=parse_day, metavar="DATE", help="The first day.")],
    last: Annotated[date, typer.Option("--to", parser=parse_day, metavar="DATE", help="The last day.")],
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    force: Annotated[bool, typer.Option("--force", help="Solve every day again.")] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Local processes; one a core, up to 4, by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Solve on the Dask cluster of this scheduler.")
    ] = None,
) -> None:
    """Publish each day of a range that is missing or has changed."""
    from flows.runtime.backfill_plan import BackfillError, days_between, plan
    from flows.runtime.outlet import Outlet
    from flows.runtime.source import opened

    if scheduler and workers:
        raise InputError(Fault("--workers", "counts local processes, so it cannot go with --scheduler"))
    if scheduler and find_spec("prefect_dask") is None:
        raise InputError(Fault("--scheduler", "needs bmp's extra 'dask': pip install prefect-dask"))
    days = days_between(first, last)
    with opened(path) as source:
        # A range without one good day is refused here, before Prefect's slow start.
        agenda = plan(source.reader, Outlet(source, warehouse).history(), days, force)
        if len(agenda.failed) == len(days):
            agenda.raise_failures()
        source.warn_of_future(last)

        from flows.runtime.session import prefect_session

        with prefect_session(owns_process=True):
            from flows.backfill import backfill as flow

            try:
                print(
                    flow(source.campaign.path, first, last, warehouse.absolute(), force, workers, scheduler)
                )
            except BackfillError as error:
                print(error.summary, flush=True)
                raise
