"""Purchases on a grid of products by occasions: as they were read, and as the logit sees them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.estimation.rows import Rows, run_starts
from bmp_core.estimation.shelf import LOYALTY, product_term
from bmp_core.tables.dates import Days

_BLOCK = 16_000  # cells worked on at once: few enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Panel(Rows):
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

    @cached_property
    def previous(self) -> Ints:
        """The product that the customer bought last before each occasion; -1 where there is none."""
        bought = np.arange(len(self.chosen))
        if self.no_purchase is not None:
            bought[self.chosen == self.no_purchase] = -1
        before = np.append(-1, np.maximum.accumulate(bought)[:-1])
        return np.where((before >= 0) & (self.customer[before] == self.customer), self.chosen[before], -1)

    def usable(self, loyalty: bool) -> Bools:
        """With loyalty, a customer's first purchase only says what was bought last."""
        return self.previous >= 0 if loyalty else np.ones(len(self.chosen), dtype=bool)

    def choices(self, names: Collection[str], loyalty: bool) -> "Choices":
        """The choices among the named products, with every term."""
        kept = np.array([product in names for product in self.products])
        products, occasions = np.flatnonzero(kept), np.flatnonzero(self.usable(loyalty) & kept[self.chosen])
        offered = self.offered[products].take(occasions, axis=1)
        chosen = (np.cumsum(kept) - 1)[self.chosen[occasions]]
        terms, columns = list(self.terms), list(self.values)
        if loyalty:
            terms.insert(1, LOYALTY)
            columns.insert(1, np.arange(len(kept))[:, None] == self.previous)
        values = np.empty((len(terms), *offered.shape))
        for term, column in zip(values, columns, strict=True):
            term[:] = column[products].take(occasions, axis=1)
            term -= term[chosen, np.arange(len(chosen))]
            term *= offered
        labels = tuple(self.products[product] for product in products)
        day = None if self.day is None else self.day[occasions]
        return Choices(
            self.place, labels, tuple(terms), values, offered, chosen, self.customer[occasions], day
        )


@dataclass(frozen=True, eq=False)
class Choices(Rows):
    """Occasions sorted by customer, and in order of time within each.

    A row of coefficients has one for each term, price first, and then a constant for each product but
    the first, against which the others are measured.
    """

    place: str
    products: tuple[str, ...]
    terms: tuple[str, ...]
    values: Floats  # terms x products x occasions, less the value of the product that was chosen
    offered: Bools  # products x occasions
    chosen: Ints
    customer: Ints
    day: Days | None = None

    def __len__(self) -> int:
        return len(self.chosen)

    @property
    def features(self) -> tuple[str, ...]:
        """The names of the terms, and of every product's constant."""
        return (*self.terms, *map(product_term, self.products))

    @property
    def n_coefficients(self) -> int:
        return len(self.terms) + len(self.products) - 1

    @cached_property
    def first_occasion(self) -> Ints:
        """Where each customer's occasions begin."""
        return np.flatnonzero(run_starts(self.customer))

    @cached_property
    def choosers(self) -> Ints:
        """The customers who have an occasion."""
        return self.customer[self.first_occasion]

    @cached_property
    def occasions_each(self) -> Ints:
        return np.diff(self.first_occasion, append=len(self))

    @cached_property
    def bought(self) -> Floats:
        """Products x customers: the number of purchases."""
        shape = len(self.products), len(self.first_occasion)
        cells = self.chosen * shape[1] + np.repeat(np.arange(shape[1]), self.occasions_each)
        return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape).astype(float)

    @cached_property
    def scales(self) -> Floats:
        """How far apart each term usually puts the products of one occasion: 1 for a flag."""
        widths = (np.ptp(term, axis=0) for term in self.values)
        return np.array([np.median(width[width > 0]) if width.any() else 1.0 for width in widths])

    @cached_property
    def blocks(self) -> tuple["Choices", ...]:
        """The same occasions in runs of whole customers."""
        block = self.first_occasion * len(self.products) // _BLOCK
        cuts = [*self.first_occasion[run_starts(block)], len(self)]
        return tuple(self.take(np.arange(start, stop)) for start, stop in pairwise(cuts))

    def with_terms(self, kept: Sequence[int]) -> Self:
        return replace(self, terms=tuple(self.terms[term] for term in kept), values=self.values[list(kept)])

    def by_feature(self, parameters: Floats) -> Floats:
        """A mixture's rows without the share, and with the first product's constant, 0, in its place."""
        return np.insert(parameters[:, :-1], len(self.terms), 0.0, axis=1)
