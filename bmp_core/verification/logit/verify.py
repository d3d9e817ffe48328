"""The verdict on offers to logit customers: exact figures, the rules, the constraints and a simulation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.model.objective import ObjectiveKind
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.model.solution import Solution
from bmp_core.model.verdict import AudienceOutcome, Behaviour, Outcome, Verdict
from bmp_core.verification.logit.expectation import expectations, highest_conversion, uses_of_pairs
from bmp_core.verification.logit.simulation import Simulation
from bmp_core.verification.rules import OfferRules, name_some

CONSTRAINT_TOLERANCE = 1e-9  # relative, on the budget and the assured conversion
CLAIM_TOLERANCE = 1e-7  # relative, on what the solver says of its offers
RARE = 1e-9  # a pair that a customer takes less often than this has no row in its behaviour


def verify_logit(problem: Problem, solution: Solution, simulate: bool = True) -> Verdict:
    """Judge a solution from the journey, the customers and the rules alone."""
    if solution.schedule is None:
        return Verdict(("there is no schedule",), highest_conversion(problem), ())
    verdict = score_logit(problem, solution.schedule, simulate)
    return replace(verdict, violations=(*verdict.violations, *_false_claims(problem, solution, verdict)))


def score_logit(problem: Problem, schedule: Schedule | Controller, simulate: bool = True) -> Verdict:
    """Judge anyone's offers. The verdict has their figures unless they cannot be paid at all."""
    best, (audiences, periods, pairs) = highest_conversion(problem), problem.offer_shape
    if isinstance(schedule, Controller):
        return Verdict(("customers who choose with noise take a schedule, not a controller",), best, ())
    if schedule.amounts.shape != (shape := (audiences * periods, pairs)):
        return Verdict((f"the schedule has {schedule.amounts.shape} rows and pairs, not {shape}",), best, ())
    rules = OfferRules(problem, schedule)
    if unpayable := tuple(rules.unpayable()):
        return Verdict(unpayable, best, ())

    exact, bare = expectations(problem, schedule), expectations(problem)
    uses, paid = uses_of_pairs(problem, schedule)
    simulation = Simulation(problem, schedule) if simulate else None
    outcomes, refuted = [], []
    for k, name in enumerate(problem.segments.names):
        figures = exact.of_segment(k)
        simulated, faults = simulation.check(k, exact) if simulation else (None, [])
        refuted += faults
        outcomes.append(
            Outcome(
                name,
                expected_cost=figures.spend,
                reach_probability=figures.conversion,
                expected_steps=float(uses[k].sum()),
                behaviour=_behaviour(problem, k, uses[k], paid[k]),
                simulated=simulated,
                figures=figures,
                no_offers=bare.of_segment(k),
            )
        )
    shares = np.bincount(problem.cohorts.audience, problem.cohort_shares, len(problem.cohorts.audiences))
    by_audience = tuple(
        AudienceOutcome(name, float(shares[a]), exact.of_audience(a), bare.of_audience(a))
        for a, name in enumerate(problem.cohorts.audiences)
    )
    violations = (*rules.forbidden(), *_broken_constraints(problem, exact.overall.spend, outcomes), *refuted)
    return Verdict(violations, best, tuple(outcomes), exact.overall, bare.overall, by_audience)


def _behaviour(problem: Problem, segment: int, uses: Floats, paid: Floats) -> Behaviour:
    pairs = np.flatnonzero(uses >= RARE)
    at_start = problem.starts[[segment]].toarray()[0, problem.mdp.pair_state[pairs]]
    pairs = pairs[np.argsort(-at_start, kind="stable")]
    return Behaviour(
        np.zeros_like(pairs), pairs, paid[pairs] / uses[pairs], uses[pairs], np.full(len(pairs), np.nan)
    )


def _broken_constraints(problem: Problem, spend: float, outcomes: list[Outcome]) -> Iterator[str]:
    objective = problem.objective
    budget, assured = objective.budget, objective.conversion
    if objective.kind is ObjectiveKind.BUDGET and budget is not None:
        if not spend <= budget * (1 + CONSTRAINT_TOLERANCE):
            yield f"the spend of {spend:.10g} is over the budget of {budget:.10g}"
    elif objective.kind is ObjectiveKind.ASSURED and assured is not None:
        reached = np.array([outcome.reach_probability for outcome in outcomes])
        yield from name_some(
            np.flatnonzero(~(reached >= assured * (1 - CONSTRAINT_TOLERANCE))),
            lambda k: (
                f"segment {outcomes[k].segment!r} converts {reached[k]:.10g} within {objective.periods:,} "
                f"{'period' if objective.periods == 1 else 'periods'}, short of the assured {assured:.10g}"
            ),
        )


def _false_claims(problem: Problem, solution: Solution, verdict: Verdict) -> Iterator[str]:
    if solution.left_out:
        yield "segments are left out, which this objective does not allow"
    if (figures := verdict.figures) is None:
        return
    objective, cost = problem.objective, verdict.worst_case_cost
    if not abs(solution.cost - cost) <= CLAIM_TOLERANCE * cost + 1e-100:
        yield f"the solver claims a cost of {solution.cost:.10g}, but the offers cost {cost:.10g}"
    if not objective.kind.maximised:
        if solution.value is not None or solution.upper_bound is not None:
            yield "the solver claims a maximum, but the objective is the least cost"
        if not solution.lower_bound <= cost * (1 + CLAIM_TOLERANCE):
            yield f"the lower bound {solution.lower_bound:.10g} is above the cost {cost:.10g}"
        return
    value = objective.value_of(figures, cost)
    name, size = "conversion", value
    if objective.kind is ObjectiveKind.PROFIT:  # a difference, whose rounding follows its terms
        name, size = "profit", abs(value) + abs(objective.value) * figures.conversion + figures.spend
    slack = CLAIM_TOLERANCE * size + 1e-100
    if solution.value is None or not abs(solution.value - value) <= slack:
        yield f"the solver claims a {name} of {solution.value}, but the offers give {value:.10g}"
    if solution.upper_bound is None or not solution.upper_bound >= value - slack:
        yield f"the upper bound {solution.upper_bound} is below the {name} {value:.10g}"
