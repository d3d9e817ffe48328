"""`bmp fit`."""

from datetime import date
from typing import Annotated

import typer

from flows.cli.options import AsJson, parse_day


def fit(
    path: Annotated[
        str,
        typer.Argument(
            metavar="CAMPAIGN|PURCHASES",
            help="A campaign, or a table of customer, occasion, product, price, chosen.",
        ),
    ],
    segments: Annotated[
        int | None, typer.Option(metavar="K", help="How many to learn; chosen by BIC by default.")
    ] = None,
    members: Annotated[
        str | None, typer.Option(metavar="FILE", help="A table of customer, segment: the segments are given.")
    ] = None,
    no_loyalty: Annotated[
        bool, typer.Option("--no-loyalty", help="Leave out the term for the product bought last.")
    ] = False,
    covariates: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="The columns to use; every further numeric one by default."),
    ] = None,
    as_of: Annotated[
        date | None, typer.Option(parser=parse_day, metavar="DATE", help="Use nothing later than this day.")
    ] = None,
    starts: Annotated[
        int | None, typer.Option(metavar="N", help="Random starts of EM; 40 by default.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Of the starts; 0 by default.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="As tables.decimal.")] = None,
    date_order: Annotated[str | None, typer.Option(metavar="dmy|mdy", help="As tables.date_order.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="As tables.encoding.")] = None,
    as_json: AsJson = False,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=TITLE", help="What the purchases call a column; may be repeated."),
    ] = None,
) -> None:
    """Estimate segments and their weights in money from purchases, or from a campaign's own data."""
    from bmp_core.base.text import strict_json
    from bmp_core.campaign.fitting import FitOptions, fit_campaign, fit_purchases, is_campaign
    from bmp_core.report.fit import fit_record, summarise_fit

    options = FitOptions(
        fit={
            "segments": segments,
            "covariates": None
            if covariates is None
            else [name for name in covariates.split(",") if name.strip()],
            "loyalty": False if no_loyalty else None,
            "starts": starts,
            "seed": seed,
        },
        tables={"decimal": decimal, "date_order": date_order, "encoding": encoding},
        members=members,
        columns=column or (),
        as_of=as_of,
    )
    findings = (fit_campaign if is_campaign(path) else fit_purchases)(path, options)
    print(strict_json(fit_record(findings)) if as_json else summarise_fit(findings))
