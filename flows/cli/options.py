"""The arguments that several commands share."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer


def parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2026-01-31") from None


CampaignPath = Annotated[
    Path, typer.Argument(metavar="CAMPAIGN", help="A campaign's folder, or its campaign.toml.")
]
CampaignName = Annotated[str, typer.Argument(metavar="NAME", help="A published campaign's name.")]
AsOf = Annotated[
    date | None,
    typer.Option(
        parser=parse_day, metavar="DATE", help="The day; today in the campaign's time zone by default."
    ),
]
WarehousePath = Annotated[
    Path, typer.Option("--warehouse", envvar="BMP_WAREHOUSE", metavar="DIR", help="The warehouse's folder.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the summary.")]
