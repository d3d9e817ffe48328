import itertools

import numpy as np
import pytest
from hypothesis import given

from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.pricing import asking_prices, price_menus
from tests.support.exact import least_offers
from tests.support.problems import make_problem, tiny_problems


@given(tiny_problems())
def test_every_menu_costs_what_raising_offers_one_by_one_gives(problem):
    choices = [None, *problem.mdp.pairs(0)]
    menus = list(itertools.product(choices, repeat=len(problem.segments)))
    table = np.array([[NO_PAIR if pair is None else pair for pair in menu] for menu in menus])
    for menu, paid in zip(menus, price_menus(problem, asking_prices(problem), table), strict=True):
        offers = least_offers(problem, 0, menu)
        expected = [np.inf if offers is None else float(offers.get(pair, 0)) for pair in menu]
        assert paid == pytest.approx(expected)


def test_a_willing_customer_is_paid_nothing():
    problem = make_problem({("s", "wait"): ("s", [0, 0, 0]), ("s", "buy"): ("won", [2, 0.04, -1])})
    assert asking_prices(problem)[:, 1].tolist() == [0.0, 0.06, 1.1]
