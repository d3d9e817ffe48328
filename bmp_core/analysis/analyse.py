"""Everything that is shown beside a verified schedule."""

from bmp_core.analysis.baselines import logit_baselines, worst_case_baselines
from bmp_core.analysis.forecast import forecast, logit_forecast
from bmp_core.analysis.frontier import frontier_of_run
from bmp_core.analysis.stress import noisy_conversion, size_noise, steps_to_follow, stress
from bmp_core.model.analysis import Analysis
from bmp_core.model.objective import ChoiceModel
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.model.settings import AnalysisSettings
from bmp_core.model.solution import Solution
from bmp_core.model.verdict import Verdict
from bmp_core.verification.max_reachability import find_max_reach
from bmp_core.verification.product import build_product


def analyse(problem: Problem, solution: Solution, verdict: Verdict, settings: AnalysisSettings) -> Analysis:
    """The baselines, the spend forecast and the stress figures; empty where the verdict failed."""
    if solution.schedule is None or not verdict.passed:
        return Analysis()
    if problem.choice_model is ChoiceModel.LOGIT:
        assert isinstance(solution.schedule, Schedule)
        return Analysis(
            logit_baselines(problem, solution),
            logit_forecast(problem, solution.schedule, verdict),
            frontier=frontier_of_run(problem) if settings.frontier else (),
        )
    max_reach, noise = find_max_reach(problem.mdp), size_noise(problem, settings)
    product_mdp = build_product(problem, solution.schedule, max_reach)
    return Analysis(
        worst_case_baselines(problem, max_reach, solution, verdict),
        forecast(product_mdp, verdict),
        stress(product_mdp, noise, steps_to_follow(verdict, settings), settings),
        noisy=noisy_conversion(problem, solution.schedule, verdict, noise, settings),
    )


def analyse_briefly(
    problem: Problem, solution: Solution, verdict: Verdict, settings: AnalysisSettings
) -> Analysis:
    """Only what a summary shows, for a solve that is not published."""
    assert solution.schedule is not None
    if problem.choice_model is ChoiceModel.LOGIT:
        return Analysis(logit_baselines(problem, solution))
    noise = size_noise(problem, settings)
    return Analysis(noisy=noisy_conversion(problem, solution.schedule, verdict, noise, settings))
