"""A range of days, each from the data that was known on it. Workers solve and verify; the flow publishes."""

from datetime import date
from pathlib import Path
from typing import Annotated

from prefect import flow
from pydantic import Field

from flows import DEFAULT_WAREHOUSE
from flows.runtime.backfill_plan import days_between, plan
from flows.runtime.outlet import Outlet
from flows.runtime.pools import open_pool
from flows.runtime.publishing import Publisher
from flows.runtime.record import campaign_run, leave_summary
from flows.runtime.solving import Solving


@flow(name="bmp-backfill", persist_result=False)
def backfill(
    campaign: Path,
    first: date,
    last: date,
    warehouse: Path = DEFAULT_WAREHOUSE,
    force: bool = False,
    workers: Annotated[int, Field(ge=1)] | None = None,
    scheduler: str | None = None,
) -> str:
    """Publish each day from `first` to `last` that is missing or has changed, and return the summary."""
    with campaign_run(campaign) as source:
        outlet = Outlet(source, warehouse, force)
        work = plan(source.reader, outlet.history(), days_between(first, last), force)
        if work.wanted:
            publisher = Publisher(outlet, work)
            with open_pool(work.solves, workers, scheduler) as pool:
                for inputs, result in Solving(source, work, pool, meanwhile=publisher.flush_if_due):
                    publisher.add(inputs, result)
                publisher.flush()
        summary = work.summary(source.campaign.name, outlet.warehouse.folder, outlet.held_by_future(last))
        summary = outlet.with_copy(summary, work.failures())
        work.raise_failures(summary)
        return leave_summary(summary)
