"""`bmp export`."""

from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows import DEFAULT_WAREHOUSE
from flows.cli.options import WarehousePath, parse_day

if TYPE_CHECKING:
    from bmp_core.campaign.settings import Campaign
    from bmp_core.warehouse.export.export import Exported, Request
    from bmp_core.warehouse.warehouse import Warehouse


def export(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="A published campaign's name; to explore before any run, its folder."
        ),
    ],
    customers: Annotated[
        str,
        typer.Argument(
            metavar="CUSTOMERS",
            help="A table of customer and state, and audience, period, stage or candidates.",
        ),
    ],
    output: Annotated[Path, typer.Option(metavar="FILE", help="The .parquet or .csv file to write.")],
    as_of: Annotated[
        date | None, typer.Option(parser=parse_day, metavar="DATE", help="The day; the latest by default.")
    ] = None,
    holdout: Annotated[
        float,
        typer.Option(metavar="SHARE", help="The share of customers who get no offers, the same each day."),
    ] = 0.0,
    explore: Annotated[
        float,
        typer.Option(
            metavar="SHARE", help="The share of customers who get random amounts, the same each day."
        ),
    ] = 0.0,
    keep_unknown: Annotated[
        bool,
        typer.Option("--keep-unknown", help="List customers of unknown states or audiences, with no offer."),
    ] = False,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="As tables.encoding.")] = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
) -> None:
    """Write each customer's offers."""
    from bmp_core.base.text import printable, table
    from bmp_core.base.validation import changed
    from bmp_core.tables import TableSettings
    from bmp_core.warehouse.export.export import Request, export_offers
    from bmp_core.warehouse.export.forecasts import read_conversion
    from bmp_core.warehouse.warehouse import Warehouse

    store, settings = Warehouse(warehouse), changed(TableSettings(), encoding=encoding)
    request = Request(customers, output, holdout, explore, keep_unknown, settings)
    conversion = forecast = None
    campaign = _campaign_in(Path(name)) if explore and not store.history(name).live else None
    if campaign and not store.history(campaign.name).live:
        title, done = _explore_first(store, campaign, as_of, request)
    else:
        run = store.run(campaign.name if campaign else name, as_of)
        title, done = f"{run.campaign}, {run.as_of}", export_offers(store, run, request)
        if holdout:
            conversion, forecast = read_conversion(store, run)
    print(printable(f"{title}: wrote {done.rows:,} rows to {output}"))
    print(table([("Status", "Customers"), *((key, f"{count:,}") for key, count in done.customers.items())]))
    if holdout:
        print(_detectable(done, conversion, forecast))


def _campaign_in(path: Path) -> "Campaign | None":
    from bmp_core.campaign.loading import load_campaign

    return load_campaign(path) if path.exists() else None


def _explore_first(
    store: "Warehouse", campaign: "Campaign", as_of: date | None, request: "Request"
) -> "tuple[str, Exported]":
    from bmp_core.campaign.assembly import journey_and_rules
    from bmp_core.warehouse.export.export import export_exploration

    day = as_of or datetime.now(campaign.timezone).date()
    done = export_exploration(store, campaign.name, day, *journey_and_rules(campaign, day), request)
    return f"{campaign.name}, {day}, with no run", done


def _detectable(done: "Exported", conversion: float | None, forecast: float | None) -> str:
    from bmp_core.analysis.sequential import detectable_lift
    from bmp_core.report.evidence import describe_detectable

    held_out, exploring = done.customers["holdout"], done.customers.get("explore", 0)
    treated = sum(done.customers.values()) - held_out - exploring
    if exploring and not done.customers["offer"]:
        treated, forecast = exploring, None
    lift = detectable_lift(0.5 if conversion is None else conversion, treated, held_out)
    return describe_detectable(lift, conversion, forecast)
