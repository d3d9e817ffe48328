"""Menu pricing for compiled code. `model.pricing` states the rule, and prices every final plan again."""

import math
from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import subroutine
from bmp_core.model.pricing import ROUNDING
from bmp_core.model.problem import Style
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts


class PricingArrays(NamedTuple):
    rewards: Floats  # pairs x segments
    prices: Floats  # pairs x segments
    caps: Floats
    margin: float
    step: float  # 0 for none
    single: bool


def pricing_arrays(incentives: IncentiveCosts) -> PricingArrays:
    problem, rules = incentives.problem, incentives.problem.rules
    return PricingArrays(
        np.array(problem.segments.rewards.T, dtype=float, order="C"),
        np.array(incentives.prices.T, order="C"),
        np.array(problem.caps, dtype=float),
        float(rules.margin),
        float(rules.step or 0.0),
        rules.style is Style.SINGLE,
    )


@subroutine
def price_menu(pricing: PricingArrays, menu: Ints, paid: Floats) -> bool:
    """Fill `paid` with each segment's least offer; False if no offers induce the menu."""
    visitors = 0
    for k in range(len(menu)):
        paid[k] = 0.0
        if menu[k] >= 0:
            visitors += 1
            paid[k] = pricing.prices[menu[k], k]
            if paid[k] == np.inf:
                return False
    rose = visitors > 1
    while rose:
        if visitors == 0:
            return False
        visitors -= 1
        rose = False
        for k in range(len(menu)):
            if menu[k] < 0:
                continue
            own = pricing.rewards[menu[k], k] - pricing.margin
            for j in range(len(menu)):
                if paid[j] == 0.0:  # an action with no offer is already in the asking price
                    continue
                lead = 0.0 if menu[j] == menu[k] else pricing.rewards[menu[j], k] - own
                if pricing.step:
                    lead = math.ceil((lead - ROUNDING) / pricing.step) * pricing.step
                if paid[j] + lead > paid[k] + ROUNDING:
                    paid[k], rose = paid[j] + lead, True
    offered = -1
    for k in range(len(menu)):
        if paid[k] > ROUNDING:
            if paid[k] > pricing.caps[menu[k]] + ROUNDING or (pricing.single and 0 <= offered != menu[k]):
                return False
            offered = menu[k]
    return True
