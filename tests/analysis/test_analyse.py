"""The baselines and the forecast."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

from bmp_core.analysis.analyse import analyse
from bmp_core.model.analysis import Analysis, Baseline
from bmp_core.model.problem import Style
from bmp_core.model.schedule import Schedule
from bmp_core.model.settings import AnalysisSettings
from bmp_core.verification.verify import score
from tests.support.problems import make_problem, random_problem
from tests.support.schedules import claim, controller, schedule

GO, BUY = ("s", "go"), ("t", "buy")
TWO_STEPS = {
    ("s", "wait"): ("s", [0, 0]),
    GO: ("t", [-1, -3]),
    ("t", "wait"): ("t", [0, 0]),
    BUY: ("won", [-2, -1]),
}


def analysed(problem, offers, **claims):
    verdict = score(problem, offers, left_out=claims.get("left_out", ()), simulate=False)
    assert verdict.violations == ()
    solution = claim(offers, verdict.worst_case_cost, **claims)
    return analyse(problem, solution, verdict, AnalysisSettings(customers=100, steps=1))


def flat(problem, offers, **claims):
    baseline = analysed(problem, offers, **claims).baselines[1]
    return baseline.amount, baseline.worst_case_cost


def test_the_four_baselines():
    problem = make_problem(TWO_STEPS)
    offers = schedule(problem, {GO: 3.1, BUY: 2.1})
    assert analysed(problem, offers, conservative_cost=5.2, known_segment_bound=4.2).baselines == (
        Baseline("no_offers", 0, 0),
        Baseline("flat_discount", 6.2, 1, 3.1),
        Baseline("conservative", 5.2, 1),
        Baseline("known_segment_bound", 4.2, 1),
    )
    assert analysed(problem, offers).baselines[2] == Baseline("conservative", None, None)


def test_a_failed_verdict_is_not_analysed():
    problem = make_problem(TWO_STEPS)
    offers = schedule(problem)
    assert analyse(problem, claim(offers, 0), score(problem, offers), AnalysisSettings()) == Analysis()


def test_with_no_offers_the_worst_segment_sets_the_reach():
    problem = make_problem(
        {("s", "safe"): ("won", [1, -1]), ("s", "risky"): ({"won": 0.3, "x": 0.7}, [0, 0])}
    )
    assert analysed(problem, schedule(problem, {("s", "safe"): 1.1})).baselines[0].reach_probability == 0.3


def test_the_willing_need_no_flat_discount():
    problem = make_problem({("s", "wait"): ("s", [0]), GO: ("won", [1])})
    assert flat(problem, schedule(problem)) == (0, 0)


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({"step": 0.5}, (3.5, 7)),
        ({"cap": {BUY: 2.5}}, (3.1, 5.6)),
        ({"step": 0.5, "cap": {BUY: 2.7}}, (3.5, 6)),
    ],
)
def test_the_flat_discount_obeys_steps_and_caps(rules, expected):
    problem = make_problem(TWO_STEPS, **rules)
    assert flat(problem, schedule(problem, {GO: 3.5, BUY: 2.5})) == pytest.approx(expected)


def test_an_action_with_no_rival_is_not_discounted():
    problem = make_problem({key: move for key, move in TWO_STEPS.items() if key != ("t", "wait")})
    assert flat(problem, schedule(problem, {GO: 3.1})) == (3.1, 3.1)


def two_doors(x, y, offers, **rules):
    moves = {("s", "wait"): ("s", [0, 0]), ("s", "x"): ("won", x), ("s", "y"): ("won", y)}
    problem = make_problem(moves, **rules)
    return problem, schedule(problem, {("s", "x"): offers[0], ("s", "y"): offers[1]})


def test_segments_may_take_different_wanted_actions():
    assert flat(*two_doors([-1, -6], [-5, -2], offers=(1.1, 2.1))) == (2.1, 2.1)


def test_one_route_serves_all_where_equal_discounts_would_tie():
    assert flat(*two_doors([-1, -2], [-5, -2], offers=(1.1, 2.1))) == (2.1, 2.1)


def test_there_is_no_flat_discount_where_only_unequal_offers_work():
    moves = {("s", "x"): ("t", [-2, 0]), ("s", "y"): ("won", [-1, -9])}
    moves |= {("s", "wait"): ("s", [0, 0]), ("t", "wait"): ("t", [0, 0]), BUY: ("won", [-9, -3])}
    problem = make_problem(moves, cap={("s", "y"): 1.1, BUY: 3.1})
    offers = schedule(problem, {("s", "x"): 0.1, ("s", "y"): 1.1, BUY: 3.1})
    assert flat(problem, offers) == (None, None)


def test_a_planner_counts_the_flat_discount_at_both_stages():
    moves = {GO: ("t", [-1]), ("s", "leave"): ("rival", [0]), ("t", "wait"): ("t", [0]), BUY: ("won", [-1])}
    problem = make_problem(moves | {("rival", "enjoy"): ("rival", [10])}, horizon=2)
    assert flat(problem, schedule(problem, {GO: 11}, {BUY: 1.1})) == pytest.approx((6.05, 12.1))


def test_waiting_for_an_adaptive_offer_is_not_a_wanted_action():
    moves = {("s", "wait"): ("s", [0, 0]), GO: ("won", [-1, -3])}
    problem = make_problem(moves, style=Style.ADAPTIVE)
    rows = {
        ("ab", "s", "wait"): (0, "b"),
        ("ab", *GO): (1.1, "a"),
        ("b", "s", "wait"): (0, "b"),
        ("b", *GO): (3.1, "b"),
    }
    assert flat(problem, controller(problem, rows)) == (3.1, 3.1)


def test_the_flat_discount_serves_only_the_segments_that_are_served():
    problem = make_problem(TWO_STEPS, leave_out=True)
    baselines = analysed(problem, schedule(problem, {GO: 1.1, BUY: 2.1}), left_out=(1,)).baselines
    assert baselines[1] == Baseline("flat_discount", 4.2, 0, 2.1)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from([1, 2]))
def test_no_smaller_flat_discount_leads_a_customer_along_its_route(seed, horizon):
    problem = random_problem(seed, segments=1, horizon=horizon, states=3, styles=(Style.MENU,))
    problem = replace(problem, rules=replace(problem.rules, caps=None, step=None))
    rng, mdp = np.random.default_rng(seed), problem.mdp
    offers = Schedule(np.zeros((horizon, mdp.n_pairs)))
    for stage in offers.amounts:
        chosen = mdp.state_argmax(np.where(problem.reach.keeps, rng.random(mdp.n_pairs), -np.inf))
        stage[chosen[chosen >= 0]] = 50
    verdict = score(problem, offers, simulate=False)
    assume(verdict.passed)
    amount, cost = flat(problem, offers)
    assume(amount)
    route, wanted = verdict.outcomes[0].behaviour, np.zeros_like(offers.amounts)
    wanted[route.context, route.pair] = np.isfinite(route.lead)

    def follows_route(amount):
        found = score(problem, Schedule(wanted * amount), simulate=False)
        return found.passed and np.array_equal(found.outcomes[0].behaviour.pair, route.pair)

    assert follows_route(amount)
    assert not follows_route(amount - 1e-5)
    assert cost == pytest.approx(amount * route.visits @ wanted[route.context, route.pair])


def forecast(moves, offers, sizes):
    problem = make_problem(moves)
    problem = replace(
        problem, segments=replace(problem.segments, sizes=sizes and np.array(sizes, dtype=float))
    )
    return analysed(problem, schedule(problem, offers)).forecast


def test_there_is_no_forecast_without_sizes():
    assert forecast(TWO_STEPS, {GO: 3.1, BUY: 2.1}, None) is None


def test_certain_moves_spend_exactly_the_mean():
    moves = {("s", "x"): ("won", [0, -9]), ("s", "y"): ("won", [-9, 0])}
    spend = forecast(moves, {("s", "x"): 1, ("s", "y"): 2}, [300, 100])
    assert vars(spend) == {"customers": 400, "mean": 500, "p90": 500, "p99": 500, "worst_case": 800}


@pytest.mark.parametrize("customers", [5, 100, 1e7])
def test_the_quantiles_of_repeated_tries_are_the_negative_binomials(customers):
    spend = forecast({GO: ({"won": 0.02, "s": 0.98}, [0])}, {GO: 1}, [customers])
    assert spend.mean == pytest.approx(50 * customers)
    exact = customers + stats.nbinom.ppf([0.9, 0.99], customers, 0.02)
    assert [spend.p90, spend.p99] == pytest.approx(exact, abs=1)


@pytest.mark.parametrize("chance", [0.01, 0.5, 0.99])
def test_the_quantiles_of_one_chance_payment_are_the_binomials(chance):
    moves = {GO: ({"t": chance, "won": 1 - chance}, [0]), BUY: ("won", [0])}
    spend = forecast(moves, {BUY: 1}, [2000])
    assert [spend.p90, spend.p99] == pytest.approx(stats.binom.ppf([0.9, 0.99], 2000, chance), abs=0.6)
