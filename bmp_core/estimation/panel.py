"""The purchases in force on one day, checked and in order."""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.tables.dates import Days


@dataclass(frozen=True, eq=False)
class Panel:
    """Occasions sorted by customer, and in order of time within each. Labels are in sorted order."""

    place: str  # the table's name, for messages
    customers: tuple[str, ...]
    products: tuple[str, ...]
    terms: tuple[str, ...]  # price, then the covariates
    values: Floats  # terms x products x occasions; 0 where the product was not on offer
    offered: Bools  # products x occasions
    chosen: Ints
    customer: Ints
    day: Days | None = None

    @property
    def returning(self) -> Bools:
        """The occasions that follow another of the same customer."""
        return np.equal(np.diff(self.customer, prepend=-1), 0)


@dataclass(frozen=True, eq=False)
class Clusters:
    """Segments that the user gave. Labels are in sorted order."""

    place: str
    names: tuple[str, ...]
    customers: tuple[str, ...]
    segment: Ints
