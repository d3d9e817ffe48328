"""The fourth stage: the independent verifier passes the offers, or the run ends here."""

from bmp_core.model.evidence import FitEvidence
from bmp_core.model.problem import Problem
from bmp_core.model.result import Result
from bmp_core.model.settings import AnalysisSettings
from bmp_core.model.solution import Solution
from bmp_core.pipeline import certify
from tasks.stage import stage


@stage()
def verify(
    problem: Problem, solution: Solution, analysis: AnalysisSettings, evidence: FitEvidence | None
) -> Result:
    return certify(problem, solution, analysis, evidence)
