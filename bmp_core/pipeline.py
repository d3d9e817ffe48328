"""The stages from a campaign to verified offers, with no Prefect and no writing."""

import logging
from dataclasses import replace
from datetime import date
from pathlib import Path

from bmp_core.analysis.analyse import analyse, analyse_briefly
from bmp_core.analysis.gain import with_evidence
from bmp_core.analysis.price_warnings import price_warnings
from bmp_core.base.errors import InfeasibleError, SolverError
from bmp_core.campaign.ingest import ingest
from bmp_core.campaign.loading import Campaign, load_campaign
from bmp_core.model.build import build
from bmp_core.model.evidence import FitEvidence
from bmp_core.model.inputs import Inputs
from bmp_core.model.problem import Problem
from bmp_core.model.result import Result
from bmp_core.model.settings import AnalysisSettings, SolverSettings
from bmp_core.model.solution import Solution, Status
from bmp_core.solvers.dispatch import solve
from bmp_core.verification.verify import verify

logger = logging.getLogger(__name__)


def solve_campaign(campaign: Campaign | Path | str, as_of: date | None = None) -> Result:
    """A campaign's verified offers on a day, which is today in its time zone by default.

    Raises `InputError` for bad input, `InfeasibleError` where no valid offers exist, and `SolverError`
    where none were found. Warnings about the data are logged.
    """
    if not isinstance(campaign, Campaign):
        campaign = load_campaign(Path(campaign))
    inputs = ingest(campaign, as_of)
    result = solve_inputs(inputs, campaign.solver, campaign.analysis)
    for warning in with_price_warnings(inputs, result).warnings:
        logger.warning("%s", warning)
    return result


def solve_inputs(inputs: Inputs, solver: SolverSettings, analysis: AnalysisSettings) -> Result:
    """The stages that read no file, and so can run on any machine."""
    problem = build(inputs)
    return certify(problem, require_schedule(solve(problem, solver)), analysis, inputs.evidence)


def require_schedule(solution: Solution) -> Solution:
    """Turn a solve that ended with no offers into the error that says why."""
    if solution.status is Status.INFEASIBLE:
        raise InfeasibleError(f"Status infeasible. {solution.message}".strip())
    if solution.status is Status.UNKNOWN:
        raise SolverError(f"Status unknown. {solution.message}".strip())
    return solution


def certify(
    problem: Problem,
    solution: Solution,
    analysis: AnalysisSettings,
    evidence: FitEvidence | None = None,
    *,
    briefly: bool = False,
) -> Result:
    """Verify a schedule, and analyse it only once it has passed."""
    result = Result(problem, solution, verify(problem, solution))
    work = analyse_briefly if briefly else analyse
    result = replace(result, analysis=work(problem, solution, result.verdict, analysis))
    return with_evidence(result, evidence, analysis)


def with_price_warnings(inputs: Inputs, result: Result) -> Inputs:
    """The inputs, with the warnings that only their offers can give."""
    warnings = (*inputs.warnings, *result.solution.warnings, *price_warnings(inputs, result))
    return replace(inputs, warnings=tuple(dict.fromkeys(warnings)))
