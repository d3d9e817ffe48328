from dataclasses import replace

import pytest

from benchmarks.instances import instance
from bmp_core.base.deadline import Deadline
from bmp_core.model.problem import Style
from bmp_core.solvers import margin
from bmp_core.solvers.margin import margin_cost
from tests.support.exact import exact_optimum
from tests.support.problems import make_problem, random_problem
from tests.support.schedules import claim, controller, schedule
from tests.support.solving import verified


def due(problem, solution):
    return margin_cost(problem, solution, Deadline.after(60))


def retry(**rules):
    """Buying works one time in four, so the margin is paid four times."""
    moves = {("s", "wait"): ("s", [0]), ("s", "buy"): ({"won": 0.25, "s": 0.75}, [-1])}
    return make_problem(moves, **rules)


def rivals(**rules):
    """The offer for y must beat the one for x, so it holds the margin twice."""
    moves = {("s", "wait"): ("s", [0, 0]), ("s", "x"): ("won", [-1, -1]), ("s", "y"): ("won", [-9, -2])}
    return make_problem(moves, **rules)


def test_the_margin_counts_once_for_each_expected_step():
    assert due(retry(), verified(retry(), "conservative")) == pytest.approx(0.4)


def test_the_margin_counts_once_for_each_offer_that_is_outbid():
    offers = schedule(rivals(), {("s", "x"): 1.1, ("s", "y"): 2.2})
    assert due(rivals(), claim(offers, 2.2)) == pytest.approx(0.2)


def test_a_controller_is_priced_for_each_set_of_candidates():
    moves = {("s", "wait"): ("s", [0, 0]), ("s", "buy"): ("t", [-1, -3])}
    problem = make_problem(
        moves | {("t", "no"): ("t", [0, 0]), ("t", "buy"): ("won", [-4, 1])}, style=Style.ADAPTIVE
    )
    rows = {
        ("ab", "s", "wait"): (0, "b"),
        ("ab", "s", "buy"): (1.1, "a"),
        ("b", "s", "wait"): (0, "b"),
        ("b", "s", "buy"): (3.1, "b"),
        ("a", "t", "no"): (0, "a"),
        ("a", "t", "buy"): (4.1, "a"),
        ("b", "t", "no"): (0, "b"),
        ("b", "t", "buy"): (0, "b"),
    }
    assert due(problem, claim(controller(problem, rows), 5.2)) == pytest.approx(0.2)


def test_a_planner_is_paid_the_margin_once_a_plan():
    moves = {(state, "no"): ("lost", [0]) for state in "st"}
    problem = make_problem(moves | {("s", "go"): ("t", [-1]), ("t", "go"): ("won", [-1])}, horizon=2)
    assert due(problem, verified(problem)) == pytest.approx(0.1)


def test_a_step_that_breaks_the_tie_anyway_leaves_nothing_to_the_margin():
    problem = retry(step=0.5)
    assert due(problem, verified(problem, "conservative")) == 0


def test_segments_that_are_left_out_do_not_count():
    problem = make_problem({("s", "wait"): ("s", [0, 0]), ("s", "buy"): ("won", [-9, -1])}, leave_out=True)
    solution = claim(schedule(problem, {("s", "buy"): 1.1}), 1.1, left_out=(0,))
    assert due(problem, solution) == pytest.approx(0.1)


def test_there_is_no_figure_without_a_schedule():
    assert due(retry(cap=0.5), claim(None, float("inf"))) is None


def test_on_a_large_problem_the_shortcut_is_still_a_bound(monkeypatch):
    problem = instance("drift 4 2")
    solution = verified(problem, "conservative")
    exact = due(problem, solution)
    monkeypatch.setattr(margin, "_FACTORISE_UP_TO", 0)
    assert 0 < exact < due(problem, solution) < solution.cost / 10


@pytest.mark.parametrize("seed", range(8))
def test_at_a_small_margin_it_covers_the_distance_to_the_infimum(seed):
    problem = random_problem(seed)
    problem = replace(problem, rules=replace(problem.rules, margin=1e-3, step=None, caps=None))
    solution = verified(problem, "milp")
    assert solution.cost - exact_optimum(problem.with_margin(1e-6)) <= solution.margin_cost + 1e-9
    assert solution.margin_cost < 0.1
