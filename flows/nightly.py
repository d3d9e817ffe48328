"""One day's offers: ingest, build, solve, verify, publish."""

from datetime import date
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run

from bmp_core.campaign.guards import check_guards
from bmp_core.pipeline import with_price_warnings
from bmp_core.report.summary import summarise, whereabouts
from bmp_core.warehouse.warehouse import Warehouse
from flows import DEFAULT_WAREHOUSE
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
        settings, store = source.campaign, Warehouse(warehouse)
        day = as_of or flow_run.scheduled_start_time.astimezone(settings.timezone).date()

        inputs = ingest(source.reader, day)
        history = store.history(settings.name)
        if not force and not history.needs(day, inputs.fingerprint):
            return leave_summary(whereabouts(history, day, store.folder, new=False))
        problem = build(inputs)
        solution = solve(problem, settings.solver)
        result = verify(problem, solution, settings.analysis)
        check_guards(settings.guards, inputs, result.worst_case_cost, history.previous_cost(day))
        inputs = with_price_warnings(inputs, result)
        [run] = publish(store, [(inputs, result)], force)

        place = whereabouts(store.history(settings.name), day, store.folder, new=run is not None)
        return leave_summary(f"{summarise(inputs, result)}\n\n{place}")
