"""Intervals for the difference between two arms that stay valid however often they are looked at.

A fixed interval, 1.96 standard errors wide, misses sooner or later if it is worked out every day. A
*confidence sequence* covers the truth on all days at once. This one is Robbins's normal mixture,

    difference +- standard error x sqrt((1 + r / m) ln((1 + m / r) / alpha^2)),

with the variance estimated, which holds asymptotically (Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas,
arXiv 2103.06476). m is the information in the conversions, p (1 - p) / (1 / n_1 + 1 / n_0). That
grows as customers join and as their conversions come in, and it keeps the interval wide while conversions
are too few for a normal approximation. The constant r sets where it is tightest, at 3.04 standard errors.
"""

import math

from scipy.optimize import brentq
from scipy.special import bdtr, bdtrc, ndtri

from bmp_core.base.arrays import Floats
from bmp_core.model.verdict import Estimate

ALPHA, _POWER = 0.05, 0.8
_TUNING = 10.0  # r: tightest at m = 82, and within 10% of that from 15 to 1,000


def conversion_information(conversion: float, treated: int, held_out: int) -> float:
    return conversion * (1 - conversion) * treated * held_out / (treated + held_out)


def _boundary(information: float, alpha: float = ALPHA) -> float:
    """The interval's half-width in standard errors."""
    return math.sqrt((1 + _TUNING / information) * math.log((1 + information / _TUNING) / alpha**2))


def difference(
    treated: Floats, held_out: Floats, information: float, alpha: float = ALPHA, *, pool: bool = True
) -> Estimate:
    """The treated customers' mean less the holdout's.

    A small holdout that has missed the rare large values shows too little variance. So with `pool`, the
    variance is at least what it would be if both arms had that of all the customers.
    """
    arms = (treated, held_out)
    mean = float(treated.mean() - held_out.mean())
    if min(map(len, arms)) < 2 or information <= 0:
        return Estimate(mean, -math.inf, math.inf)
    variance = sum(arm.var(ddof=1) / len(arm) for arm in arms)
    if pool:
        within = sum(arm.var() * len(arm) for arm in arms) / (len(treated) + len(held_out) - 2)
        variance = max(variance, within * (1 / len(treated) + 1 / len(held_out)))
    width = _boundary(information, alpha) * math.sqrt(variance)
    return Estimate(mean, mean - width, mean + width)


def detectable_lift(conversion: float, treated: int, held_out: int) -> float | None:
    """The least lift over this conversion that the interval shows with `_POWER`; None if none is so large."""
    if not (treated and held_out):
        return None
    base = min(max(conversion, 1 / (treated + held_out)), 1 - 1e-9)

    def margin(lift: float) -> float:
        rates, sizes = (base + lift, base), (treated, held_out)
        pooled = base + lift * treated / (treated + held_out)
        variance = sum(rate * (1 - rate) / size for rate, size in zip(rates, sizes, strict=True))
        within = sum(rate * (1 - rate) * size for rate, size in zip(rates, sizes, strict=True)) / sum(sizes)
        used = max(variance, within * (1 / treated + 1 / held_out))
        width = _boundary(conversion_information(pooled, *sizes)) * math.sqrt(used)
        return lift - width - float(ndtri(_POWER)) * math.sqrt(variance)

    most = (1 - base) * (1 - 1e-9)
    return float(brentq(margin, 0.0, most)) if margin(most) > 0 else None


def binomial_p_value(count: int, trials: int, chance: float) -> float:
    """Twice the smaller tail."""
    tails = bdtr(count, trials, chance), bdtrc(count - 1, trials, chance) if count else 1.0
    return min(1.0, 2 * float(min(tails)))
