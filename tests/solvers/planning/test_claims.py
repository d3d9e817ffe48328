"""Planners on problems that are hard on floats and engines, and with starts of their own."""

import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.instances import instance
from bmp_core.model.problem import Segments
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.dispatch import solve
from tests.support.claims import is_open
from tests.support.dynamic_claims import awkward_planners, judge, starting
from tests.support.planners import planning_optimum
from tests.support.problems import make_problem
from tests.support.solving import assert_proven, verified


@pytest.mark.parametrize(("method", "engine", "first"), [("milp", "cbc", 6), ("auto", "highs", 83)])
def test_awkward_problems_are_proven_at_the_exact_optimum(method, engine, first):
    for problem in itertools.islice(filter(is_open, map(awkward_planners, itertools.count(first))), 7):
        optimum = planning_optimum(problem)
        assert_proven(judge(problem, optimum, method, engine), optimum)


def test_a_rare_later_offer_makes_up_for_a_cap():
    """Only one customer in a billion comes to `t`, so the offer there must be a billion times the need."""
    moves = {("s", "go"): ({"won": 1 - 1e-9, "t": 1e-9}, [-1]), ("s", "no"): ("lost", [0])}
    moves |= {("t", "buy"): ("won", [0]), ("t", "no"): ("lost", [0])}
    assert_proven(verified(make_problem(moves, horizon=2, cap={("s", "go"): 0})), 1.1)
    caps = {("s", "go"): 0, ("t", "buy"): 1.09e9}
    assert verified(make_problem(moves, horizon=2, cap=caps)).status == "infeasible"


def test_huge_caps_that_are_just_enough_together_are_enough():
    moves = {("s", "go"): ("t", [-300000000000.1]), ("t", "buy"): ("won", [-1000.2])}
    moves |= {(state, "no"): ("lost", [0]) for state in "st"}
    caps = {("s", "go"): 200000000000.1, ("t", "buy"): 100000001000.3}
    assert_proven(verified(make_problem(moves, horizon=2, cap=caps)), 300000001000.4)
    caps["t", "buy"] -= 0.01
    assert verified(make_problem(moves, horizon=2, cap=caps)).status == "infeasible"


def test_drawing_a_start_takes_no_stage():
    """From `s` both steps fall in one plan, and share a margin. Segment b would be too dear from there."""
    moves = {("s", "go"): ("t", [-1, -50]), ("t", "buy"): ("won", [-2, -1])}
    problem = make_problem(moves | {(state, "no"): ("lost", [0, 0]) for state in "st"}, horizon=2, cap=5)
    assert verified(problem).status == "infeasible"
    assert_proven(verified(starting(problem, {"s": 1}, {"t": 1})), 3.1)
    assert_proven(verified(starting(problem, {"s": 1, "t": 1, "won": 2}, {"won": 1})), (3.1 + 2.1) / 4)


def test_a_tolerated_loss_of_reach_opens_a_cheaper_way():
    moves = {("s", "sure"): ({"won": 0.900001, "lost": 0.099999}, [-50]), ("s", "no"): ("lost", [0])}
    moves |= {("s", "nearly"): ({"won": 0.9, "lost": 0.1}, [-1])}
    assert_proven(verified(make_problem(moves, horizon=2)), 50.1)
    assert_proven(verified(make_problem(moves, horizon=2, reach_tolerance=1e-3)), 1.1)


def test_a_thousand_segments_end_soon_and_leave_no_thread():
    problem, threads = replace(instance("grid 3 1"), horizon=2), set(threading.enumerate())
    scales = np.random.default_rng(0).uniform(0.5, 1.5, (1000, problem.mdp.n_pairs)).round(2)
    crowd = Segments(tuple(map(str, range(1000))), problem.segments.rewards * scales)
    solution = solve(replace(problem, segments=crowd), SolverSettings(time_limit=2))
    assert solution.seconds < 10
    assert set(threading.enumerate()) <= threads
