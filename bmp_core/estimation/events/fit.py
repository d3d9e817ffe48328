"""From an event log to segments, each with a constant for every pair and a worth of money."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats
from bmp_core.estimation.count_logit import OFFER, CountLogit
from bmp_core.estimation.events.log import UNCOUNTED, EventLog
from bmp_core.estimation.fit import NEGLIGIBLE, SIGNIFICANT, Fit, above_zero, describe, likeliest
from bmp_core.estimation.members import Clusters, check_segments, everyone
from bmp_core.estimation.settings import FitSettings


def fit_log(
    log: EventLog,
    clusters: Clusters | None,
    settings: FitSettings,
    noise: Callable[[tuple[str, ...]], Floats | None],
) -> Fit:
    """`noise` gives that of the named segments, for a log with no offers in it.

    The shares are of the journeys, since a customer who comes often has more of them.
    """
    customers, given = everyone(log.customers, log.place, clusters)
    check_segments(log.place, clusters, settings, len(customers), len(customers))
    mixture = CountLogit(given, log.menus, _count_options(log, len(customers)), customers).fit(settings)
    by_journey = log.steps.customer[log.first_steps]
    if clusters is None:  # numbered from the segment that converts most, which lasts from night to night
        journeys = mixture.membership[:, by_journey]
        conversion = journeys @ log.outcomes[0] / (journeys.sum(axis=1) + 1)
        mixture, count = mixture.reordered(np.argsort(-conversion, kind="stable")), len(conversion)
        names, warnings = tuple(f"segment-{k + 1}" for k in range(count)) if count > 1 else ("all",), []
    else:
        names, warnings = clusters.names, [*clusters.gaps(customers, given, log.steps.customer, "journeys")]
    shares = mixture.membership @ np.bincount(by_journey, minlength=len(customers)) / len(by_journey)

    if (known := noise(names)) is not None:
        mixture = replace(mixture, posterior=mixture.posterior.with_fixed(0, 1 / known))
        parameters, responsive = mixture.posterior.mean, True
    else:
        parameters, effect = mixture.posterior.mean.copy(), np.ones(1)
        parameters[:, 0] = np.maximum(parameters[:, 0], NEGLIGIBLE / log.menus.amount.max())
        # EM can find a segment that seems to respond, so learned ones count only as a whole.
        overall = mixture.posterior.z_scores(effect, shares)[0] > SIGNIFICANT
        responsive = overall if clusters is None else above_zero(mixture.posterior, effect, shares)
    members = likeliest(customers, mixture.membership)
    features = [OFFER, *map(log.label, log.menus.free_pairs)]
    return describe(
        mixture,
        names,
        shares,
        members,
        features,
        parameters=parameters,
        responsive=responsive,
        warnings=warnings,
    )


def _count_options(log: EventLog, customers: int) -> sparse.csr_array:
    """Customers x options: how often each was taken."""
    steps = log.steps.take(log.steps.option != UNCOUNTED)
    first = np.searchsorted(steps.customer, np.arange(customers + 1, dtype=np.int32)).astype(np.int32)
    shape = (customers, len(log.menus.amount))
    counts = sparse.csr_array((np.ones(len(steps)), steps.option.copy(), first), shape=shape)
    counts.sum_duplicates()
    return counts
