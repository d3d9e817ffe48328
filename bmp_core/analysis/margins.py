"""What a wider margin costs, and what it buys when customers are noisy or the rewards are wrong."""

import logging
import textwrap
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bmp_core.analysis.noise import DEFAULT_NOISE, Noise, size_noise, steps_to_follow
from bmp_core.analysis.stress import SCENARIOS, stress
from bmp_core.model.analysis import Stress
from bmp_core.model.arrays import Floats
from bmp_core.model.inputs import Inputs
from bmp_core.model.problem import Problem
from bmp_core.model.result import MODEL_CAVEAT, Result
from bmp_core.model.settings import AnalysisSettings, SolverSettings
from bmp_core.model.solution import Solution, Status
from bmp_core.solvers.dispatch import solve
from bmp_core.summary import figure, printable, table
from bmp_core.verification.board import lay_out
from bmp_core.verification.prospects import find_prospects
from bmp_core.verification.verify import verify

logger = logging.getLogger(__name__)

WIDER_MARGINS = 5
_SOURCES = {
    "setting": "from analysis.noise",
    "fit": "from the fit",
    "default": f"a guess, {DEFAULT_NOISE:.0%} of a typical reward; set analysis.noise",
}


@dataclass(frozen=True, eq=False)
class Trial:
    margin: float
    solution: Solution
    result: Result | None  # None where the solver found no offers
    stress: tuple[Stress, ...]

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
    trials: tuple[Trial, ...]


def sweep_margins(
    problem: Problem, solver: SolverSettings, analysis: AnalysisSettings, margins: Sequence[float] = ()
) -> Sweep:
    """Solve, verify and stress at each margin: by default the campaign's own, then ever wider ones."""
    noise, prospects = size_noise(problem, analysis), find_prospects(problem.mdp)
    steps, trials = None, []
    for margin in sorted(set(margins)) or _ladder(problem.rules.margin, noise):
        logger.info("Solving at a margin of %s", figure(margin))
        widened = problem.with_margin(margin)
        solution = solve(widened, solver)
        if solution.schedule is None:
            trials.append(Trial(margin, solution, None, ()))
            continue
        result = Result(widened, solution, verify(widened, solution))
        steps = steps or steps_to_follow(result.verdict, analysis)  # the same for all, so that they compare
        figures = stress(lay_out(widened, result.schedule, prospects), noise, steps, analysis)
        trials.append(Trial(margin, solution, result, figures))
    return Sweep(noise, steps, tuple(trials))


def _ladder(margin: float, noise: Noise) -> list[float]:
    """Doubling from half the noise, below which a margin does little, to where it drowns the noise."""
    first = max(2 * margin, float(np.median(np.maximum(noise.logit, noise.reward_error))) / 2)
    return [margin, *(float(f"{first:.1g}") * 2**doublings for doublings in range(WIDER_MARGINS))]


def sweep_summary(inputs: Inputs, sweep: Sweep) -> str:
    header = [
        ("", "", "Model", "Logit", "", "Perturbed", ""),
        ("Margin", "Status", "cost", "conversion", "cost", "conversion", "cost"),
    ]
    notes = [
        "Each figure is that of the segment that fares worst in it.",
        f"Customers are followed for {sweep.steps:,} steps.",
        f"Logit scale: {_span(sweep.noise.logit)} ({_SOURCES[sweep.noise.logit_source]}).",
        f"Error in each perturbed reward: {_span(sweep.noise.reward_error)} (from analysis.reward_error).",
    ]
    for trial in sweep.trials:
        if trial.left_out:
            notes.append(f"At {figure(trial.margin)}, conversion leaves out {', '.join(trial.left_out)}.")
    notes += [f"Warning: {warning}" for warning in inputs.warnings]
    parts = (
        f"{printable(inputs.campaign)}, {inputs.as_of}: cost and conversion as the margin grows",
        table([*header, *map(_row, sweep.trials)]),
        "\n".join(map(printable, notes)),
        textwrap.fill(MODEL_CAVEAT, 80),
    )
    return "\n\n".join(parts)


def _row(trial: Trial) -> list[str]:
    row = [figure(trial.margin), str(trial.status)]
    if trial.result is None:
        return row + ["-"] * (1 + 2 * len(SCENARIOS))
    row.append(figure(trial.result.worst_case_cost))
    for scenario in SCENARIOS:
        figures = [each for each in trial.stress if each.scenario == scenario]
        conversion = min(each.conversion.mean for each in figures if each.segment not in trial.left_out)
        row += [f"{conversion:.1%}", _rough(max(each.cost.mean for each in figures))]
    return row


def _span(scales: Floats) -> str:
    return " to ".join(dict.fromkeys((_rough(scales.min()), _rough(scales.max()))))


def _rough(value: float) -> str:
    """A simulated figure has no more than three good digits."""
    return figure(float(f"{value:.3g}"))


def sweep_record(inputs: Inputs, sweep: Sweep) -> dict[str, Any]:
    return {
        "campaign": inputs.campaign,
        "as_of": inputs.as_of.isoformat(),
        "steps": sweep.steps,
        "logit_source": sweep.noise.logit_source,
        "warnings": inputs.warnings,
        "caveat": MODEL_CAVEAT,
        "margins": [
            {
                "margin": trial.margin,
                "status": trial.status,
                "worst_case_cost": trial.result.worst_case_cost if trial.result else None,
                "message": trial.solution.message,
                "left_out": trial.left_out,
                "stress": [asdict(each) for each in trial.stress],
            }
            for trial in sweep.trials
        ],
    }
