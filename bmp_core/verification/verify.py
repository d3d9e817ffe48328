"""The verdict on a solution: replay every segment on the final offers, and test what the solver claims."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from bmp_core.model.objective import ChoiceModel
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.model.solution import Solution
from bmp_core.model.verdict import Verdict
from bmp_core.verification.logit.verify import score_logit, verify_logit
from bmp_core.verification.max_reachability import find_max_reach
from bmp_core.verification.product import ProductMdp, build_product
from bmp_core.verification.replay import AMOUNT_ROUNDING, replay
from bmp_core.verification.rules import OfferRules, malformation, missing_rows
from bmp_core.verification.simulation import simulate_segment
from bmp_core.verification.violations import behaviour_violations, payment_violations

COST_TOLERANCE = 1e-6  # relative


def verify(problem: Problem, solution: Solution, *, simulate: bool = True) -> Verdict:
    """Judge a solution from the journey, the rewards and the rules alone.

    A verdict has no outcomes where there is no schedule, or none that can be replayed.
    """
    if problem.choice_model is ChoiceModel.LOGIT:
        return verify_logit(problem, solution, simulate)
    if solution.schedule is None:
        best = find_max_reach(problem.mdp).from_starts(problem)
        return Verdict(("there is no schedule",), best, ())
    verdict = score(problem, solution.schedule, left_out=solution.left_out, simulate=simulate)
    return replace(verdict, violations=(*verdict.violations, *_false_claims(problem, solution, verdict)))


def score(
    problem: Problem,
    schedule: Schedule | Controller,
    *,
    left_out: Collection[int] = (),
    simulate: bool = True,
) -> Verdict:
    """Judge anyone's offers. Segments that are left out need not be moved, but are still paid."""
    if problem.choice_model is ChoiceModel.LOGIT:
        return score_logit(problem, schedule, simulate)
    max_reach = find_max_reach(problem.mdp)
    best = max_reach.from_starts(problem)
    if cause := malformation(problem, schedule):
        return Verdict((cause,), best, ())
    if unpayable := tuple(OfferRules(problem, schedule).unpayable()):
        return Verdict(unpayable, best, ())
    product_mdp = build_product(problem, schedule, max_reach)
    if gaps := tuple(missing_rows(product_mdp)):
        return Verdict(gaps, best, ())
    return score_product(product_mdp, left_out=left_out, simulate=simulate)


def score_product(product_mdp: ProductMdp, *, left_out: Collection[int], simulate: bool) -> Verdict:
    """Judge offers that are known to be fit for a replay."""
    problem = product_mdp.problem
    best = product_mdp.max_reach.from_starts(problem)
    violations, outcomes = list(OfferRules(problem, product_mdp.schedule).forbidden()), []
    for segment in range(len(problem.segments)):
        journey = replay(product_mdp, segment)
        outcome = replace(journey.outcome(), left_out=segment in left_out)
        if not outcome.left_out:
            violations += behaviour_violations(journey)
        violations += payment_violations(journey)
        if simulate and np.isfinite(outcome.expected_cost):
            simulated, refuted = simulate_segment(journey)
            outcome = replace(outcome, simulated=simulated)
            violations += refuted
        outcomes.append(outcome)
    return Verdict(tuple(violations), best, tuple(outcomes))


def _false_claims(problem: Problem, solution: Solution, verdict: Verdict) -> Iterator[str]:
    if solution.left_out and not problem.rules.leave_out:
        yield "segments are left out, which the campaign does not allow"
    if not set(solution.left_out) < set(range(len(problem.segments))):
        yield "the segments left out must be some of the campaign's, and not all"
    costs = [outcome.expected_cost for outcome in verdict.outcomes if not outcome.left_out]
    if not costs or np.isinf(cost := max(costs)):
        return
    slack = COST_TOLERANCE * cost + min(AMOUNT_ROUNDING, COST_TOLERANCE * problem.rules.margin)
    if not abs(solution.cost - cost) <= slack:
        yield f"the solver claims a cost of {solution.cost:.10g}, but the offers cost {cost:.10g}"
    if not solution.lower_bound <= cost + slack:
        yield f"the lower bound {solution.lower_bound:.10g} is above the cost {cost:.10g}"
