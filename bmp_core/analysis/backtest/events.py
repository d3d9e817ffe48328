"""A log's latest journeys, predicted from the earlier ones, their first events and the offers then shown.

With n choices left, the chance of a target from state s is V_n(s) = sum_a p(a) V_{n-1}(next(a)), where p is
the segment's logit under that customer's offers. Segments are weighed by the customer's posterior.
"""

from collections.abc import Callable

import numpy as np

from bmp_core.analysis.backtest.scores import HeldOutCustomers, fitted_and_drawn
from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.faults import refusal
from bmp_core.estimation.events.log import LEAVE, EventLog
from bmp_core.estimation.fit import Fit

_LATEST = 0.25  # the share of the journeys that is held out
_MOST_TESTED, _FEWEST_TESTED = 20_000, 500  # customers
_WORK = 1e7  # sets of offers x pairs x periods, for one segment and draw


def predict_journeys(
    log: EventLog, refit: Callable[[EventLog], Fit], periods: int | None, rng: np.random.Generator
) -> HeldOutCustomers:
    """Each customer is tested on their first held-out journey, unless that is still open."""
    (converted, ended, choices), first = log.outcomes, log.steps.take(log.first_steps)
    periods = periods or int(choices.max())
    # The log keeps days alone, so customers are put in a random order within each.
    order = np.lexsort((rng.random(len(log.customers))[first.customer], first.day))
    is_held = np.zeros(len(order), dtype=bool)
    is_held[order[round((1 - _LATEST) * len(order)) :]] = True
    held = np.flatnonzero(is_held)
    tested = held[np.diff(first.customer[held], prepend=-1) != 0]
    tested = rng.permutation(tested[ended[tested] & (choices[tested] > 0)])[:_MOST_TESTED]
    if not len(tested) or not (ended & ~is_held).any():
        raise refusal(log.place, "too few journeys have ended to hold out the latest and fit the rest")
    if log.menus.amount.any():
        tested = tested[: max(_FEWEST_TESTED, int(_WORK / log.n_pairs / periods))]
        offers, menu = np.unique(log.offers(tested), axis=0, return_inverse=True)
    else:
        offers, menu = np.zeros((1, log.n_pairs)), np.zeros(len(tested), dtype=np.int64)

    fit = refit(log.subset(np.repeat(~is_held, choices + 1)))
    customer, start = first.customer[tested], log.next_event[first.pair]
    won, predicted = converted & (choices <= periods), []
    for parameters in fitted_and_drawn(fit, rng):
        # How a journey starts is one more clue to the segment.
        weights = fit.membership[:, customer] * log.probabilities(parameters)[:, first.pair[tested]]
        chances = _reach(log, parameters, offers, periods)[:, menu, start[tested]]
        predicted.append((weights * chances).sum(axis=0) / weights.sum(axis=0))
    return HeldOutCustomers(
        f"reach a target within {periods:,} choices",
        won[tested],
        np.array(predicted),
        _rate_by_start(start[ended & ~is_held], won[ended & ~is_held], len(log.events))[start[tested]],
        fit.names,
        fit.members.segment[customer],
        offers.max(axis=1)[menu],
    )


def _reach(log: EventLog, parameters: Floats, offers: Floats, periods: int) -> Floats:
    """Segments x sets of offers x states."""
    first, state = log.menus.first_pair[: log.n_live], log.pair_state[: log.n_pairs]
    utility = log.menus.constants(parameters)[:, None, : log.n_pairs] + parameters[:, :1, None] * offers
    odds = np.exp(utility - np.maximum.reduceat(utility, first, axis=-1)[..., state])
    chance = odds / np.add.reduceat(odds, first, axis=-1)[..., state]
    reach = np.ones((*chance.shape[:2], len(log.events) + 1))
    reach[..., : log.n_live] = reach[..., LEAVE] = 0.0
    for _ in range(periods):
        ahead = reach[..., log.next_event[: log.n_pairs]]
        reach[..., : log.n_live] = np.add.reduceat(chance * ahead, first, axis=-1)
    return reach


def _rate_by_start(start: Ints, won: Bools, states: int) -> Floats:
    """The naive rule: journeys convert as often as earlier ones with the same first event did."""
    rate: Floats = (np.bincount(start, won, states) + won.mean()) / (np.bincount(start, None, states) + 1)
    return rate
