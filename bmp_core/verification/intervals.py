"""The 95% confidence intervals that are shown beside simulated means. No verdict rests on them."""

import math

from bmp_core.model.verdict import Estimate

NORMAL_QUANTILE = 1.959964


def amount_estimate(mean: float, deviation: float, count: int) -> Estimate:
    half = NORMAL_QUANTILE * deviation / math.sqrt(count)
    return Estimate(mean, max(0.0, mean - half), mean + half)


def share_estimate(share: float, count: int) -> Estimate:
    """Wilson's interval, which stays honest at a share of 0 or 1."""
    share, pull = min(share, 1.0), NORMAL_QUANTILE**2 / count
    centre = (share + pull / 2) / (1 + pull)
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return Estimate(share, max(0.0, min(share, centre - half)), min(1.0, max(share, centre + half)))
