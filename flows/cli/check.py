"""`bmp check`."""

from typing import Annotated

import typer

from flows.cli.options import AsJson, AsOf, CampaignPath


def check(
    path: CampaignPath,
    offers: Annotated[str, typer.Argument(metavar="OFFERS", help="A table of state, action and amount.")],
    as_of: AsOf = None,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="For finding our offers; in place of solver.time_limit."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Score anyone's offers beside ours. Exits with 1 if they are invalid."""
    from bmp_core.analysis.check import check_offers
    from bmp_core.analysis.offer_table import read_offers
    from bmp_core.base.text import strict_json
    from bmp_core.campaign.ingest import ingest
    from bmp_core.campaign.loading import load_campaign
    from bmp_core.model.build import build
    from bmp_core.report.check import check_record, check_summary

    campaign = load_campaign(path).override(time_limit=time_limit)
    inputs = ingest(campaign, as_of, evidence=False)
    problem = build(inputs)
    checked = check_offers(problem, read_offers(offers, problem, campaign.tables), campaign.solver)
    print(strict_json(check_record(inputs, checked)) if as_json else check_summary(inputs, checked))
    if not checked.verdict.passed:
        raise typer.Exit(1)
