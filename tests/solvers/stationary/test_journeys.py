"""Journeys shaped like real ones: return loops, steps that repeat, many segments, and caps."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.instances import instance, load_problem
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.pricing import price_menus
from bmp_core.solvers.shared.joint_policy import conservative_policy
from bmp_core.solvers.stationary.bounds import offer_lists
from bmp_core.solvers.stationary.bounds.offer_lists import ABSENT, enumerate_offers
from bmp_core.solvers.stationary.proof import raise_bound
from bmp_core.solvers.stationary.pruning import Pruned
from bmp_core.solvers.stationary.search.offers import OfferSearch
from bmp_core.solvers.stationary.search.policies import PolicySearch
from tests.support.awkward import awkward_problem
from tests.support.bounds import returned
from tests.support.incumbents import finish, incumbent_for
from tests.support.problems import ROOT
from tests.support.solving import assert_proven, verified

pytestmark = pytest.mark.xdist_group("kernels")


def test_steps_that_repeat_a_thousand_times_do_not_stop_a_proof():
    solution = verified(load_problem(ROOT / "tests/fixtures/claims/sticky-no-bound"), time_limit=60)
    assert solution.status == "optimal"
    assert solution.cost <= 32439.0


@pytest.mark.parametrize(("name", "optimum"), [("winback 15 4", 145.787366), ("sticky 15 4", 90280.70)])
def test_journeys_with_return_loops_are_proven(name, optimum):
    assert_proven(verified(instance(name), time_limit=60), optimum)


@pytest.mark.parametrize("seed", range(25))
def test_the_listed_offers_hold_the_least_offers_of_every_menu(seed):
    incentives = incumbent_for(awkward_problem(seed, segments=4)).incentives
    mdp, count = incentives.problem.mdp, incentives.n_segments
    nothing = Pruned(np.full(incentives.prices.shape, np.inf), np.zeros((count, mdp.n_states), bool))
    lists, _ = returned(enumerate_offers(incentives, nothing))
    for state in range(mdp.n_states):
        menus = np.array(list(itertools.product([NO_PAIR, *mdp.pairs(state)], repeat=count)))
        rows = slice(*lists.first[state : state + 2])
        pairs = np.where(lists.action[rows] == ABSENT, NO_PAIR, mdp.first_pair[state] + lists.action[rows])
        listed = np.take_along_axis(lists.offers[rows], lists.action[rows].astype(int), axis=1)
        for menu, paid in zip(menus, price_menus(incentives.problem, incentives.prices, menus), strict=True):
            same = (menu == NO_PAIR) | ((pairs == menu) & np.isclose(listed, paid, rtol=1e-9, atol=0))
            assert same.all(axis=1).any() or np.isinf(paid).any(), (state, menu)


def test_where_not_all_segments_fit_the_dearest_give_the_bound(monkeypatch):
    problem = instance("winback 3 6")
    incumbent = incumbent_for(problem)
    incumbent.keep(conservative_policy(incumbent.incentives), "conservative")
    dearest = np.argsort([-alone.cost[problem.mdp.start] for alone in incumbent.alone])[:3].tolist()
    theirs = verified(problem.with_segments(dearest))
    monkeypatch.setattr(offer_lists, "listable_segments", lambda incentives: 3)
    finish(incumbent, raise_bound(incumbent))
    assert_proven(theirs, incumbent.bound)
    assert incumbent.known_segment_bound < incumbent.bound < incumbent.cost


def test_annealing_over_offers_serves_many_segments_at_near_the_least_cost():
    incumbent = incumbent_for(instance("winback 8 20"))
    finish(incumbent, itertools.islice(OfferSearch(incumbent, np.random.default_rng(0)).run(8), 1500))
    assert 128.972 < incumbent.cost < 131


def test_policy_iteration_counts_the_repeats_of_a_step():
    incumbent = incumbent_for(instance("sticky 15 4"))
    finish(incumbent, itertools.islice(PolicySearch(incumbent, np.random.default_rng(0)).run(8), 1500))
    assert 90280 < incumbent.cost < 1.03 * 90280


@pytest.mark.parametrize("seed", [1, 3])
def test_a_first_schedule_is_found_under_caps_that_allow_no_conservative_one(seed):
    problem = instance("sparse 60 20", seed)
    incumbent = incumbent_for(
        replace(problem, rules=replace(problem.rules, caps=np.full(problem.mdp.n_pairs, 9.0)))
    )
    assert conservative_policy(incumbent.incentives) is None
    steps = itertools.islice(OfferSearch(incumbent, np.random.default_rng(0)).run(8), 1000)
    assert any(incumbent.best for _ in steps)
