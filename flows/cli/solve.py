"""`bmp solve`."""

import time
from typing import Annotated

import typer

from bmp_core.model.problem import Style
from bmp_core.model.settings import Method, SolverSettings
from flows.cli.options import AsJson, AsOf, CampaignPath

_MOST_TAKEN = 0.3  # of the time limit, so that a slow read still leaves a solve


def solve(
    path: CampaignPath,
    as_of: AsOf = None,
    method: Annotated[Method | None, typer.Option(help="In place of solver.method.")] = None,
    style: Annotated[Style | None, typer.Option(help="In place of offers.style.")] = None,
    engine: Annotated[str | None, typer.Option(metavar="NAME", help="In place of solver.engine.")] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="In place of solver.time_limit.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Solve and verify a campaign, and write nothing."""
    from bmp_core.base.text import strict_json
    from bmp_core.campaign.ingest import ingest
    from bmp_core.campaign.loading import load_campaign
    from bmp_core.model.build import build
    from bmp_core.pipeline import certify, require_schedule, with_price_warnings
    from bmp_core.report.records import result_record, solution_record
    from bmp_core.report.summary import summarise
    from bmp_core.solvers import dispatch

    campaign = load_campaign(path).override(method=method, style=style, engine=engine, time_limit=time_limit)
    inputs = ingest(campaign, as_of)
    problem = build(inputs)
    solution = dispatch.solve(problem, _with_time_left(campaign.solver))
    if as_json and solution.schedule is None:
        print(strict_json(solution_record(inputs, solution)))
    result = certify(problem, require_schedule(solution), campaign.analysis, inputs.evidence, briefly=True)
    inputs = with_price_warnings(inputs, result)
    if as_json:
        print(strict_json(result_record(inputs, result)))
    else:
        print(summarise(inputs, result, list_offers=True))


def _with_time_left(settings: SolverSettings) -> SolverSettings:
    """The limit is for the command, so starting and reading count against it."""
    import psutil

    spent = min(max(time.time() - psutil.Process().create_time(), 0.0), _MOST_TAKEN * settings.time_limit)
    return settings.model_copy(update={"time_limit": settings.time_limit - spent})
