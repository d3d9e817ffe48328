"""`bmp init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write; no file is overwritten.")],
    example: Annotated[
        str, typer.Option(metavar="NAME", help="discount, city, cracker, orders, responses or events.")
    ] = "discount",
) -> None:
    """Write a working campaign, with its prefect.yaml."""
    from bmp_core.campaign.examples import draft_of, write_example
    from bmp_core.campaign.loading import load_campaign
    from flows.deployment import write_prefect_yaml

    with draft_of(folder) as draft:
        write_example(example, draft)
        write_prefect_yaml(draft, load_campaign(draft))
        written = sorted(path.name for path in draft.iterdir())
    place = shlex.quote(str(folder))
    print(f"Wrote the campaign '{example}' to {place}: {', '.join(written)}")
    print(f"\n  bmp solve {place}    shows its offers\n  bmp run {place}      publishes them")
