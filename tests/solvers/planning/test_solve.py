from dataclasses import replace

import numpy as np
import pytest

from benchmarks.instances import instance
from bmp_core.base.deadline import Deadline
from bmp_core.base.errors import InputError
from bmp_core.model.problem import Style
from bmp_core.solvers.planning import solve
from bmp_core.solvers.planning.backward import conservative_offers
from bmp_core.solvers.planning.unrolling import Unrolled
from bmp_core.verification.verify import score
from tests.support.planners import planning_optimum, valid_behaviours
from tests.support.problems import make_problem, random_problem
from tests.support.schedules import schedule
from tests.support.solving import (
    assert_brackets,
    assert_no_false_claim,
    assert_proven,
    shared_problem,
    verified,
)

CAPPED = (3, 14)  # seeds whose caps allow valid offers, but no conservative ones


def tiny_planners(seed):
    """Drawn again until its joint behaviours are few enough to list, and too many to guess."""
    for draw in range(1000 * seed, 1000 * (seed + 1)):
        problem = random_problem(draw, states=3, segments=2 + (seed % 5 == 0), horizon=2 + (seed % 3 == 0))
        if 9 <= len(list(valid_behaviours(problem))) ** len(problem.segments) <= 200:
            return problem
    raise AssertionError("no draw has the right size")


@pytest.mark.parametrize("seed", range(24))
def test_exact_methods_equal_enumeration_and_the_others_stay_above_it(seed):
    problem = tiny_planners(seed)
    optimum = planning_optimum(problem)
    assert_proven(verified(problem, "auto" if seed % 2 else "milp"), optimum)
    conservative = verified(problem, "conservative")
    (assert_no_false_claim if seed in CAPPED else assert_brackets)(conservative, optimum)
    assert conservative.known_segment_bound <= optimum + 1e-6
    if seed % 4 == 0 or seed in CAPPED:
        assert_brackets(verified(problem, "search"), optimum)


@pytest.mark.parametrize("seed", range(100, 108))
def test_the_path_program_alone_is_exact_with_certain_moves(seed, monkeypatch):
    monkeypatch.setattr(solve.BranchAndBound, "run", lambda *_: None)
    problem = random_problem(seed, chance=False, states=3, segments=2, horizon=2)
    problem = replace(
        problem, rules=replace(problem.rules, step=None, caps=np.full(problem.mdp.n_pairs, 4.0))
    )
    assert_proven(verified(problem, "milp"), planning_optimum(problem))


@pytest.mark.parametrize(("case", "optimum"), [("planner", 12.1), ("planner-pair", 10.1)])
@pytest.mark.parametrize("method", ["auto", "milp"])
def test_the_reference_cases(case, optimum, method):
    assert_proven(verified(shared_problem(case), method, simulate=True), optimum)


def tempted(**rules):
    """Leaving earns 10 at the next stage, in a state from which no target can be reached."""
    moves = {("s", "go"): ("t", [-1]), ("s", "leave"): ("rival", [0]), ("rival", "enjoy"): ("rival", [10])}
    return make_problem(moves | {("t", "wait"): ("t", [0]), ("t", "buy"): ("won", [-1])}, horizon=2, **rules)


def test_a_later_offer_makes_up_for_an_earlier_cap():
    problem = tempted(cap={("s", "go"): 0})
    solution = verified(problem)
    assert_proven(solution, 12.1)
    assert solution.conservative_cost is None
    np.testing.assert_allclose(solution.schedule.amounts, schedule(problem, {}, {("t", "buy"): 12.1}).amounts)


def test_caps_that_fall_short_together_prove_that_there_are_no_offers():
    assert_proven(verified(tempted(cap=6.05)), 12.1)
    solution = verified(tempted(cap=6.04))
    assert solution.status == "infeasible"
    assert "needs 11 in state s at stage 1 for go, where the cap is 6.04" in solution.message


def test_segments_that_cannot_be_moved_together_are_named():
    """a and b must part in `s`, but the caps leave no room to make one side worth more to one of them."""
    moves = {("s", "left"): ("l", [0, 1, 9]), ("s", "right"): ("r", [1, 0, 0])}
    for state, rewards in (("l", [-1, -9, 1]), ("r", [-9, -1, 1])):
        moves |= {(state, "no"): ("lost", [2, 2, 0]), (state, "buy"): ("won", rewards)}
    problem = make_problem(moves, cap=3.1, horizon=2)
    assert verified(problem.with_segments([0])).status == "optimal"
    solution = verified(problem)
    assert solution.status == "infeasible"
    assert "segments a, b conflict" in solution.message


def test_a_segment_that_does_not_set_the_cost_is_paid_no_more_than_it_needs():
    moves = {("s", "x"): ("t", [-1, -50]), ("s", "y"): ("won", [-50, -9]), ("s", "no"): ("lost", [0, 0])}
    problem = make_problem(
        moves | {("t", "buy"): ("won", [-1, -1]), ("t", "no"): ("lost", [0, 0])}, horizon=2
    )
    outcomes = score(problem, verified(problem).schedule, simulate=False).outcomes
    assert [outcome.expected_cost for outcome in outcomes] == pytest.approx([2.1, 9.1])


@pytest.mark.parametrize(("name", "style"), [("grid 32 3", Style.MENU), ("funnel 12 3", Style.SINGLE)])
def test_a_large_problem_gets_valid_offers_and_a_bound(name, style):
    solution = verified(replace(instance(name), horizon=3).with_style(style), time_limit=1.5)
    assert solution.known_segment_bound <= solution.lower_bound <= solution.cost <= solution.conservative_cost


@pytest.mark.parametrize("method", ["dominant", "bigm", "ccp"])
def test_the_other_methods_are_refused_with_what_to_use(method):
    with pytest.raises(InputError, match=rf"solver.method: {method} .* use one of auto"):
        verified(tempted(), method)


def test_adaptive_offers_are_refused():
    with pytest.raises(InputError, match="adaptive"):
        verified(tempted(style=Style.ADAPTIVE))


def test_too_many_stages_are_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(solve, "_MOST_VALUES", 10)
    with pytest.raises(InputError, match=r"customers\.horizon: 20 rewards and transitions"):
        verified(tempted())


def test_a_step_that_would_outlast_the_time_limit_is_not_begun():
    solution = verified(replace(instance("drift 20 1"), horizon=100), time_limit=5)
    assert solution.status == "unknown"
    assert "raise the time limit" in solution.message


def test_the_conservative_offers_do_not_wait_where_that_saves_nothing():
    problem = replace(instance("drift 10 3"), horizon=2)
    unrolled = Unrolled.of(problem)
    policy = conservative_offers(unrolled, Deadline.after(60))[0]
    assert "stay" not in {unrolled.mdp.label(pair)[1] for pair in policy[policy >= 0]}
