"""The baselines and the spend forecast of offers to logit customers."""

from scipy.special import gammaincinv

from bmp_core.model.analysis import Baseline, Forecast
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.model.solution import Solution
from bmp_core.model.verdict import Verdict
from bmp_core.verification.logit.expectation import no_offers, spend_variance
from bmp_core.verification.logit.verify import score_logit


def logit_baselines(problem: Problem, solution: Solution) -> tuple[Baseline, ...]:
    """No offers, and the best of each kind of simpler offers that the solver tried, by the verifier."""
    sign = -1 if problem.objective.kind.maximised else 1

    def rank(baseline: Baseline) -> tuple[bool, float]:
        """Of those that break the constraint, the one with the highest conversion."""
        if baseline.keeps_constraints:
            return False, sign * (baseline.objective_value or 0.0)
        return True, -(baseline.reach_probability or 0.0)

    best = {"no_offers": _scored(problem, "no_offers", no_offers(problem), None)}
    for other in solution.alternatives:
        scored = _scored(problem, other.name, other.schedule, other.amount)
        best[other.name] = min(best.get(other.name, scored), scored, key=rank)
    return tuple(best.values())


def _scored(problem: Problem, name: str, schedule: Schedule, amount: float | None) -> Baseline:
    verdict = score_logit(problem, schedule, simulate=False)
    cost, least = verdict.worst_case_cost, min(outcome.reach_probability for outcome in verdict.outcomes)
    value = problem.objective.value_of(verdict.figures, cost)
    return Baseline(name, cost, least, amount, verdict.figures, value, verdict.passed)


def logit_forecast(problem: Problem, schedule: Schedule, verdict: Verdict) -> Forecast | None:
    """The quantiles are those of the gamma distribution with the total's exact mean and variance."""
    sizes = problem.segments.sizes
    if sizes is None or verdict.figures is None:
        return None
    customers = float(sizes.sum())
    mean = customers * verdict.figures.spend
    variance = customers * float(problem.cohort_shares @ spend_variance(problem, schedule))
    certain = variance <= (1e-9 * mean) ** 2 or mean == 0
    p90, p99 = (
        mean if certain else variance / mean * float(gammaincinv(mean**2 / variance, level))
        for level in (0.9, 0.99)
    )
    return Forecast(customers, mean, p90, p99, customers * verdict.worst_case_cost)
