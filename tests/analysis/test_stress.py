"""Noisy customers, against figures that can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from bmp_core.analysis import stress
from bmp_core.analysis.analyse import analyse
from bmp_core.analysis.stress import size_noise
from bmp_core.model.problem import Style
from bmp_core.model.settings import AnalysisSettings
from bmp_core.verification.verify import score
from tests.support.problems import make_problem
from tests.support.schedules import claim, controller, schedule

BUY, WAIT = ("s", "buy"), ("s", "wait")
ONE_STEP = {WAIT: ("s", [0]), BUY: ("won", [-2])}


def stressed(problem, offers, **settings):
    chosen = AnalysisSettings(**{"customers": 20_000} | settings)
    return analyse(problem, claim(offers, 0), score(problem, offers, simulate=False), chosen).stress


def near(estimate, exact):
    """Within about four standard errors."""
    return abs(estimate.mean - exact) <= estimate.high - estimate.low < 0.1 * exact


@pytest.mark.parametrize("steps", [1, 3])
def test_logit_customers_choose_afresh_at_every_step(steps):
    problem = make_problem(ONE_STEP)
    logit, _ = stressed(problem, schedule(problem, {BUY: 2.1}), noise=0.5, steps=steps)
    share = 1 - (1 - expit(0.1 / 0.5)) ** steps
    assert (logit.scenario, logit.segment, logit.scale, logit.steps) == ("logit", "a", 0.5, steps)
    assert near(logit.conversion, share)
    assert near(logit.cost, 2.1 * share)


def test_a_perturbed_customer_keeps_its_errors_and_may_collect_at_every_step():
    problem = make_problem(ONE_STEP)
    _, perturbed = stressed(problem, schedule(problem, {BUY: 3.1, WAIT: 1}), reward_error=0.1, steps=30)
    share = stats.norm.cdf(0.1 / (0.2 * 2**0.5))
    assert (perturbed.scenario, perturbed.scale) == ("perturbed", 0.2)
    assert near(perturbed.conversion, share)
    assert near(perturbed.cost, 3.1 * share + 30 * (1 - share))


def test_without_noise_customers_do_as_the_model_says():
    problem = make_problem({WAIT: ("s", [0]), BUY: ({"won": 0.3, "lost": 0.2, "s": 0.5}, [-2])})
    for figures in stressed(problem, schedule(problem, {BUY: 2.1}), noise=1e-9, reward_error=0, steps=50):
        assert near(figures.conversion, 0.6)
        assert near(figures.cost, 4.2)


def planners():
    moves = {("s", "go"): ("t", [-1]), ("s", "leave"): ("lost", [0]), ("t", "buy"): ("won", [-1])}
    problem = make_problem(moves, horizon=2)
    return problem, schedule(problem, {}, {("t", "buy"): 2.1})


def test_a_noisy_planner_still_counts_the_coming_offers():
    logit, perturbed = stressed(*planners(), noise=0.2, reward_error=0.1)
    assert near(logit.conversion, expit(0.1 / 0.2))
    assert near(perturbed.conversion, stats.norm.cdf(0.1 / (0.1 * 3**0.5)))


def test_planners_who_share_their_errors_get_a_wider_interval(monkeypatch):
    monkeypatch.setattr(stress, "_PLANNED", 20)
    conversion = stressed(*planners(), reward_error=0.1)[1].conversion
    assert conversion.low < stats.norm.cdf(0.1 / (0.1 * 3**0.5)) < conversion.high
    assert conversion.high - conversion.low > 0.25


def test_a_customer_who_strays_gets_the_empty_sets_offers():
    problem = make_problem(ONE_STEP, style=Style.ADAPTIVE)
    rows = {("a", *WAIT): (0, ""), ("a", *BUY): (2.1, "a"), ("", *WAIT): (0, ""), ("", *BUY): (50, "")}
    logit, _ = stressed(problem, controller(problem, rows), noise=0.1)
    assert logit.conversion.mean == 1
    assert near(logit.cost, 2.1 * expit(1) + 50 * expit(-1))


def test_the_figures_follow_the_seed():
    problem = make_problem(ONE_STEP)
    first, again, other = (stressed(problem, schedule(problem, {BUY: 2.1}), seed=seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(("chance", "steps"), [(1, 10), (0.1, 40), (1e-7, 2000)])
def test_customers_are_followed_for_four_journeys_within_limits(chance, steps):
    problem = make_problem({BUY: ({"won": chance, "s": 1 - chance} if chance < 1 else "won", [0])})
    assert stressed(problem, schedule(problem), customers=100)[0].steps == steps


def test_the_logit_scale_is_the_settings_or_the_fits_or_a_share_of_the_rewards():
    problem = make_problem(ONE_STEP | {("s", "other"): ("s", [-1]), ("s", "never"): ("s", [-1e9])})
    fitted = replace(problem, segments=replace(problem.segments, noise=np.array([7.0])))
    cases = ((fitted, 3.0), (fitted, None), (problem, None))
    noises = [size_noise(case, AnalysisSettings(noise=noise)) for case, noise in cases]
    assert [(n.logit_source, *n.logit) for n in noises] == [("setting", 3), ("fit", 7), ("default", 0.2)]
