"""`bmp margins`."""

from typing import Annotated

import typer

from flows.cli.options import AsJson, AsOf, CampaignPath


def margins(
    path: CampaignPath,
    as_of: AsOf = None,
    margin: Annotated[
        list[float] | None,
        typer.Option(
            metavar="AMOUNT", help="A margin to try; repeat it. By default offers.margin and five wider."
        ),
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For each margin; in place of solver.time_limit.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show cost and conversion under noise as the margin grows."""
    from bmp_core.analysis.margins import sweep_margins
    from bmp_core.base.errors import Fault, InputError
    from bmp_core.base.limits import LEAST_MARGIN, MONEY
    from bmp_core.base.text import strict_json
    from bmp_core.campaign.ingest import ingest
    from bmp_core.campaign.loading import load_campaign
    from bmp_core.model.build import build
    from bmp_core.pipeline import require_schedule
    from bmp_core.report.margins import sweep_record, sweep_summary

    if bad := [amount for amount in margin or () if not LEAST_MARGIN <= amount <= MONEY]:
        raise InputError(
            *(
                Fault("--margin", f"{amount:g} is not between {LEAST_MARGIN:g} and {MONEY:g}")
                for amount in bad
            )
        )
    campaign = load_campaign(path).override(time_limit=time_limit)
    inputs = ingest(campaign, as_of, evidence=False)
    sweep = sweep_margins(build(inputs), campaign.solver, campaign.analysis, margin or ())
    if as_json:
        print(strict_json(sweep_record(inputs, sweep)))
    if not any(trial.result for trial in sweep.trials):
        require_schedule(sweep.trials[0].solution)
    if not as_json:
        print(sweep_summary(inputs, sweep))
