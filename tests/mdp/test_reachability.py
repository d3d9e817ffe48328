import pytest
from hypothesis import given

from tests.support.enumeration import behaviours
from tests.support.problems import make_problem, tiny_problems


@given(tiny_problems(states=5))
def test_the_highest_probability_is_that_of_the_best_behaviour(problem):
    every = list(behaviours(problem.mdp))
    highest = max(reach for *_, reach in every)
    assert problem.reach.probability[problem.mdp.start] == pytest.approx(highest)
    for choices, _, reach in every:
        assert problem.reach.keeps[list(choices.values())].all() == (reach > highest - 1e-9)


def test_a_tiny_leak_is_not_rounded_away_where_arrival_can_be_certain():
    problem = make_problem(
        {("s", "leak"): ({"won": 1 - 1e-14, "lost": 1e-14}, [0]), ("s", "safe"): ("won", [-1])}
    )
    assert problem.reach.keeps.tolist() == [False, True]
