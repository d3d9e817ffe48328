"""Which customers a fit has, and which segments they were given."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bmp_core.base import limits
from bmp_core.base.arrays import Ints
from bmp_core.base.digest import digest
from bmp_core.base.faults import listed, quoted, refusal
from bmp_core.estimation.mixture import MOST_BY_BIC, UNLISTED
from bmp_core.estimation.rows import sorted_labels
from bmp_core.estimation.settings import FitSettings
from bmp_core.tables import UNKNOWN, Table

MAX_MEMBERSHIPS = 250_000_000  # segments x customers


@dataclass(frozen=True, eq=False)
class Clusters:
    """Segments that the user gave. Labels are in sorted order."""

    place: str
    names: tuple[str, ...]
    customers: tuple[str, ...]
    segment: Ints

    def digest(self) -> str:
        return digest([self.names, self.customers], self.segment)

    def gaps(
        self, customers: tuple[str, ...], given: Ints, choosers: NDArray[np.integer], noun: str
    ) -> Iterator[str]:
        """Warnings, where the members and the customers who made the `noun` do not cover each other."""
        if unlisted := [customers[customer] for customer in np.flatnonzero(given == UNLISTED)]:
            yield (
                f"{self.place} lacks {len(unlisted):,} of the customers ({listed(unlisted)}). They count in "
                "no segment's own fit, and each is put in the likeliest segment."
            )
        active = set(np.unique(given[choosers]).tolist())
        if idle := [name for number, name in enumerate(self.names) if number not in active]:
            yield f"There are no {noun} to fit for {listed(idle)}, so the pooled weights are used."


def read_members(table: Table | None, settings: FitSettings) -> Clusters | None:
    """The given segments, if there are any. Faults are noted, not raised."""
    if table is None:
        return None
    if settings.segments is not None:
        table.faults.add("fit.segments (--segments)", f"cannot be set, since {table.name} gives them")
    customers, customer = sorted_labels(table.labels("customer"))
    names, segment = sorted_labels(table.labels("segment"))
    limits.check_limit(table.title, len(names), limits.SEGMENTS, "segments")
    rows = np.flatnonzero((customer != UNKNOWN) & (segment != UNKNOWN))
    named, at = np.unique(customer[rows], return_index=True)
    first = np.full(len(customers), UNKNOWN)
    first[named] = segment[rows[at]]
    table.reject(
        rows[segment[rows] != first[customer[rows]]],
        lambda row: (
            f"customer {quoted(customers[customer[row]])} is in two segments, "
            f"{quoted(names[first[customer[row]]])} and {quoted(names[segment[row]])}"
        ),
    )
    return Clusters(table.title, names, customers, first)


def everyone(
    customers: tuple[str, ...], place: str, clusters: Clusters | None
) -> tuple[tuple[str, ...], Ints]:
    """The customers of the table `place`, then the members whom it lacks, each with its given segment."""
    if clusters is None:
        return customers, np.full(len(customers), UNLISTED)
    segment = dict(zip(clusters.customers, clusters.segment.tolist(), strict=True))
    given = [segment.pop(customer, UNLISTED) for customer in customers]
    if max(given) == UNLISTED:
        cause = (
            f"none of its customers, such as {listed(clusters.customers[:2])}, "
            f"is in {place}, which has {listed(customers[:2])}"
        )
        raise refusal(clusters.place, cause)
    return (*customers, *segment), np.array([*given, *segment.values()])


def check_segments(
    place: str, clusters: Clusters | None, settings: FitSettings, members: int, choosers: int
) -> None:
    """Raises where the segments are too many for memory, or for the customers who made a choice."""
    count = len(clusters.names) if clusters else settings.segments or MOST_BY_BIC
    limits.check_limit(place, count * members, MAX_MEMBERSHIPS, "segments x customers")
    if (settings.segments or 0) > choosers:
        cause = f"there are more segments, {settings.segments}, than customers to fit them to"
        raise refusal(place, f"{cause}; lower fit.segments (--segments)")
