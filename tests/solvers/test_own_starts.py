from dataclasses import replace

import numpy as np
import pytest

from bmp_core.analysis.analyse import analyse
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.settings import AnalysisSettings
from bmp_core.verification.verify import score, verify
from tests.support.awkward import awkward_problem, with_own_starts
from tests.support.exact import exact_optimum
from tests.support.problems import make_problem
from tests.support.schedules import schedule
from tests.support.solving import assert_proven, verified

# Segment a never starts in u, where nothing within the cap would move it. Half of b has already bought.
JOURNEY = {
    ("s", "wait"): ("s", [0, 0]),
    ("s", "buy"): ("won", [-2, -1]),
    ("u", "wait"): ("u", [0, 0]),
    ("u", "buy"): ("won", [-50, -6]),
}


def two_starts():
    problem = make_problem(JOURNEY, cap=10)
    starts = np.array([problem.mdp.states.index(state) for state in ("s", "u", "won")])
    cohorts = Cohorts(np.array([0, 1, 1]), np.zeros(3, int), starts, np.array([1, 0.5, 0.5]))
    return replace(problem, segments=replace(problem.segments, cohorts=cohorts, sizes=np.array([10.0, 20])))


@pytest.mark.parametrize("method", ["auto", "search", "milp", "bigm", "ccp"])
def test_each_segment_is_moved_from_where_its_own_customers_are(method):
    problem = two_starts()
    solution = verified(problem, method, simulate=True)
    assert_proven(solution, 3.05)
    a, b = verify(problem, solution).outcomes
    assert [a.expected_cost, a.expected_steps, b.expected_steps] == pytest.approx([2.1, 1, 0.5])


@pytest.mark.parametrize("method", ["conservative", "dominant"])
def test_one_policy_for_all_is_priced_from_each_start(method):
    problem = two_starts()
    problem = replace(problem, rules=replace(problem.rules, caps=None))
    assert verified(problem, method).cost == pytest.approx(3.05)


def test_offers_that_forget_a_start_are_rejected():
    problem = two_starts()
    (violation,) = score(problem, schedule(problem, {("s", "buy"): 2.1})).violations
    assert "'b' takes 'wait' in state 'u'" in violation
    assert "loses 50%" in violation


def test_the_analysis_follows_the_same_starts():
    problem = two_starts()
    solution = verified(problem)
    analysis = analyse(problem, solution, verify(problem, solution), AnalysisSettings(noise=1e-3, steps=1))
    assert [analysis.forecast.mean, analysis.forecast.p99] == pytest.approx([21 + 61] * 2)
    assert analysis.baselines[1].worst_case_cost == pytest.approx(6.1)
    assert analysis.stress[1].cost.mean == pytest.approx(3.05, rel=0.1)


def test_drawn_starts_agree_with_enumeration():
    for seed in range(15):
        problem = with_own_starts(awkward_problem(seed, states=3), seed)
        assert_proven(verified(problem, engine="highs"), exact_optimum(problem))
