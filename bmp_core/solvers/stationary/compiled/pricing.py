"""Menu pricing for compiled code. `model.pricing` states the rule, and prices every final menu again.

Each positive amount of a least solution is set by one visitor's constraint: that visitor is the action's
*marginal segment*. So the offers of any menu are also the least offers for its marginal segments alone,
at most one an action, and what every other segment does follows from them.
"""

from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import inlined, subroutine
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.pricing import required_lead, rounding
from bmp_core.model.problem import Style
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts

NOBODY = -1

subroutine(rounding)
subroutine(required_lead)


class PricingArrays(NamedTuple):
    """The last four are written to, so each search has its own."""

    rewards: Floats  # pairs x segments
    prices: Floats  # pairs x segments
    caps: Floats
    margin: float
    step: float  # 0 for none
    single: bool
    offers: Floats  # by pair
    visitors: Ints
    taken: Ints  # by visitor, its pair
    distinct: Ints  # those pairs, once each


def pricing_arrays(incentives: IncentiveCosts) -> PricingArrays:
    problem, rules = incentives.problem, incentives.problem.rules
    return PricingArrays(
        np.array(problem.segments.rewards.T, dtype=float, order="C"),
        np.array(incentives.prices.T, order="C"),
        np.array(problem.caps, dtype=float),
        float(rules.margin),
        float(rules.step or 0.0),
        rules.style is Style.SINGLE,
        np.zeros(problem.mdp.n_pairs),
        *np.zeros((3, incentives.n_segments), np.int64),
    )


@subroutine
def _least_offers(pricing: PricingArrays, count: int) -> bool:
    """Bellman-Ford for the first `count` visitors. False if no offers make them take their pairs."""
    offers, width, slack = pricing.offers, 0, 0.0
    for i in range(count):
        offers[pricing.taken[i]] = -1.0
    for i in range(count):
        pair = pricing.taken[i]
        if offers[pair] < 0:
            pricing.distinct[width] = pair
            width += 1
        offers[pair] = max(offers[pair], pricing.prices[pair, pricing.visitors[i]])
        if offers[pair] == np.inf:
            return False
    rounds, rose = width, width > 1
    while rose:
        if rounds == 0:  # a positive cycle
            return False
        rounds, rose = rounds - 1, False
        for j in range(width):
            rival = pricing.distinct[j]
            for i in range(count if offers[rival] else 0):  # no offer is already in the asking price
                pair, k = pricing.taken[i], pricing.visitors[i]
                own, other = pricing.rewards[pair, k], pricing.rewards[rival, k]
                needed = offers[rival] + required_lead(own, other, pricing.margin, pricing.step)
                if needed > offers[pair] and pair != rival:
                    error = rounding(abs(own) + abs(other) + pricing.margin + offers[rival])
                    if needed > offers[pair] + error:
                        offers[pair], slack, rose = needed, max(slack, error), True
    made = 0
    for j in range(width):
        pair = pricing.distinct[j]
        made += offers[pair] > 0
        if offers[pair] > pricing.caps[pair] + slack:
            return False
    return made <= 1 or not pricing.single


@subroutine
def price_menu(pricing: PricingArrays, menu: Ints, paid: Floats) -> bool:
    """Fill `paid` with each segment's least offer; False if no offers induce the menu."""
    count = 0
    for k in range(len(menu)):
        paid[k] = 0.0
        if menu[k] >= 0:
            pricing.visitors[count], pricing.taken[count] = k, menu[k]
            count += 1
    if not _least_offers(pricing, count):
        return False
    for i in range(count):
        paid[pricing.visitors[i]] = pricing.offers[pricing.taken[i]]
    return True


@subroutine
def price_marginals(pricing: PricingArrays, first: int, last: int, marginal: Ints) -> bool:
    """Set the offers of a state's pairs, `first:last`. `marginal` is by pair, and has no segment twice."""
    count = 0
    for pair in range(first, last):
        pricing.offers[pair] = 0.0
        if marginal[pair] != NOBODY:
            pricing.visitors[count], pricing.taken[count] = marginal[pair], pair
            count += 1
    return _least_offers(pricing, count)


@inlined
def best_response(pricing: PricingArrays, first: int, last: int, segment: int) -> int:
    """The pair that a segment takes under those offers; `NO_PAIR` if it lacks the margin or is not allowed.

    In doubt the pair counts as taken, since a bound must not lose a valid menu to rounding.
    """
    best, second, highest, next_highest = first, first, -np.inf, -np.inf
    for pair in range(first, last):
        utility = pricing.rewards[pair, segment] + pricing.offers[pair]
        if utility > highest:
            best, second, highest, next_highest = pair, best, utility, highest
        elif utility > next_highest:
            second, next_highest = pair, utility
    if highest - next_highest < pricing.margin:
        size = abs(highest) + abs(next_highest) + 2 * (pricing.offers[best] + pricing.offers[second])
        if highest - next_highest < pricing.margin - 4 * rounding(size + pricing.margin):
            return NO_PAIR
    return best if pricing.prices[best, segment] < np.inf else NO_PAIR
