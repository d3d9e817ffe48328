"""`bmp backtest`."""

from flows.cli.options import AsJson, AsOf, CampaignPath


def backtest(path: CampaignPath, as_of: AsOf = None, as_json: AsJson = False) -> None:
    """Fit without the latest behaviour, predict it, and say whether the model holds."""
    from bmp_core.base.text import strict_json
    from bmp_core.campaign.assembly import assemble
    from bmp_core.campaign.loading import load_campaign
    from bmp_core.campaign.snapshots import Snapshots
    from bmp_core.report.evidence import backtest_record, summarise_backtest

    campaign = load_campaign(path)
    tested = assemble(Snapshots(campaign), as_of or campaign.today()).backtest()
    print(strict_json(backtest_record(tested)) if as_json else summarise_backtest(tested))
