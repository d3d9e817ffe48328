"""Menus are priced in three ways, for speed: in arrays, in compiled code, and one segment at a time."""

import itertools

import numba
import numpy as np
import pytest

from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.pricing import asking_prices, price_menus
from bmp_core.solvers.adaptive.menus import StatePricer
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.stationary.compiled.pricing import price_menu, pricing_arrays
from tests.support.awkward import awkward_problem
from tests.support.exact import least_offers


@numba.njit
def call_price_menu(arrays, menu, paid):
    return price_menu(arrays, menu, paid)


def compiled(arrays, menu):
    paid = np.zeros(len(menu))
    return paid if call_price_menu(arrays, menu, paid) else paid + np.inf


def one_at_a_time(pricer, menu):
    moves = ()
    for segment in np.flatnonzero(menu != NO_PAIR).tolist():
        if (moves := pricer.join(moves, segment, int(menu[segment]))) is None:
            return np.full(len(menu), np.inf)
    amounts = {move.pair: move.amount for move in moves}
    return [amounts.get(pair, 0.0) for pair in menu]


def test_the_three_forms_agree_with_each_other_and_with_exact_fractions():
    for problem in map(awkward_problem, range(60)):
        prices = asking_prices(problem)
        prices[prices > problem.caps] = np.inf
        arrays, pricer = (
            pricing_arrays(IncentiveCosts(problem, prices)),
            StatePricer(problem, 0, prices, 0 * problem.segments.rewards),
        )
        menus = np.array(list(itertools.product([NO_PAIR, *problem.mdp.pairs(0)], repeat=len(prices))))
        for menu, paid in zip(menus, price_menus(problem, prices, menus), strict=True):
            offers = least_offers(problem, 0, [None if pair == NO_PAIR else pair for pair in menu])
            assert paid == pytest.approx(
                [np.inf if offers is None else float(offers.get(p, 0)) for p in menu], rel=1e-9, abs=0
            )
            assert compiled(arrays, menu) == pytest.approx(paid, rel=1e-9, abs=0)
            if problem.rules.style == "menu":  # adaptive offers are never `single`
                assert one_at_a_time(pricer, menu) == pytest.approx(paid, rel=1e-9, abs=0)
