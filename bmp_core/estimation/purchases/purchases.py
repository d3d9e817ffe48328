"""What a campaign takes from the purchases that are known on one day."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.digest import digest
from bmp_core.estimation.choices import Choices
from bmp_core.estimation.design import design
from bmp_core.estimation.fit import Fit, fit_segments
from bmp_core.estimation.panel import Clusters, Panel
from bmp_core.estimation.purchases.reading import read_clusters, read_panel
from bmp_core.estimation.settings import FitSettings
from bmp_core.estimation.shelf import Shelf
from bmp_core.tables import Table

_RECENT = np.timedelta64(7, "D")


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
        return cls(panel, design(panel, settings, table.faults), clusters, settings)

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
        panel, choices = self.panel, self.choices
        products = [panel.products.index(product) for product in choices.products]
        typical = np.array([_typical(panel, product) for product in products]).T
        prices = panel.values[0, products]
        return Shelf(
            choices.products,
            {term: row for term, row in zip(panel.terms, typical, strict=True) if term in choices.terms},
            self.settings.loyalty,
            # A price of 0 is a gift or a gap in the records, and no evidence of how a discount works.
            np.where(prices > 0, prices, prices.max(axis=1, keepdims=True)).min(axis=1),
            np.bincount(self.last_bought, minlength=len(panel.products))[products].astype(float),
        )

    def fit(self) -> Fit:
        return fit_segments(self.panel, self.choices, self.clusters, self.settings)


def _typical(panel: Panel, product: int) -> Floats:
    """A product's median price and covariates: over its last week on sale, where there are dates."""
    charged = panel.values[0, product] > 0
    occasions: Ints = np.flatnonzero(charged if charged.any() else panel.offered[product])
    if panel.day is not None:
        days = panel.day[occasions]
        occasions = occasions[days > days.max() - _RECENT]
    # The lower of two middle values: a price that was really charged, and the safer cap.
    return np.quantile(panel.values[:, product, occasions], 0.5, axis=1, method="lower")
