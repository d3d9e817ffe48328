import numpy as np
import pytest
from hypothesis import given, settings

from benchmarks.instances import instance
from bmp_core.base.deadline import Deadline
from bmp_core.model.problem import Style
from bmp_core.solvers.stationary.milp import list_menus
from bmp_core.solvers.stationary.pruning import prune
from tests.support.exact import exact_optimum
from tests.support.incumbents import incumbent_for
from tests.support.problems import make_problem, tiny_problems
from tests.support.solving import assert_brackets, assert_proven, verified


@pytest.mark.parametrize("engine", ["cbc", "highs"])
@settings(max_examples=80)
@given(problem=tiny_problems())
def test_the_menu_model_equals_enumeration(engine, problem):
    assert_proven(verified(problem, "milp", engine=engine), exact_optimum(problem))


def test_a_free_loop_with_chance_is_solved_without_a_guessed_constant():
    problem = make_problem(
        {
            ("s", "browse"): ({"t": 0.5, "u": 0.5}, [5, 5]),
            ("s", "buy"): ("won", [-9, -9]),
            ("t", "back"): ("s", [5, 5]),
            ("t", "buy"): ("won", [3, -4]),
            ("t", "other"): ("won", [3.5, -5]),
            ("u", "back"): ("s", [5, 5]),
            ("u", "buy"): ("won", [4, 1]),
        }
    )
    assert_proven(verified(problem, "milp"), exact_optimum(problem))


def test_pruning_leaves_a_fraction_of_the_menus():
    incumbent = incumbent_for(instance("grid 10 3"))

    def count(cutoff):
        pruned = prune(
            incumbent.incentives,
            np.array([paths.cost for paths in incumbent.alone]),
            cutoff,
            incumbent.deadline,
        )
        return len(list_menus(incumbent.incentives, pruned, 10**5, incumbent.deadline))

    assert count(np.inf) > 5000
    assert count(72.68) <= 762


def test_menus_are_not_listed_past_the_limit():
    incumbent = incumbent_for(instance("grid 4 5"))
    pruned = prune(
        incumbent.incentives,
        np.array([paths.cost for paths in incumbent.alone]),
        np.inf,
        incumbent.deadline,
    )
    assert list_menus(incumbent.incentives, pruned, 100, Deadline.after(60)) is None


def test_at_the_time_limit_the_schedule_is_valid_and_the_bound_true():
    assert_brackets(verified(instance("drift 4 3"), "milp", time_limit=1), 44.884163)
    assert verified(instance("drift 8 4"), "milp", time_limit=1).status == "feasible"


def test_with_caps_and_no_time_the_status_is_unknown():
    moves = {
        ("s", "left"): ("won", [-1, -9]),
        ("s", "right"): ("won", [-9, -1]),
        ("s", "wait"): ("s", [0, 0]),
    }
    problem = make_problem(moves, cap=2)
    assert verified(problem, "milp", time_limit=1e-9).status == "unknown"
    assert verified(problem, "conservative").status == "unknown"
    assert_proven(verified(problem, "milp"), 1.1)
    assert verified(problem.with_style(Style.SINGLE), "milp").status == "infeasible"


@pytest.mark.parametrize("scale", [1e-3, 1e6])
def test_the_unit_of_money_does_not_matter(scale):
    moves = {("s", "wait"): ("s", [0, 0]), ("s", "x"): ("t", [-1, -3]), ("s", "y"): ("t", [-4, -2])}
    moves |= {("t", "wait"): ("t", [0, 0]), ("t", "x"): ("won", [-5, -1])}
    scaled = {pair: (to, np.multiply(rewards, scale)) for pair, (to, rewards) in moves.items()}
    assert_proven(verified(make_problem(scaled, margin=0.1 * scale), "milp"), 7.2 * scale)
