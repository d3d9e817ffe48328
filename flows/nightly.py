"""One day's offers: ingest, build, solve, verify, publish."""

from datetime import date
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run

from bmp_core.pipeline import with_price_warnings
from bmp_core.report.summary import summarise
from flows import DEFAULT_WAREHOUSE
from flows.runtime.outlet import Outlet
from flows.runtime.record import campaign_run, leave_summary
from tasks.build import build
from tasks.ingest import ingest
from tasks.publish import publish
from tasks.solve import solve
from tasks.verify import verify


@flow(name="bmp-nightly", persist_result=False)
def nightly(
    campaign: Path, as_of: date | None = None, warehouse: Path = DEFAULT_WAREHOUSE, force: bool = False
) -> str:
    """Publish the offers of the scheduled day, however late the start, and return the summary."""
    with campaign_run(campaign) as source:
        settings, outlet = source.campaign, Outlet(source, warehouse, force)
        day = as_of or flow_run.scheduled_start_time.astimezone(settings.timezone).date()

        inputs = ingest(source.reader, day)
        if not outlet.needs(day):
            return leave_summary(outlet.with_copy(outlet.whereabouts(day)))
        problem = build(inputs)
        solution = outlet.steadied(day, problem, solve(problem, settings.solver))
        result = verify(problem, solution, settings.analysis, inputs.evidence)
        inputs = with_price_warnings(inputs, result)
        [run] = publish(outlet.warehouse, [(inputs, result)], force, outlet.review)

        summary = f"{summarise(outlet.passed(inputs), result)}\n\n{outlet.whereabouts(day, run)}"
        return leave_summary(outlet.with_copy(summary))
