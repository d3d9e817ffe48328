"""What a campaign will spend in all, when each segment's customers make the journey once.

The cumulants of one customer's payment are exact, and they add up over customers. The quantiles are those of
the shifted gamma distribution with the same first three (Pearson's type III). For logit customers only two
are worked out, and the distribution is the plain gamma, whose third is 2 variance^2 / mean.
"""

import math

import numpy as np
from scipy.special import gammaincinv, ndtri

from bmp_core.base.arrays import Floats
from bmp_core.model.analysis import Forecast
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.model.verdict import Verdict
from bmp_core.verification.logit.expectation import spend_variance
from bmp_core.verification.product import ProductMdp
from bmp_core.verification.replay import Replay, replay
from bmp_core.verification.simulation import residuals

_SYMMETRIC = 1e-4  # a smaller skewness is none


def forecast(product_mdp: ProductMdp, verdict: Verdict) -> Forecast | None:
    sizes = product_mdp.problem.segments.sizes
    if sizes is None:
        return None
    mean = float(sizes @ [outcome.expected_cost for outcome in verdict.outcomes])
    cumulants = sizes @ np.array([_cumulants(replay(product_mdp, k)) for k in range(len(sizes))])
    return _pearson(float(sizes.sum()), verdict, mean, *cumulants.tolist())


def logit_forecast(problem: Problem, schedule: Schedule, verdict: Verdict) -> Forecast | None:
    sizes = problem.segments.sizes
    if sizes is None or verdict.figures is None:
        return None
    customers = float(sizes.sum())
    mean = customers * verdict.figures.spend
    variance = customers * float(problem.cohort_shares @ spend_variance(problem, schedule))
    if variance <= (1e-9 * mean) ** 2 or mean == 0:  # no more than rounding
        return _pearson(customers, verdict, mean, 0.0, 0.0)
    return _pearson(customers, verdict, mean, variance, 2 * variance**2 / mean)


def _pearson(customers: float, verdict: Verdict, mean: float, variance: float, third: float) -> Forecast:
    p90, p99 = (max(0.0, mean + _excess(level, variance, third)) for level in (0.9, 0.99))
    return Forecast(customers, mean, p90, p99, customers * verdict.worst_case_cost)


def _cumulants(journey: Replay) -> tuple[float, float]:
    """The payment's second and third cumulants. It is its mean plus the sum of its Bellman residuals.

    Where each customer starts is known, so that adds no variance.
    """
    chain, graph = journey.chain, journey.chain.graph
    if graph.moves.nnz == len(graph.owner):
        return 0.0, 0.0  # certain moves leave no residual

    def total(by_move: Floats) -> Floats:
        return chain.totals(graph.sum_moves(graph.moves.data * by_move))

    residual = residuals(graph, journey.offer, journey.cost)
    variance = total(residual**2)
    third = total(residual**3 + 3 * residual * variance[graph.moves.indices])
    return chain.expected(variance), chain.expected(third)


def _excess(level: float, variance: float, third: float) -> float:
    """How far a quantile lies above the mean."""
    if variance <= 0:
        return 0.0
    deviation = math.sqrt(variance)
    skewness = third / variance / deviation
    if abs(skewness) < _SYMMETRIC:
        return deviation * float(ndtri(level))
    shape = 4 / skewness**2
    return deviation * skewness / 2 * float(gammaincinv(shape, level if skewness > 0 else 1 - level) - shape)
