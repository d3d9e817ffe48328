import logging
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from benchmarks.instances import instance
from bmp_core.mdp import shortest_paths
from bmp_core.solvers.stationary import solve as auto
from bmp_core.solvers.stationary.solve import polish
from bmp_core.solvers.warm_up import warm_up
from tests.support.exact import exact_optimum
from tests.support.incumbents import incumbent_for
from tests.support.problems import make_problem, tiny_problems
from tests.support.solving import assert_brackets, assert_proven, verified

pytestmark = pytest.mark.xdist_group("kernels")


@pytest.fixture(scope="module", autouse=True)
def compiled():
    warm_up()


@pytest.mark.parametrize(
    ("name", "bound", "optimum", "conservative"),
    [
        ("grid 10 3", 66.52, 72.68, 120.11),
        ("grid 20 3", 137.16, 137.16, 232.43),
        ("grid 10 5", 71.15, 80.00, 131.18),
        ("basket 10 3", 32.58, 32.58, 53.22),
        ("basket 12 8", 48.83, 48.83, 89.94),
        ("funnel 5 3", 19.4411, 20.148192, 30.7145),
        ("drift 4 3", 39.6686, 44.884163, 54.0175),
    ],
)
def test_the_benchmark_cases_with_known_optima_are_proven(name, bound, optimum, conservative):
    solution = verified(instance(name), time_limit=120)
    assert_proven(solution, optimum)
    assert solution.known_segment_bound == pytest.approx(bound, abs=1e-4)
    assert solution.conservative_cost == pytest.approx(conservative, abs=1e-4)


@pytest.mark.parametrize("threads", [1, 2])
@settings(max_examples=50)
@given(problem=tiny_problems())
def test_without_the_menu_model_auto_still_equals_enumeration(threads, problem):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(auto, "_SMALL_PROBLEM", 0)
        assert_proven(verified(problem, threads=threads), exact_optimum(problem))


@pytest.mark.parametrize("name", ["grid 6 4", "drift 3 3"])
def test_search_finds_offers_where_the_caps_allow_no_conservative_ones(name):
    problem = instance(name, seed=2)
    best = verified(problem)
    capped = replace(problem, rules=replace(problem.rules, caps=best.schedule.amounts[0] + 0.5))
    solution = verified(capped, "search")
    assert solution.conservative_cost is None
    assert math.isfinite(solution.cost)
    assert_brackets(solution, best.cost)


def test_a_gap_ends_the_solve_with_a_true_bound():
    solution = verified(instance("grid 30 8"), gap=0.1, time_limit=120)
    assert solution.status == "feasible"
    assert 0.9 * solution.cost <= solution.lower_bound <= 226.88


def test_progress_is_logged(caplog, monkeypatch):
    monkeypatch.setattr("bmp_core.solvers.shared.incumbent._PROGRESS_SECONDS", 0.0)
    monkeypatch.setattr(logging.getLogger("bmp_core"), "propagate", True)
    with caplog.at_level(logging.INFO, "bmp_core"):
        verified(instance("grid 10 5"))
    assert "cost 80  bound 80  gap 0.00%" in caplog.text


def test_a_segment_that_does_not_set_the_cost_is_not_overpaid():
    problem = make_problem(
        {
            ("s", "left"): ("u", [1, 0]),
            ("s", "right"): ("t", [0, 1]),
            ("u", "wait"): ("u", [0, 0]),
            ("u", "buy"): ("won", [-9, -9]),
            ("t", "wait"): ("t", [0, 0]),
            ("t", "dear"): ("won", [-99, -5]),
            ("t", "cheap"): ("won", [-99, -1]),
        }
    )
    incumbent = incumbent_for(problem)
    choices = incumbent.incentives.no_choices()
    choices[0, :2], choices[1, [0, 2]] = [0, 3], [1, 5]
    assert incumbent.propose(choices, "test").costs == pytest.approx([9.1, 5.1])
    polish(incumbent)
    assert incumbent.best.costs == pytest.approx([9.1, 1.1])


def test_sweeping_first_gives_the_same_routes(monkeypatch):
    problem = instance("drift 12 1")
    plain = incumbent_for(problem).alone[0].cost
    monkeypatch.setattr(shortest_paths, "_SWEEP_FROM", 0)
    np.testing.assert_allclose(incumbent_for(problem).alone[0].cost, plain, rtol=1e-10)
