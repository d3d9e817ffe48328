"""Everything that is shown beside a verified schedule."""

import numpy as np

from bmp_core.analysis.flat_discount import flat_discount
from bmp_core.analysis.forecast import forecast
from bmp_core.analysis.frontier import frontier_of_run
from bmp_core.analysis.logit import logit_baselines, logit_forecast
from bmp_core.analysis.noise import size_noise, steps_to_follow
from bmp_core.analysis.noisy_conversion import noisy_conversion
from bmp_core.analysis.stress import stress
from bmp_core.model.analysis import Analysis, Baseline
from bmp_core.model.objective import ChoiceModel
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.model.settings import AnalysisSettings
from bmp_core.model.solution import Solution
from bmp_core.model.verdict import Verdict
from bmp_core.verification.max_reachability import find_max_reach
from bmp_core.verification.product import ProductMdp, build_product
from bmp_core.verification.replay import replay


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
    bare = build_product(problem, Schedule(np.zeros((problem.horizon, problem.mdp.n_pairs))), max_reach)
    return Analysis(
        _baselines(bare, solution, verdict),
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


def _baselines(bare: ProductMdp, solution: Solution, verdict: Verdict) -> tuple[Baseline, ...]:
    unaided = min(float(replay(bare, k).reach_probability) for k in range(len(verdict.outcomes)))
    # The solver's two figures cover the segments that it serves, and say nothing of any others.
    reach = None if solution.left_out or bare.problem.rules.reach_tolerance else verdict.reach_probability
    conservative = solution.conservative_cost
    return (
        Baseline("no_offers", 0.0, unaided),
        flat_discount(bare, verdict.outcomes),
        Baseline("conservative", conservative, None if conservative is None else reach),
        Baseline("known_segment_bound", solution.known_segment_bound, reach),
    )
