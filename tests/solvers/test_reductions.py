"""The paper's hardness proofs, run forward: the solver must answer the problems that they encode."""

import itertools

import numpy as np
import pytest

from bmp_core.model.problem import Style
from tests.support.problems import make_problem
from tests.support.solving import assert_proven, verified

MARGIN = 0.01


def travelling_salesman(distance):
    """Segment i will go to the last city only from city i, so one of them must pass through every city."""
    last, dear = len(distance) - 1, distance.sum()
    moves = {
        (f"city {here}", f"to {there}"): (
            f"city {there}",
            [-dear if there == last and k != here else -distance[here, there] for k in range(last)],
        )
        for here in range(last)
        for there in range(last + 1)
    }
    return make_problem(moves, start="city 0", targets=(f"city {last}",), margin=MARGIN)


def shortest_path_through_all(distance):
    last = len(distance) - 1
    tours = ((0, *middle, last) for middle in itertools.permutations(range(1, last)))
    return min(sum(distance[leg] for leg in itertools.pairwise(tour)) for tour in tours)


@pytest.mark.parametrize(
    ("method", "cities", "seed"), [("auto", 5, 0), ("auto", 6, 1), ("milp", 5, 2), ("bigm", 4, 3)]
)
def test_menu_offers_solve_the_path_travelling_salesman_problem(method, cities, seed):
    corners = np.random.default_rng(seed).integers(0, 30, (cities, 2))
    distance = np.abs(corners[:, None] - corners[None, :]).sum(axis=2)
    # One margin a leg. The last segment leaves alone, so it outbids no other offer.
    optimum = shortest_path_through_all(distance) + (cities - 1) * MARGIN
    assert_proven(verified(travelling_salesman(distance), method), optimum)


def set_cover(sets, picks):
    """Each state offers one set, and a segment is cheap to win only with a set that holds it."""
    elements, moves = sorted(set().union(*sets)), {}
    for pick in range(picks):
        moves[f"pick {pick}", "pass"] = (f"pick {pick + 1}", [0] * len(elements))
        for name, members in enumerate(sets):
            rewards = [-0.5 if element in members else -len(sets) - 1 for element in elements]
            moves[f"pick {pick}", f"set {name}"] = ("won", rewards)
    return make_problem(moves, start="pick 0", margin=MARGIN, style=Style.SINGLE)


def smallest_cover(sets):
    every = set().union(*sets)
    covers = (c for size in range(len(sets) + 1) for c in itertools.combinations(sets, size))
    return len(next(cover for cover in covers if set().union(*cover) == every))


GREEDY_FAILS = [{0, 1, 2}, {3, 4, 5}, {0, 1, 3, 4}]
RING = [{i, (i + 1) % 5} for i in range(5)]


@pytest.mark.parametrize(("method", "sets"), [("auto", GREEDY_FAILS), ("milp", RING), ("bigm", GREEDY_FAILS)])
def test_single_offers_are_cheap_exactly_when_there_are_picks_enough_for_a_cover(method, sets):
    needed = smallest_cover(sets)
    assert_proven(verified(set_cover(sets, needed), method), 0.5 + MARGIN)
    assert_proven(verified(set_cover(sets, needed - 1), method), len(sets) + 1 + MARGIN)
