"""A fit for its own sake: of a campaign's data, or of a table of purchases with no campaign around it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from bmp_core.base.faults import quoted, refusal
from bmp_core.base.validation import changed
from bmp_core.campaign.assembly import assemble
from bmp_core.campaign.loading import FILE_NAME, Campaign, load_campaign
from bmp_core.campaign.rewards.fitted import FittedSource
from bmp_core.campaign.snapshots import Snapshots
from bmp_core.estimation.purchases.purchases import Purchases, load_purchases
from bmp_core.estimation.purchases.validation import validate
from bmp_core.estimation.settings import FitSettings
from bmp_core.report.fit import Findings
from bmp_core.tables import TableSettings
from bmp_core.tables.settings import SourceSettings


@dataclass(frozen=True)
class FitOptions:
    """Those of the command line. None leaves a setting as it is."""

    fit: Mapping[str, object]
    tables: Mapping[str, object]
    members: str | None
    columns: Sequence[str]  # each as NAME=TITLE
    as_of: date | None


def is_campaign(path: str) -> bool:
    return path.lower().endswith(".toml") or os.path.lexists(Path(path) / FILE_NAME)


def fit_campaign(path: str, options: FitOptions) -> Findings:
    campaign = _with_options(load_campaign(path), options)
    source = assemble(Snapshots(campaign), options.as_of or campaign.today())
    if not isinstance(source, FittedSource):
        cause = f"there is nothing to fit, since customers.{campaign.customers.source} gives the rewards"
        raise refusal(str(campaign.path), cause)
    data, fit, faults = source.data, source.fit, source.parts.faults
    held_out = None
    if isinstance(data, Purchases) and fit.responsive:
        held_out = validate(data, len(fit.names))
    warnings = [*dict.fromkeys(faults.warnings), *fit.warnings]
    return Findings(data, fit, held_out, list(dict.fromkeys(faults.assumptions)), warnings)


def fit_purchases(path: str, options: FitOptions) -> Findings:
    settings, tables = changed(FitSettings(), **options.fit), changed(TableSettings(), **options.tables)
    source: str | SourceSettings = path
    if options.columns:
        source = changed(SourceSettings(path="."), path=path, columns=_titles(options.columns))
    purchases, warnings = load_purchases(
        source, options.members, settings=settings, tables=tables, as_of=options.as_of
    )
    fit = purchases.fit()
    held_out = validate(purchases, len(fit.names))
    return Findings(purchases, fit, held_out, list(purchases.assumptions), [*warnings, *fit.warnings])


def _with_options(campaign: Campaign, options: FitOptions) -> Campaign:
    if options.columns:
        raise refusal("--column", "goes with a table; in a campaign, a table's section has the key columns")
    members = options.members and str(Path(options.members).absolute())
    if members and campaign.customers.responses:
        raise refusal("--members", "the segments of a trial are its audiences")
    return campaign.model_copy(
        update={
            "fit": changed(campaign.fit, **options.fit),
            "tables": changed(campaign.tables, **options.tables),
            "customers": campaign.customers.model_copy(update={"members": members} if members else {}),
        }
    )


def _titles(columns: Sequence[str]) -> dict[str, str]:
    titles = {}
    for column in columns:
        name, _, title = column.partition("=")
        if not name.strip() or not title:
            raise refusal("--column", f"{quoted(column)} should be NAME=TITLE, such as customer=household_id")
        titles[name.strip()] = title
    return titles
