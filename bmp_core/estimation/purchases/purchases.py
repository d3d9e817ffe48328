"""What a campaign takes from the purchases that are known on one day."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.digest import digest
from bmp_core.base.errors import InputError
from bmp_core.base.faults import Faults
from bmp_core.estimation.design import design
from bmp_core.estimation.fit import Fit, describe, likeliest
from bmp_core.estimation.members import Clusters, check_segments, everyone, read_members
from bmp_core.estimation.mixture import Mixture
from bmp_core.estimation.names import name_segments
from bmp_core.estimation.panel import Choices, Panel
from bmp_core.estimation.panel_logit import PanelLogit, shares_of
from bmp_core.estimation.purchases.leakage import warn_of_leakage
from bmp_core.estimation.purchases.reading import DATE, MEMBER_COLUMNS, PURCHASE_COLUMNS, read_panel
from bmp_core.estimation.purchases.shelf import read_shelf
from bmp_core.estimation.settings import FitSettings
from bmp_core.estimation.shelf import Shelf
from bmp_core.model.inputs import Weights
from bmp_core.tables import Table, TableSettings
from bmp_core.tables.dated import DatedTable, no_dates
from bmp_core.tables.dates import AS_OF
from bmp_core.tables.extra_columns import warn_of_unread
from bmp_core.tables.reader import Reader, Source
from bmp_core.tables.schema import Schema, as_options

_PURCHASES = Schema(PURCHASE_COLUMNS, (DATE, AS_OF), others=True, dated=DATE, how_to_map=as_options)
_MEMBERS = Schema(MEMBER_COLUMNS, (AS_OF,), dated=AS_OF)
_DOUBTFUL = 2.0  # standard errors, within which the effect of price gets a warning


@dataclass(frozen=True, eq=False)
class Purchases:
    """Everything but `fit` is quick."""

    panel: Panel
    choices: Choices
    clusters: Clusters | None
    settings: FitSettings
    assumptions: tuple[str, ...] = ()  # where there is no campaign to collect them

    @classmethod
    def read(cls, table: Table, members: Table | None, settings: FitSettings, until: date | None) -> Self:
        """The two tables share one `Faults`, which gets the warnings, and is raised if it holds any fault."""
        clusters = read_members(members, settings)
        panel = read_panel(table, settings, until)
        choices = design(panel, settings, table.faults)
        warn_of_leakage(panel, table.faults)
        return cls(panel, choices, clusters, settings)

    @property
    def latest(self) -> date | None:
        """The day of the last purchase, where they are dated."""
        return None if self.panel.day is None else self.panel.day.max().item()

    @property
    def last_bought(self) -> Ints:
        """The product of each customer's last purchase."""
        last: Ints = self.panel.chosen[np.diff(self.panel.customer, append=-1) != 0]
        return last

    def digest(self) -> str:
        panel, clusters = self.panel, self.clusters
        return digest(
            [panel.customers, panel.products, panel.terms],
            *(panel.values, panel.offered, panel.chosen, panel.customer),
            None if panel.day is None else panel.day.view(np.int64),
            *(() if clusters is None else ([clusters.names, clusters.customers], clusters.segment)),
        )

    def shelf(self) -> Shelf:
        return read_shelf(self.panel, self.choices, self.settings.loyalty, self.last_bought)

    @cached_property
    def model(self) -> PanelLogit:
        return PanelLogit(self._everyone[1], self.choices)

    def fit(self) -> Fit:
        model, clusters, choosers = self.model, self.clusters, self.choices.choosers
        check_segments(self.panel.place, clusters, self.settings, len(model.given), len(choosers))
        mixture, warnings = model.fit(self.settings), []
        if clusters is None:
            found = name_segments(model, mixture.posterior.mean, self.settings)
            names, mixture = tuple(sorted(found)), mixture.reordered(np.argsort(found))
        else:
            names, warnings = clusters.names, [*clusters.gaps(*self._everyone, choosers, "purchases")]
        if -model.pooled.parameters[0, 0] < _DOUBTFUL * model.pooled.posterior.standard_errors[0, 0]:
            warnings.append("The effect of price cannot be told from zero, so weights in money mean little.")
        return self._describe(mixture, names, warnings)

    def weights_at(self, parameters: Floats) -> Weights:
        """In money, for any raw parameters. A price coefficient of the wrong sign turns them all round."""
        return Weights(self.choices.features, self.choices.by_feature(parameters / -parameters[:, :1]))

    @cached_property
    def _everyone(self) -> tuple[tuple[str, ...], Ints]:
        return everyone(self.panel.customers, self.panel.place, self.clusters)

    def _describe(self, mixture: Mixture, names: tuple[str, ...], warnings: list[str]) -> Fit:
        choices, members = self.choices, likeliest(self._everyone[0], mixture.membership)
        shares = mixture.membership.mean(axis=1) if self.clusters else shares_of(mixture.posterior.mean)
        return describe(
            mixture,
            names,
            shares,
            members,
            choices.features,
            by_feature=choices.by_feature,
            warnings=warnings,
        )


def load_purchases(
    path: Source,
    members: Source | None = None,
    *,
    settings: FitSettings | None = None,
    tables: TableSettings | None = None,
    as_of: date | None = None,
) -> tuple[Purchases, list[str]]:
    """What was known on `as_of`, by default everything, and the warnings that reading it gave."""
    faults = Faults()

    def in_force(source: Source, schema: Schema) -> Table | None:
        with faults.catching():
            table, _ = DatedTable(Reader(source, schema, tables)).on(as_of or date.max, faults)
            if table is not None:
                warn_of_unread(table)
            return table
        return None

    table = in_force(path, _PURCHASES)
    clusters = None if members is None else in_force(members, _MEMBERS)
    if table is None:
        faults.check()
        raise InputError
    if as_of and DATE not in table and AS_OF not in table:
        faults.warn(f"{table.name}: {no_dates(as_of)}")
    purchases = Purchases.read(table, clusters, settings or FitSettings(), as_of)
    return replace(purchases, assumptions=tuple(faults.assumptions)), list(dict.fromkeys(faults.warnings))
