"""From an event log to segments, each with a constant for every pair and a worth of money."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bmp_core.base import limits
from bmp_core.base.arrays import Floats, Ints
from bmp_core.estimation.estimates import NEGLIGIBLE, SURE
from bmp_core.estimation.events.latent import find_classes
from bmp_core.estimation.events.log import UNCOUNTED, EventLog
from bmp_core.estimation.likelihood import expect
from bmp_core.estimation.members import MAX_MEMBERSHIPS, check_count, everyone, gaps, likeliest
from bmp_core.estimation.mixture import MOST_BY_BIC, UNLISTED, Mixture
from bmp_core.estimation.offers import OfferFit, above_zero, offer_fit
from bmp_core.estimation.panel import Clusters
from bmp_core.estimation.rows import lots
from bmp_core.estimation.settings import FitSettings
from bmp_core.estimation.shrinkage import fit_groups
from bmp_core.estimation.tally import OFFER

_DEVIATION = 4.0  # of the prior on the whole, in utility: it adds about half a choice to a rare action


@dataclass(frozen=True, eq=False, kw_only=True)
class LogFit(OfferFit):
    """Its shares are of the journeys, since a customer who comes often has more of them."""

    membership: Floats  # segments x members: the posterior probabilities


def fit_log(
    log: EventLog,
    clusters: Clusters | None,
    settings: FitSettings,
    noise: Callable[[tuple[str, ...]], Floats | None],
) -> LogFit:
    """`noise` gives that of the named segments, for a log with no offers in it."""
    customers, given = everyone(log.customers, log.place, clusters)
    n_segments = len(clusters.names) if clusters else settings.segments or MOST_BY_BIC
    limits.check_limit(log.place, n_segments * len(customers), MAX_MEMBERSHIPS, "segments x customers")
    counts = count_options(log, len(customers))
    if clusters is None:
        check_count(log.place, settings, len(customers))
        names, mixture, membership = _latent(log, counts, settings)
    else:
        names, (mixture, membership) = clusters.names, _given(log, counts, given, n_segments)
    journeys = np.bincount(log.steps.customer[log.first_steps], minlength=len(customers))
    shares = membership @ journeys / journeys.sum()

    if (known := noise(names)) is not None:
        mixture = replace(mixture, posterior=mixture.posterior.with_fixed(0, 1 / known))
        parameters, responsive = mixture.parameters, True
    else:
        parameters, effect = mixture.parameters.copy(), np.ones(1)
        parameters[:, 0] = np.maximum(parameters[:, 0], NEGLIGIBLE / log.menus.amount.max())
        # EM can find a segment that seems to respond, so learned ones count only as a whole.
        overall = mixture.posterior.z_scores(effect, shares)[0] > SURE
        responsive = overall if clusters is None else above_zero(mixture.posterior, effect, shares)
    members, features = likeliest(customers, membership), [OFFER, *map(log.label, log.menus.free_pairs)]
    fit = offer_fit(names, shares, members, features, mixture, parameters, responsive=responsive)
    lacking = () if clusters is None else gaps(fit, given, given[log.steps.customer], clusters, "journeys")
    return LogFit(**vars(replace(fit, warnings=(*fit.warnings, *lacking))), membership=membership)


def count_options(log: EventLog, customers: int) -> sparse.csr_array:
    """Customers x options: how often each was taken."""
    steps = log.steps
    if (steps.option == UNCOUNTED).any():
        steps = steps.take(steps.option != UNCOUNTED)
    first = np.searchsorted(steps.customer, np.arange(customers + 1, dtype=np.int32)).astype(np.int32)
    shape = (customers, len(log.menus.amount))
    counts = sparse.csr_array((np.ones(len(steps)), steps.option.copy(), first), shape=shape)
    counts.sum_duplicates()
    return counts


def _latent(
    log: EventLog, counts: sparse.csr_array, settings: FitSettings
) -> tuple[tuple[str, ...], Mixture, Floats]:
    """Segments are numbered from the one that converts most, which lasts from night to night."""
    membership, value, scores = find_classes(log.menus, counts, lots(log.customers), settings)
    by_journey = membership[:, log.steps.customer[log.first_steps]]
    conversion = by_journey @ log.outcomes[0] / (by_journey.sum(axis=1) + 1)
    membership = membership[np.argsort(-conversion, kind="stable")]
    mixture = fit_groups(log.menus, sparse.csr_array(membership @ counts), _DEVIATION)
    if len(membership) == 1:
        return ("all",), replace(mixture, bic=scores), membership
    names = tuple(f"segment-{number + 1}" for number in range(len(membership)))
    return names, replace(mixture, log_likelihood=value, bic=scores), membership


def _given(log: EventLog, counts: sparse.csr_array, given: Ints, n_segments: int) -> tuple[Mixture, Floats]:
    listed = np.flatnonzero(given != UNLISTED)
    members = sparse.csr_array(
        (np.ones(len(listed)), (given[listed], listed)), shape=(n_segments, len(given))
    )
    mixture, membership = fit_groups(log.menus, members @ counts, _DEVIATION), members.toarray()
    if len(unlisted := np.flatnonzero(given == UNLISTED)):
        joint = counts[unlisted] @ log.menus.log_probabilities(mixture.parameters).T
        membership[:, unlisted] = expect((joint + np.log(membership.sum(axis=1))).T)[1]
    return mixture, membership
