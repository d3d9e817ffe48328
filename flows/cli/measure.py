"""`bmp measure`."""

from pathlib import Path
from typing import Annotated

import typer

from flows import DEFAULT_WAREHOUSE
from flows.cli.options import AsJson, WarehousePath


def measure(
    export: Annotated[
        str, typer.Argument(metavar="EXPORT", help="What `bmp export` wrote, or a glob of several nights.")
    ],
    outcomes: Annotated[
        str,
        typer.Argument(metavar="OUTCOMES", help="A table of customer and converted, and revenue or spend."),
    ],
    holdout: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The share that was meant to be held out.")
    ] = None,
    value: Annotated[
        float | None, typer.Option(metavar="AMOUNT", help="What a conversion is worth; the run's by default.")
    ] = None,
    responses: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a table for customers.responses.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="As tables.decimal.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="As tables.encoding.")] = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    as_json: AsJson = False,
) -> None:
    """Measure the lift of exported offers over their holdout, and store it."""
    from bmp_core.analysis.lift import measure_lift
    from bmp_core.base.faults import refusal
    from bmp_core.base.text import printable, strict_json
    from bmp_core.base.validation import changed
    from bmp_core.report.evidence import measurement_record, summarise_measurement
    from bmp_core.tables import TableSettings
    from bmp_core.warehouse.copy.copies import refresh_copies
    from bmp_core.warehouse.export.experiment import read_assignments, read_outcomes, write_responses
    from bmp_core.warehouse.export.files import check_file
    from bmp_core.warehouse.export.forecasts import read_forecasts
    from bmp_core.warehouse.export.groups import check_shares
    from bmp_core.warehouse.warehouse import Warehouse

    store, settings = Warehouse(warehouse), changed(TableSettings(), decimal=decimal, encoding=encoding)
    check_shares(holdout or 0.0)
    if value is not None and not 0 <= value < float("inf"):
        raise refusal("--value", f"{value:g} is not an amount of 0 or more")
    if responses:
        check_file(responses, store.folder, {"the export": export, "the table of outcomes": outcomes})
    forgotten = store.forgotten()
    assigned = read_assignments(export, settings, forgotten)
    observed = read_outcomes(outcomes, assigned.customers, settings, forgotten)

    if responses:
        written = write_responses(assigned, observed, responses)
        typer.echo(printable(f"Wrote {written:,} responses to {responses}"), err=True)
        if not assigned.has_both_arms and not as_json:
            print("No lift can be measured, since the export has no holdout.")
            return
    if not assigned.has_both_arms:
        raise refusal(
            export, "a lift needs customers both in the holdout and outside it; export with --holdout"
        )
    forecasts = read_forecasts(store, assigned)
    measurement = measure_lift(assigned, observed, forecasts, holdout=holdout, value=value)
    if forecasts.run_id:
        store.record_measurement(forecasts.run_id, measurement)
    if as_json:
        print(strict_json(measurement_record(measurement) | {"stored_with": forecasts.run_id}))
    else:
        lacking = f"Not stored, and with no forecast: {store.folder} does not have the export's run."
        stored = f"Stored with the run {forecasts.run_id}." if forecasts.run_id else lacking
        print(f"{summarise_measurement(measurement)}\n\n{printable(stored)}")
    if forecasts.run_id:
        refresh_copies(store)
