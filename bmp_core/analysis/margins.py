"""What a wider margin costs, and what it buys when customers are noisy or the rewards are wrong."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmp_core.analysis.stress import (
    Noise,
    noisy_conversion,
    size_noise,
    steps_to_follow,
    stress,
    tries_needed,
)
from bmp_core.base.faults import refusal
from bmp_core.base.text import figure
from bmp_core.model.analysis import NoisyConversion, Stress
from bmp_core.model.objective import ChoiceModel
from bmp_core.model.problem import Problem
from bmp_core.model.result import Result
from bmp_core.model.settings import AnalysisSettings, SolverSettings
from bmp_core.model.solution import Solution, Status
from bmp_core.solvers.dispatch import solve
from bmp_core.verification.max_reachability import find_max_reach
from bmp_core.verification.product import build_product
from bmp_core.verification.verify import verify

logger = logging.getLogger(__name__)

_WIDER_MARGINS = 5


@dataclass(frozen=True, eq=False)
class MarginResult:
    margin: float
    solution: Solution
    result: Result | None  # None where the solver found no offers
    stress: tuple[Stress, ...]
    noisy: NoisyConversion | None = None

    @property
    def status(self) -> Status:
        return self.result.status if self.result else self.solution.status

    @property
    def left_out(self) -> list[str]:
        return [o.segment for o in self.result.verdict.outcomes if o.left_out] if self.result else []


@dataclass(frozen=True, eq=False)
class Sweep:
    noise: Noise
    steps: int | None  # None where no margin has offers
    trials: tuple[MarginResult, ...]


def sweep_margins(
    problem: Problem, solver: SolverSettings, analysis: AnalysisSettings, margins: Sequence[float] = ()
) -> Sweep:
    """Solve, verify and stress at each margin: by default the campaign's own, then ever wider ones."""
    if problem.choice_model is ChoiceModel.LOGIT:
        cause = f'"{problem.objective.kind}" has no margin; `bmp frontier` shows what each budget buys'
        raise refusal("objective.kind", cause)
    noise, max_reach = size_noise(problem, analysis), find_max_reach(problem.mdp)
    steps, tries, trials = None, None, []
    for margin in sorted(set(margins)) or _default_margins(problem.rules.margin, noise):
        logger.info("Solving at a margin of %s", figure(margin))
        widened = problem.with_margin(margin)
        solution = solve(widened, solver)
        if solution.schedule is None:
            trials.append(MarginResult(margin, solution, None, ()))
            continue
        result = Result(widened, solution, verify(widened, solution))
        steps = steps or steps_to_follow(result.verdict, analysis)  # the same for all, so that they compare
        figures = stress(build_product(widened, result.schedule, max_reach), noise, steps, analysis)
        tries = tries or tries_needed(widened, result.verdict, analysis)
        noisy = noisy_conversion(widened, result.schedule, result.verdict, noise, analysis, tries)
        trials.append(MarginResult(margin, solution, result, figures, noisy))
    return Sweep(noise, steps, tuple(trials))


def _default_margins(margin: float, noise: Noise) -> list[float]:
    """Doubling from half the noise, below which a margin does little, to where it drowns the noise."""
    first = max(2 * margin, float(np.median(np.maximum(noise.logit, noise.reward_error))) / 2)
    return [margin, *(float(f"{first:.1g}") * 2**doublings for doublings in range(_WIDER_MARGINS))]
