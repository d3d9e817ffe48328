"""Purchases as the estimator sees them: a grid of products by occasions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.estimation.shelf import product_term
from bmp_core.tables.dates import Days

_BLOCK = 16_000  # cells worked on at once: few enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Choices:
    """Occasions sorted by customer, and in order of time within each.

    A row of coefficients has one for each term, price first, and then a constant for each product but
    the first, against which the others are measured.
    """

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
        return np.flatnonzero(np.diff(self.customer, prepend=-1))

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
    def spread(self) -> Floats:
        """How far apart each term usually puts the products of one occasion: 1 for a flag."""
        widths = (np.ptp(term, axis=0) for term in self.values)
        return np.array([np.median(width[width > 0]) if width.any() else 1.0 for width in widths])

    @cached_property
    def blocks(self) -> tuple["Choices", ...]:
        """The same occasions in runs of whole customers."""
        block = self.first_occasion * len(self.products) // _BLOCK
        cuts = [*self.first_occasion[np.diff(block, prepend=-1) > 0], len(self)]
        return tuple(self.subset(np.arange(start, stop)) for start, stop in pairwise(cuts))

    def subset(self, occasions: Ints) -> Self:
        return replace(
            self,
            values=self.values.take(occasions, axis=2),
            offered=self.offered.take(occasions, axis=1),
            chosen=self.chosen[occasions],
            customer=self.customer[occasions],
            day=None if self.day is None else self.day[occasions],
        )

    def with_terms(self, kept: Sequence[int]) -> Self:
        return replace(self, terms=tuple(self.terms[term] for term in kept), values=self.values[list(kept)])
