"""What customers who choose with noise make of offers that were found for customers who do not."""

import math
from dataclasses import replace

import numpy as np

from bmp_core.analysis.noise import Noise, steps_to_follow
from bmp_core.analysis.stress import stress
from bmp_core.base.arrays import Floats
from bmp_core.model.analysis import NoisyConversion
from bmp_core.model.objective import Objective, ObjectiveKind
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.model.settings import AnalysisSettings
from bmp_core.model.verdict import Verdict
from bmp_core.verification.logit.expectation import expectations
from bmp_core.verification.max_reachability import find_max_reach
from bmp_core.verification.product import build_product

_MOST_WORK = 2e7  # segments x moves x tries: a fraction of a second
_MOST_SIMULATED = 5e6  # segments x customers x tries


def noisy_conversion(
    problem: Problem,
    schedule: Schedule | Controller,
    verdict: Verdict,
    noise: Noise,
    settings: AnalysisSettings,
    tries: int | None = None,
) -> NoisyConversion | None:
    """Exact for a myopic schedule, and otherwise simulated. None where it would hold up the answer."""
    tries = tries or tries_needed(problem, verdict, settings)
    segments, myopic = problem.segments, problem.horizon == 1 and isinstance(schedule, Schedule)
    if len(segments) * problem.mdp.transitions.nnz * tries > _MOST_WORK:
        return None
    if not myopic and len(segments) * settings.customers * tries > _MOST_SIMULATED:
        return None

    def conversion(offers: Schedule | Controller) -> float:
        if problem.horizon == 1 and isinstance(offers, Schedule):
            objective = Objective(ObjectiveKind.PROFIT, tries)
            logit = replace(problem, segments=replace(segments, noise=noise.logit), objective=objective)
            return expectations(logit, offers).overall.conversion
        rows = stress(build_product(problem, offers, find_max_reach(problem.mdp)), noise, tries, settings)
        shares: Floats = np.array([row.conversion.mean for row in rows if row.scenario == "logit"])
        return float(segments.shares @ shares)

    no_offers = Schedule(np.zeros((problem.horizon, problem.mdp.n_pairs)))
    return NoisyConversion(tries, conversion(schedule), conversion(no_offers), noise.logit_source)


def tries_needed(problem: Problem, verdict: Verdict, settings: AnalysisSettings) -> int:
    """With certain moves, the model's own number of choices: any more would count asking again."""
    served = [outcome for outcome in verdict.outcomes if not outcome.left_out]
    moves = np.diff(problem.mdp.transitions.indptr)
    if settings.steps or any((moves[outcome.behaviour.pair] > 1).any() for outcome in served):
        return steps_to_follow(verdict, settings)
    return max(1, math.ceil(round(max(outcome.expected_steps for outcome in served), 6)))
