"""What a campaign takes from the purchases that are known on one day."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np

from bmp_core.base.arrays import Ints
from bmp_core.base.digest import digest
from bmp_core.estimation.choices import Choices
from bmp_core.estimation.design import design
from bmp_core.estimation.fit import Fit, fit_segments
from bmp_core.estimation.panel import Clusters, Panel
from bmp_core.estimation.purchases.hindsight import warn_of_hindsight
from bmp_core.estimation.purchases.reading import read_clusters, read_panel
from bmp_core.estimation.purchases.shelf import read_shelf
from bmp_core.estimation.settings import FitSettings
from bmp_core.estimation.shelf import Shelf
from bmp_core.tables import Table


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
        clusters = None if members is None else read_clusters(members)
        if members is not None and settings.segments is not None:
            table.faults.add("fit.segments (--segments)", f"cannot be set, since {members.name} gives them")
        panel = read_panel(table, settings, until)
        choices = design(panel, settings, table.faults)
        warn_of_hindsight(panel, table.faults)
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

    def fit(self) -> Fit:
        return fit_segments(self.panel, self.choices, self.clusters, self.settings)
