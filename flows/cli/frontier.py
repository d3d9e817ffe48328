"""`bmp frontier`."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import AsJson, AsOf, CampaignPath


def frontier(
    path: CampaignPath,
    budget: Annotated[
        list[float] | None,
        typer.Option(metavar="AMOUNT", help="A budget for each customer. Repeat it for several."),
    ] = None,
    as_of: AsOf = None,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="For all budgets together; in place of solver.time_limit."),
    ] = None,
    chart: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw it, as SVG.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show conversion and profit as the budget grows."""
    from bmp_core.analysis.frontier import frontier as trace
    from bmp_core.base.faults import refusal
    from bmp_core.base.limits import MONEY
    from bmp_core.base.text import strict_json
    from bmp_core.campaign.ingest import ingest
    from bmp_core.campaign.loading import load_campaign
    from bmp_core.model.build import build
    from bmp_core.report.frontier import frontier_record, frontier_summary, frontier_svg
    from bmp_core.verification.logit.expectation import expectations
    from bmp_core.warehouse.output import whole_file

    if wrong := [amount for amount in budget or () if not 0 <= amount <= MONEY]:
        raise refusal("--budget", f"should be between 0 and {MONEY:g}, not {wrong[0]}")
    if chart and chart.suffix.lower() != ".svg":
        raise refusal("--chart", "the chart is SVG, so its name should end in .svg")
    campaign = load_campaign(path).override(time_limit=time_limit)
    inputs = ingest(campaign, as_of, evidence=False)
    problem = build(inputs)
    found = inputs, trace(problem, campaign.solver, budget or ()), expectations(problem).overall
    print(strict_json(frontier_record(*found)) if as_json else frontier_summary(*found))
    if chart:
        with whole_file(chart) as file:
            file.write(frontier_svg(*found).encode())
