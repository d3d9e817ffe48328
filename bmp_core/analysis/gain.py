"""How sure the gain over no offers is.

Let G(x, t) be the gain of offers x where the customers are t. The fit t^ gave the offers x^, and t_1, t_2...
are draws of its uncertainty. The spread of G(x^, t_b) is the uncertainty of the gain. But x^ was chosen for
looking good under t^, errors and all, so G(x^, t^) promises too much (the optimiser's curse; Smith and
Winkler 2006). A studentised parametric bootstrap measures by how much. Let r_b be fits that other data could
have given, x_b the offers that each leads to, and z(x, r) the error of G(x, r) in standard deviations:

    optimism = the deviation of G(x^, t_b) x the mean of z(x_b, r_b).

The mean is over the r_b that lead to offers, as t^ did. They come in antithetic pairs, whose errors
would cancel if the offers stayed the same, so a few suffice. The interval is that of G(x^, t_b) - optimism.

G is the profit under `profit`, and otherwise the conversion, since offering nothing always spends the
least. Worst-case offers are not chosen for their conversion, so they have no optimism to take off.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmp_core.analysis.stress import tries_needed
from bmp_core.base.arrays import Floats
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.evidence import FEWEST_DRAWS, FitEvidence, Gain
from bmp_core.model.objective import ChoiceModel, Objective, ObjectiveKind
from bmp_core.model.problem import Problem, Segments
from bmp_core.model.result import Result
from bmp_core.model.schedule import Controller, Schedule, no_offers
from bmp_core.model.settings import AnalysisSettings
from bmp_core.verification.logit.expectation import expectations
from bmp_core.verification.max_reachability import find_max_reach
from bmp_core.verification.product import build_product
from bmp_core.verification.replay import action_values

_EVALUATIONS = 40  # in choosing the offers for one refit
_WORK = 3e8  # over all draws, and again over all refits: a few seconds
_MOST_WORK = 3e9  # for the fewest draws


def with_evidence(result: Result, evidence: FitEvidence | None, settings: AnalysisSettings) -> Result:
    """With the gain's interval and the backtest, where the rewards were fitted."""
    if evidence is None:
        return result
    problem = result.problem
    if problem.choice_model is ChoiceModel.BEST_ACTION:
        tries = tries_needed(problem, result.verdict, settings)
        problem = replace(problem, objective=Objective(ObjectiveKind.WORST_CASE, tries))
    analysis = replace(result.analysis, backtest=evidence.backtest)
    if evidence.draws and FEWEST_DRAWS * _work(problem) <= _MOST_WORK:
        gain = estimate_gain(problem, result.schedule, evidence)
        return replace(result, analysis=replace(analysis, gain=gain))
    warnings = (*result.solution.warnings, "The journey is too large for an interval of the gain.")
    return replace(result, solution=replace(result.solution, warnings=warnings), analysis=analysis)


def estimate_gain(problem: Problem, schedule: Schedule | Controller, evidence: FitEvidence) -> Gain:
    periods, measure = problem.objective.periods, _measure(problem)
    if not schedule.amounts.any():
        return Gain(0.0, 0.0, 0.0, 0.0, 0.0, measure, periods)
    work = _work(problem)
    draws = evidence.draws[: max(FEWEST_DRAWS, 2 * int(_WORK / work / 4))]
    as_fitted, *drawn = gains(problem, schedule, [problem.segments, *draws]).tolist()

    samples = np.array(drawn)
    if problem.choice_model is ChoiceModel.LOGIT and isinstance(schedule, Schedule):
        refits = evidence.refits[: 2 * max(1, int(_WORK / work / _EVALUATIONS / 4))]
        samples -= samples.std() * _optimism(problem, schedule, refits, draws[:FEWEST_DRAWS])
    low, high = np.quantile(samples, [0.025, 0.975], method="weibull").tolist()
    return Gain(float(samples.mean()), low, high, float((samples > 0).mean()), as_fitted, measure, periods)


def gains(problem: Problem, schedule: Schedule | Controller, populations: Sequence[Segments]) -> Floats:
    """G of these offers for each population."""
    together = replace(problem, segments=_stacked(problem, populations))
    population = together.cohorts.segment // len(problem.segments)
    offered, bare = (_by_cohort(together, offers) for offers in (schedule, no_offers(problem)))
    shares = together.cohort_shares * len(populations)  # each of its own population
    return np.bincount(population, shares * (offered - bare)).astype(float)


def _work(problem: Problem) -> int:
    """Of one evaluation: chains x moves x periods."""
    chains = min(problem.offer_shape[0] * len(problem.segments), len(problem.cohorts))
    return int(chains * problem.horizon * problem.mdp.transitions.nnz * problem.objective.periods)


def _measure(problem: Problem) -> str:
    return "profit" if problem.objective.kind is ObjectiveKind.PROFIT else "conversion"


def _optimism(
    problem: Problem, schedule: Schedule, refits: Sequence[Segments], draws: Sequence[Segments]
) -> float:
    """In standard deviations."""
    from bmp_core.solvers.logit.solve import refine  # Numba is slow to import

    def errors(offers: Schedule) -> Floats:
        promised, drawn = np.split(gains(problem, offers, [*refits, *draws]), [len(refits)])
        return np.asarray((promised - promised.mean()) / (drawn.std() or np.inf))

    chosen = (refine(replace(problem, segments=refit), schedule, _EVALUATIONS) for refit in refits)
    own = [errors(offers)[number] for number, offers in enumerate(chosen) if offers.amounts.any()]
    return float(np.mean(own)) if own else 0.0


def _stacked(problem: Problem, populations: Sequence[Segments]) -> Segments:
    """All as the segments of one, each with an equal share, so that one pass evaluates them."""
    count = len(problem.segments)
    cohorts = [each.cohorts or problem.cohorts for each in populations]
    return Segments(
        problem.segments.names * len(populations),
        np.concatenate([each.rewards for each in populations]),
        np.concatenate([each.shares for each in populations]),
        np.concatenate([np.asarray(each.noise) for each in populations]),
        Cohorts(
            np.concatenate([each.segment + number * count for number, each in enumerate(cohorts)]),
            np.concatenate([each.audience for each in cohorts]),
            np.concatenate([each.start for each in cohorts]),
            np.concatenate([each.weight for each in cohorts]),
            problem.cohorts.audiences,
        ),
        np.concatenate([np.zeros(count) if each.bonus is None else each.bonus for each in populations]),
    )


def _by_cohort(problem: Problem, schedule: Schedule | Controller) -> Floats:
    if isinstance(schedule, Controller) or problem.horizon > 1:
        return expectations(_on_product(problem, schedule)).conversion
    expected = expectations(problem, schedule)
    return expected.profit if _measure(problem) == "profit" else expected.conversion


def _on_product(problem: Problem, schedule: Schedule | Controller) -> Problem:
    """A myopic problem on the product MDP, whose rewards hold the offers and whatever is planned ahead."""
    mdp, cohorts = problem.mdp, problem.cohorts
    product = build_product(problem, schedule, find_max_reach(mdp))
    unfolded = replace(
        mdp,
        states=tuple(mdp.states[state] for state in product.state),
        first_pair=product.graph.first_row,
        pair_action=mdp.pair_action[product.pair],
        transitions=product.graph.moves,
        is_target=product.is_target,
    )
    start = np.searchsorted(product.context * mdp.n_states + product.state, cohorts.start)
    rewards = action_values(product, problem.segments.rewards)
    segments = replace(problem.segments, rewards=rewards, cohorts=replace(cohorts, start=start))
    return replace(problem, mdp=unfolded, segments=segments, horizon=1)
