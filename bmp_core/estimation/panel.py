"""The purchases in force on one day, checked and in order."""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.digest import digest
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
    no_purchase: int | None = None  # the product that stands for buying none of the others

    @property
    def returning(self) -> Bools:
        """The occasions that follow another of the same customer."""
        return np.equal(np.diff(self.customer, prepend=-1), 0)

    @property
    def previous(self) -> Ints:
        """The product that the customer bought last before each occasion; -1 where there is none."""
        bought = np.where(self.chosen != self.no_purchase, np.arange(len(self.chosen)), -1)
        before = np.append(-1, np.maximum.accumulate(bought)[:-1])
        return np.where((before >= 0) & (self.customer[before] == self.customer), self.chosen[before], -1)


@dataclass(frozen=True, eq=False)
class Clusters:
    """Segments that the user gave. Labels are in sorted order."""

    place: str
    names: tuple[str, ...]
    customers: tuple[str, ...]
    segment: Ints

    def digest(self) -> str:
        return digest([self.names, self.customers], self.segment)
