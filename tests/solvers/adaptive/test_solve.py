"""Adaptive offers on cases whose answers are known."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.instances import instance, load_problem
from bmp_core.base.errors import InputError
from bmp_core.model.problem import Segments, Style
from bmp_core.model.solution import Status
from bmp_core.solvers.adaptive import belief_mdp, bisection, fewest_steps, lagrangian
from bmp_core.solvers.dispatch import solve
from bmp_core.verification.verify import verify
from tests.support.histories import solved
from tests.support.problems import make_problem, shared_case


def adaptive(moves, **rules):
    return make_problem(moves, style=Style.ADAPTIVE, **rules)


def rows(problem, controller):
    """(candidates, state, action) -> (amount, next candidates), where "ab" is segments a and b."""
    names = ["".join(problem.segments.names[k] for k in members) for members in controller.candidates]
    columns = controller.row_set, controller.row_pair, controller.amounts, controller.next_set
    return {
        (names[now], *problem.mdp.label(pair)): (amount, names[then])
        for now, pair, amount, then in zip(*columns, strict=True)
    }


def two_steps(first, second, goes="t"):
    """Two steps to be paid for, with these rewards, and a free wait before each."""
    return {
        ("s", "wait"): ("s", [0] * len(first)),
        ("s", "go"): (goes, first),
        ("t", "wait"): ("t", [0] * len(first)),
        ("t", "go"): ("won", second),
    }


def steps(verdict):
    return [outcome.expected_steps for outcome in verdict.outcomes]


@pytest.mark.parametrize(
    ("name", "cost", "conservative"), [("austin", 37.74, 46.2), ("discount", 5.04, 6.04)]
)
def test_the_papers_cases_cost_what_a_known_segment_would(name, cost, conservative):
    solution, _ = solved(load_problem(shared_case(name)).with_style(Style.ADAPTIVE))
    assert solution.status is Status.OPTIMAL
    assert (solution.cost, solution.known_segment_bound) == pytest.approx((cost, cost))
    assert solution.conservative_cost == pytest.approx(conservative)


@pytest.mark.parametrize(
    ("name", "cost"), [("grid 10 3", 66.52), ("drift 4 3", 39.6686), ("funnel 5 3", 19.4411)]
)
def test_benchmark_cases_are_proven(name, cost):
    solution, _ = solved(instance(name).with_style(Style.ADAPTIVE))
    assert solution.status is Status.OPTIMAL
    assert solution.cost == pytest.approx(cost, abs=1e-4)


def test_the_tables_answer_every_action():
    problem = adaptive(two_steps([-1, -5], [-5, -1]))
    solution, _ = solved(problem)
    assert solution.cost == pytest.approx(6.2)
    assert rows(problem, solution.schedule) == {
        ("ab", "s", "wait"): (0, "b"),
        ("ab", "s", "go"): (1.1, "a"),
        ("a", "t", "wait"): (0, ""),
        ("a", "t", "go"): (5.1, "a"),
        ("b", "s", "wait"): (0, ""),
        ("b", "s", "go"): (5.1, "b"),
        ("b", "t", "wait"): (0, ""),
        ("b", "t", "go"): (1.1, "b"),
        ("", "s", "wait"): (0, ""),
        ("", "s", "go"): (5.1, ""),
        ("", "t", "wait"): (0, ""),
        ("", "t", "go"): (5.1, ""),
    }


def test_the_empty_set_is_offered_what_moves_the_most_where_the_caps_allow_no_conservative_way():
    moves = {("s", "wait"): ("s", [0, 0, 0]), ("s", "x"): ("won", [-1, -9, -9])}
    problem = adaptive(moves | {("s", "y"): ("won", [-9, -1, -1.5])}, cap=2)
    solution, _ = solved(problem)
    assert (solution.cost, solution.conservative_cost) == (pytest.approx(1.6), None)
    assert [row for key, row in rows(problem, solution.schedule).items() if not key[0]] == [
        (0, ""),
        (0, ""),
        (1.6, ""),
    ]


def test_a_probe_must_be_declined_by_the_margin():
    assert solved(adaptive(two_steps([-1, -1.2], [-5, -1])))[0].cost == pytest.approx(6.2)
    assert solved(adaptive(two_steps([-1, -1.19], [-5, -1])))[0].cost == pytest.approx(6.39)


def test_a_customer_comes_back_to_a_state_with_fewer_candidates():
    moves = two_steps([-1, -5], [-5, -1])
    moves |= {("s", "wait"): ("away", [0, 0]), ("away", "back"): ("s", [0, 0])}
    solution, verdict = solved(adaptive(moves))
    assert (solution.cost, steps(verdict)) == (pytest.approx(6.2), [2, 4])


def test_a_move_that_may_repeat_its_state_is_priced_anew_after_the_first_try():
    # The offer that sends b to y is one that x must outbid for a, but only until a has been seen.
    moves = {
        ("s", "leave"): ("lost", [0, 0]),
        ("s", "x"): ({"s": 0.5, "won": 0.5}, [-2, -9]),
        ("s", "y"): ("t", [-1, -2]),
        ("t", "wait"): ("t", [0, 0]),
        ("t", "go"): ("won", [-9, 1]),
    }
    problem = adaptive(moves, margin=0.5)
    solution, _ = solved(problem)
    table = rows(problem, solution.schedule)
    assert (table["ab", "s", "x"], table["a", "s", "x"]) == ((4, "a"), (2.5, "a"))
    assert (solution.status, solution.cost) == (Status.OPTIMAL, pytest.approx(6.5))


@pytest.mark.parametrize("goes", ["t", {"t": 0.75, "won": 0.25}])
def test_the_slack_of_a_cheap_segment_is_spent_to_avoid_a_probe(goes):
    # Telling b from c would save b money, but a sets the cost.
    solution, verdict = solved(adaptive(two_steps([-1, -3, -4], [-9, -2, -1], goes)))
    direct = 2 if goes == "t" else 1.75
    assert solution.status is Status.OPTIMAL
    assert steps(verdict) == pytest.approx([direct, direct + 1, direct + 1])


def test_nobody_is_probed_where_one_segment_is_the_dearest_everywhere():
    solution, verdict = solved(adaptive(two_steps([-1, -5], [-1, -5])))
    assert (solution.cost, steps(verdict)) == (pytest.approx(10.2), [2, 2])


def test_of_equally_short_schedules_the_others_are_paid_least():
    moves = {("s", "wait"): ("s", [0, 0]), ("s", "x"): ("won", [-5, -4]), ("s", "y"): ("won", [-9, -1])}
    _, verdict = solved(adaptive(moves))
    assert [outcome.expected_cost for outcome in verdict.outcomes] == pytest.approx([5.1, 2.2])


def test_steps_are_weighted_by_the_segments_sizes():
    def steps_with(problem, sizes):
        return steps(solved(replace(problem, segments=replace(problem.segments, sizes=sizes)))[1])

    problem = instance("grid 4 5").with_style(Style.ADAPTIVE).with_margin(0.5)
    favoured = np.array([steps_with(problem, sizes) for sizes in np.eye(5)])
    assert (favoured.diagonal() == favoured.min(axis=0)).all()
    assert (favoured.diagonal() < favoured.max(axis=0)).any()


@pytest.mark.parametrize("goes", ["won", {"won": 0.5, "s": 0.5}])
def test_it_is_proven_that_segments_who_can_each_be_moved_cannot_all_be(goes):
    # Any offer within the cap leaves one of them torn between x and y.
    moves = {("s", "x"): (goes, [0, 0]), ("s", "y"): (goes, [-1, -0.5])}
    solution, _ = solved(adaptive(moves, margin=1.0, cap={("s", "x"): 0, ("s", "y"): 1.5}))
    assert (solution.status, solution.known_segment_bound < math.inf) == (Status.INFEASIBLE, True)


def test_a_segment_that_cannot_be_moved_is_named():
    solution = solve(adaptive(two_steps([-1, -5], [-1, -1]), cap=2))
    assert solution.status is Status.INFEASIBLE
    assert "b needs 5.1" in solution.message


@pytest.mark.parametrize("goes", ["t", {"t": 0.5, "s": 0.5}])
def test_one_segment_takes_its_cheapest_path(goes):
    solution, _ = solved(adaptive(two_steps([-1], [-2], goes)))
    assert (solution.status, solution.cost) == (Status.OPTIMAL, pytest.approx(3.2 if goes == "t" else 4.3))


def test_the_others_are_served_when_a_segment_is_left_out():
    problem = adaptive(two_steps([-1, -9, -4], [-4, -1, -1]), cap=5, leave_out=True)
    solution = solve(problem)
    assert (solution.left_out, solution.cost) == ((1,), pytest.approx(5.2))
    assert verify(problem, solution, simulate=False).passed


@pytest.mark.parametrize("goes", ["t", {"t": 0.5, "won": 0.5}])
def test_with_no_time_the_conservative_offers_come_with_a_true_bound(goes):
    problem = adaptive(two_steps([-1, -5], [-5, -1], goes))
    (hurried, _), (best, _) = solved(problem, seconds=0), solved(problem)
    assert (hurried.method, hurried.status) == ("conservative", Status.FEASIBLE)
    assert hurried.lower_bound <= best.cost < hurried.cost == hurried.conservative_cost


def test_a_greedy_split_saves_money_before_the_exact_search_can(monkeypatch):
    problem = instance("grid 10 5").with_style(Style.ADAPTIVE)
    monkeypatch.setattr(bisection, "_FIRST_WORK", 0)
    solution, _ = solved(problem, gap=0.25, method="search")
    assert solution.cost < 0.75 * solution.conservative_cost


def test_candidates_that_stop_splitting_still_arrive(monkeypatch):
    monkeypatch.setattr(belief_mdp, "_PATIENCE", 2)
    monkeypatch.setattr(belief_mdp, "_BREADTH_FIRST", 0)
    solution, _ = solved(instance("drift 4 3").with_style(Style.ADAPTIVE), method="search")
    assert solution.cost == pytest.approx(39.6686, abs=1e-4)


def test_a_gap_ends_the_search_early_at_the_cost_that_is_claimed():
    problem = instance("grid 10 5").with_style(Style.ADAPTIVE).with_margin(2.0)
    (early, _), (best, _) = solved(problem, gap=0.3), solved(problem)
    assert early.status is Status.FEASIBLE
    assert 0.7 * early.cost <= early.lower_bound <= best.cost <= early.cost


class TestWhereMenusWin:
    @pytest.fixture
    def problem(self, monkeypatch):
        monkeypatch.setattr(lagrangian.LagrangianSearch, "run", lambda self, deadline: None)
        moves = two_steps([-1, -5], [-5, -1], {"t": 0.5, "won": 0.5})
        return adaptive(moves | {("s", "other"): ({"t": 0.5, "won": 0.5}, [-5, -1])})

    def test_their_schedule_is_narrowed_to_the_candidates(self, problem):
        solution, verdict = solved(problem)
        assert [outcome.expected_cost for outcome in verdict.outcomes] == pytest.approx([3.65, 1.65])
        assert solution.method != "search"

    def test_too_many_beliefs_leave_the_schedule_as_it_is(self, problem, monkeypatch):
        monkeypatch.setattr("bmp_core.solvers.adaptive.solve._MOST_BELIEFS", 0)
        solution, verdict = solved(problem)
        assert [outcome.expected_cost for outcome in verdict.outcomes] == pytest.approx([3.65, 3.65])
        assert solution.schedule.candidates == ((0, 1),)


def test_the_conservative_method_reports_its_own_answer():
    solution, _ = solved(adaptive(two_steps([-1, -5], [-5, -1])), method="conservative")
    assert (solution.method, solution.cost) == ("conservative", pytest.approx(10.2))
    assert solution.lower_bound == pytest.approx(6.2)


@pytest.mark.parametrize("method", ["milp", "dominant", "bigm", "ccp"])
def test_other_methods_are_refused_with_what_to_use(method):
    with pytest.raises(InputError, match=f'solver.method: {method} .* use "auto"'):
        solved(adaptive(two_steps([-1], [-1])), method=method)


def test_sixty_segments_are_told_apart_and_more_are_refused(monkeypatch):
    monkeypatch.setattr(fewest_steps, "_WORK", 100)
    monkeypatch.setattr(fewest_steps, "_LEAST_WORK", 10)

    def crowd(count):
        problem = adaptive(two_steps([0], [0]))
        reluctance = 1.0 + np.arange(count) * 3 // count
        rewards = np.column_stack([0 * reluctance, -reluctance, 0 * reluctance, -reluctance[::-1]])
        return replace(problem, segments=Segments(tuple(map(str, range(count))), rewards))

    solution, _ = solved(crowd(60))
    assert (solution.status, solution.cost) == (Status.OPTIMAL, pytest.approx(4.2))
    with pytest.raises(InputError, match="at most 60 segments apart, not 61"):
        solved(crowd(61))
