"""Keeping yesterday's offers, unless today's are better by enough to be more than noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmp_core.base.text import figure
from bmp_core.model.problem import Problem
from bmp_core.model.result import Offer
from bmp_core.model.schedule import Schedule
from bmp_core.model.solution import Solution
from bmp_core.verification.verify import score


def keep_previous(
    problem: Problem, solution: Solution, previous: Sequence[Offer] | None, min_gain: float | None
) -> Solution:
    """The previous offers as today's solution, if they still pass the verifier and lose less than `min_gain`.

    Both sets of offers are judged by today's model. The bound stays, so the gap shows what keeping costs.
    """
    if min_gain is None or previous is None or not isinstance(solution.schedule, Schedule):
        return solution
    if (schedule := _schedule_of(problem, previous)) is None:
        return _warned(solution, "they name a state, action, period or audience that is not there today")
    if np.array_equal(schedule.amounts, solution.schedule.amounts):
        return solution
    verdict = score(problem, schedule, simulate=False)
    if not verdict.passed:
        return _warned(solution, f"they no longer pass the verifier. {verdict.violations[0].rstrip('.')}")
    objective = problem.objective
    value = objective.value_of(verdict.figures, verdict.worst_case_cost)
    gain = (solution.objective_value - value) * (1 if objective.kind.maximised else -1)
    if gain >= min_gain:
        return solution
    note = (
        f"The previous offers are kept: new ones would gain {figure(max(gain, 0.0))} more, "
        f"and offers.min_gain is {figure(min_gain)}."
    )
    return replace(
        solution,
        schedule=schedule,
        cost=verdict.worst_case_cost,
        value=value if objective.kind.maximised else None,
        margin_cost=None,
        left_out=(),
        message=note,
    )


def _warned(solution: Solution, why: str) -> Solution:
    return replace(solution, warnings=(*solution.warnings, f"The previous offers were not kept: {why}."))


def _schedule_of(problem: Problem, offers: Sequence[Offer]) -> Schedule | None:
    """None unless each offer has a place. One for every audience or period still is for each."""
    mdp, rules = problem.mdp, problem.rules
    audiences, periods, _ = problem.offer_shape
    amounts = np.zeros((audiences, max(periods, problem.horizon), mdp.n_pairs))
    states = {name: number for number, name in enumerate(mdp.states)}
    rows = {name: number for number, name in enumerate(problem.cohorts.audiences) if rules.by_audience}
    for offer in offers:
        pairs = mdp.pairs(states[offer.state]) if offer.state in states else ()
        pair = next((pair for pair in pairs if mdp.label(pair)[1] == offer.action), None)
        fits = (
            (offer.period is None or (rules.by_period and offer.period <= periods))
            and (offer.stage or 1) <= problem.horizon
            and (offer.audience is None or offer.audience in rows)
        )
        if pair is None or not fits or offer.candidates is not None:
            return None
        when = offer.period or offer.stage
        audience = slice(None) if offer.audience is None else rows[offer.audience]
        amounts[audience, slice(None) if when is None else when - 1, pair] = offer.amount
    return Schedule(amounts.reshape(-1, mdp.n_pairs))
