"""Which customers a fit has, which segment each is in, and what to doubt about that."""

from collections.abc import Iterator

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.faults import listed, refusal
from bmp_core.estimation.estimates import Estimates
from bmp_core.estimation.mixture import MOST_BY_BIC, UNLISTED, Mixture
from bmp_core.estimation.panel import Clusters
from bmp_core.estimation.purchases.reading import read_clusters
from bmp_core.estimation.settings import FitSettings
from bmp_core.model.inputs import Members
from bmp_core.tables import Table

MAX_MEMBERSHIPS = 250_000_000  # segments x customers


def read_members(table: Table | None, settings: FitSettings) -> Clusters | None:
    """The given segments, if there are any. Faults are noted, not raised."""
    if table is None:
        return None
    if settings.segments is not None:
        table.faults.add("fit.segments (--segments)", f"cannot be set, since {table.name} gives them")
    return read_clusters(table)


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


def check_count(place: str, settings: FitSettings, customers: int) -> None:
    if (settings.segments or 1) > customers:
        cause = f"there are more segments, {settings.segments}, than customers to fit them to"
        raise refusal(place, f"{cause}; lower fit.segments (--segments)")


def likeliest(customers: tuple[str, ...], membership: Floats) -> Members:
    return Members(customers, membership.argmax(axis=0), membership.max(axis=0))


def doubts(fit: Estimates, mixture: Mixture) -> Iterator[str]:
    if not mixture.converged:
        yield "The fit stopped short of its optimum; try fewer segments or covariates."
    if len(fit.names) == len(fit.bic) == MOST_BY_BIC:
        yield f"BIC still fell at {MOST_BY_BIC} segments, the most it tries; fit.segments can ask for more."
    members = np.bincount(fit.members.segment, minlength=len(fit.names))
    if empty := [name for name, count in zip(fit.names, members, strict=True) if not count]:
        yield f"No customer is likeliest to be in {listed(empty)}; fewer segments would do."


def gaps(
    fit: Estimates, given: Ints, choosing: Ints, clusters: Clusters, noun: str = "purchases"
) -> Iterator[str]:
    """Where the members and the occasions do not cover each other. `choosing` is `given` by occasion."""
    if unlisted := [fit.members.customers[customer] for customer in np.flatnonzero(given == UNLISTED)]:
        yield (
            f"{clusters.place} lacks {len(unlisted):,} of the customers ({listed(unlisted)}). They count in "
            "no segment's own fit, and each is put in the likeliest segment."
        )
    active = set(np.unique(choosing).tolist())
    if idle := [name for number, name in enumerate(fit.names) if number not in active]:
        yield f"There are no {noun} to fit for {listed(idle)}, so the pooled weights are used."
