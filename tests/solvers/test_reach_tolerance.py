from dataclasses import replace

import pytest

from benchmarks.instances import instance, load_problem
from bmp_core.mdp.reachability import analyse_reach
from bmp_core.verification.verify import score, verify
from tests.support.awkward import awkward_problem
from tests.support.exact import exact_optimum
from tests.support.problems import ROOT, make_problem
from tests.support.schedules import schedule
from tests.support.solving import assert_proven, verified


def tolerant(problem, tolerance):
    rules = replace(problem.rules, reach_tolerance=tolerance)
    return replace(problem, rules=rules, reach=analyse_reach(problem.mdp, tolerance))


def test_a_tiny_difference_is_warned_of_and_the_suggested_tolerance_ends_it():
    problem = load_problem(ROOT / "tests/fixtures/claims/noise-decides")
    (warning,) = verified(problem).warnings
    assert "'coupon' in state 's'" in warning
    assert "journey.reach_tolerance = 0.0001" in warning
    solution = verified(problem := tolerant(problem, 1e-4))
    verdict = verify(problem, solution)
    assert (solution.status, solution.cost, solution.warnings) == ("optimal", 0, ())
    assert [verdict.reach_probability, verdict.outcomes[0].reach_probability] == pytest.approx(
        [0.900001, 0.9], abs=1e-12
    )


def test_a_real_difference_is_not_warned_of():
    moves = {("s", "call"): ("won", [-50]), ("s", "coupon"): ({"won": 0.8, "lost": 0.2}, [0])}
    assert verified(make_problem(moves)).warnings == ()


def test_counted_probabilities_cost_much_less_with_a_tolerance():
    problem = instance("churn 10 1")
    strict, relaxed = verified(problem), verified(tolerant(problem, 0.02))
    assert "reach_tolerance" in strict.warnings[0]
    assert relaxed.cost < strict.cost / 1.3


def test_losses_compound_along_a_path_and_the_true_reach_is_reported():
    moves = {}
    for state, onward in (("s", "t"), ("t", "won")):
        moves[state, "sure"] = (onward, [-5])
        moves[state, "cheap"] = ({onward: 0.99, "lost": 0.01}, [0])
    problem = make_problem(moves, reach_tolerance=0.01)
    assert verify(problem, verified(problem)).outcomes[0].reach_probability == pytest.approx(0.99**2)
    assert "gives up chances" in score(tolerant(problem, 0.009), schedule(problem)).violations[0]


@pytest.mark.parametrize("back", ["s", "t"])
def test_waiting_until_every_customer_is_lost_is_never_tolerated(back):
    moves = {("s", "buy"): ("won", [-5]), ("s", "wait"): ({back: 0.999, "lost": 0.001}, [0])}
    problem = make_problem(moves | {("t", "back"): ("s", [0])}, reach_tolerance=0.5)
    solution = verified(problem)
    assert_proven(solution, 5.1)
    assert any("on a loop" in warning for warning in solution.warnings) == (back == "t")
    assert not score(problem, schedule(problem)).passed


def test_the_optimum_under_a_tolerance_agrees_with_enumeration():
    drawn = (awkward_problem(seed, states=3, segments=2, reach_tolerance=0.03) for seed in range(60))
    for problem in (problem for problem in drawn if problem.reach.loss is not None):
        solution = verified(problem, engine="highs")
        if not any("on a loop" in warning for warning in (*solution.warnings, solution.message)):
            assert_proven(solution, exact_optimum(problem))
