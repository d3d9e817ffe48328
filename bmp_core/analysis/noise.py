"""How wrong the model is taken to be, in money and steps."""

import math
from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.model.problem import Problem
from bmp_core.model.settings import AnalysisSettings
from bmp_core.model.verdict import Verdict

DEFAULT_NOISE = 0.1  # of the typical reward
PATIENCE = 4  # times the longest expected journey
FEWEST_STEPS, MOST_STEPS = 10, 2000
_SAMPLE = 100_000  # rewards that a median is taken over


@dataclass(frozen=True, eq=False)
class Noise:
    logit: Floats  # each segment's logit scale
    logit_source: str  # setting (analysis.noise), fit (or customers.noise) or default
    reward_error: Floats  # each segment's standard deviation of a reward


def size_noise(problem: Problem, settings: AnalysisSettings) -> Noise:
    typical = _typical_rewards(problem)
    error = settings.reward_error * typical
    if settings.noise is not None:
        return Noise(np.full_like(typical, settings.noise), "setting", error)
    if problem.segments.noise is not None:
        return Noise(problem.segments.noise, "fit", error)
    return Noise(DEFAULT_NOISE * typical, "default", error)


def steps_to_follow(verdict: Verdict, settings: AnalysisSettings) -> int:
    if settings.steps is not None:
        return settings.steps
    longest = max(outcome.expected_steps for outcome in verdict.outcomes if not outcome.left_out)
    return max(FEWEST_STEPS, math.ceil(min(round(PATIENCE * longest, 6), MOST_STEPS)))


def _typical_rewards(problem: Problem) -> Floats:
    """Each segment's median size of a reward other than 0: a median, since -1e9 may stand for "never"."""
    pairs = np.flatnonzero(problem.reach.live[problem.mdp.pair_state])
    sizes = np.abs(problem.segments.rewards[:, pairs[:: 1 + len(pairs) // _SAMPLE]])
    return np.array([np.median(size[size > 0]) if size.any() else problem.rules.margin for size in sizes])
