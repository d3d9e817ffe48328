"""Event logs: from rows in any order to a journey, its segments, and what money does."""

import datetime as dt
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks import truth
from benchmarks.truth import EVENTS, fitted
from bmp_core import build, load_campaign, solve_campaign
from bmp_core.campaign.assembly import journey_and_rules
from bmp_core.campaign.synthetic.site import Site
from bmp_core.verification.logit.expectation import expectations
from tests.support.campaigns import faults_of, moves_of
from tests.support.raw import ONE, QUICK, campaign, coefficient, data_of, findings_of, fingerprint_of

NOISE = EVENTS.replace('shown = "shown.parquet"', "noise = 4")
PLAIN = Site(amounts=(0,))


def visits(site=PLAIN, customers=800, each=2, seed=0):
    return [table.to_pandas() for table in site.log(customers, each, seed)]


def written(*journeys):
    """Each is `customer minute:event ...`. One more event, a day later, closes them."""
    rows = [
        (customer, pd.Timestamp("2025-01-01") + pd.Timedelta(minutes=float(minute)), event)
        for customer, *steps in map(str.split, [*journeys, "z 1440:home"])
        for minute, event in (step.split(":") for step in steps)
    ]
    return pd.DataFrame(rows, columns=["customer", "time", "event"])


def choices_of(log):
    return Counter(map(log.label, log.steps.pair))


def test_offers_earn_nearly_all_that_the_truth_allows(tmp_path):
    site = Site()
    events, shown = site.log(4000, 3)
    inputs = fitted(campaign(tmp_path, EVENTS + QUICK, events=events, shown=shown))
    assert inputs.segments.names == ("segment-1", "segment-2")
    assert inputs.segments.shares == pytest.approx([0.3, 0.7], abs=0.03)
    assert inputs.segments.noise == pytest.approx([1 / 0.2, 1 / 0.3], rel=0.15)
    assert truth.share_of_gain(inputs, truth.true_visitors(site, inputs)) > 0.95
    caps = {inputs.mdp.label(pair): cap for pair, cap in enumerate(inputs.rules.caps)}
    assert (caps["cart", "to checkout"], caps["cart", "leave"]) == (10, 0)


def test_with_no_offers_the_journey_converts_as_the_log_did(tmp_path):
    events, _ = visits()
    inputs = fitted(campaign(tmp_path, NOISE + ONE, events=events))
    observed = (events.event == "purchase").sum() / 1600
    assert expectations(build(inputs)).overall.conversion == pytest.approx(observed, abs=0.003)


def test_silences_targets_repeats_and_open_journeys(tmp_path):
    events = written(
        "a 0:home 5:cart 5:cart 9:purchase 10:thanks 12:cart 100:cart",  # a repeated row; rows after a target
        "b 0:home 30:home 61:cart",  # a silence of exactly the timeout ends nothing
        "c 0:purchase",
        "d 1405:home 1415:cart 1420:purchase",  # only the first of its choices is before the last half hour
    )
    folder = campaign(tmp_path, NOISE + ONE, events=events.sample(frac=1, random_state=0))
    log, notes = data_of(folder)
    assert choices_of(log) == {
        **{"at the start: to home": 4, "at the start: to cart": 2, "at the start: to purchase": 1},
        **{
            "home: to cart": 2,
            "home: to home": 1,
            "home: leave": 1,
            "cart: to purchase": 1,
            "cart: leave": 2,
        },
    }
    assert (
        "11 of 15 events were used. Not used: 1 that repeat another; 2 after a target; 1 within one" in notes
    )
    assert "7 journeys, of which 2 are still open. 40.00% of the others reached a target" in notes
    assert moves_of(fitted(folder).mdp)["cart", "leave"] == {"left": 1}
    assert 1 / 7 < expectations(build(fitted(folder))).overall.conversion < 1  # one starts in the target


def test_journeys_that_are_still_open_bias_no_choice(tmp_path):
    events, _ = visits(replace(PLAIN, days=1), 6000, 1)
    settings = NOISE.replace('["purchase"]', '["purchase"]\ntimeout_minutes = 240') + ONE
    whole, cut = (
        choices_of(data_of(campaign(tmp_path, settings, events=part))[0])
        for part in (events, events[events.time < "2025-01-06 08:00"])
    )
    ratios = [counts["product: leave"] / counts["product: to cart"] for counts in (whole, cut)]
    assert ratios[1] == pytest.approx(ratios[0], rel=0.15)


def test_ties_take_the_order_that_the_rest_of_the_log_shows(tmp_path):
    untied = [f"u{n} 0:view 1:cart 2:address 3:purchase" for n in range(3)]
    tied = ["t1 0:view 0:cart 0:address 0:purchase", "t2 0:view 1:address 1:cart 2:purchase"]
    counts = choices_of(data_of(campaign(tmp_path, NOISE, events=written(*untied, *tied)))[0])
    assert (counts["view: to cart"], counts["cart: to address"], counts["address: to purchase"]) == (5, 5, 5)
    log, notes = data_of(
        campaign(tmp_path, NOISE, events=written("a 0:view 0:purchase", "b 0:view 0:purchase"))
    )
    assert choices_of(log)["view: to purchase"] == 2  # with nothing to go by, a target is last
    assert "their order is a guess" in notes


def test_rare_events_are_one_state_and_rare_steps_get_no_offer(tmp_path):
    events, _ = visits()
    searches = events.index[events.event == "search"]
    events.loc[searches[:12], "event"] = [f"page {n % 6}" for n in range(12)]
    events.loc[searches[12], "event"] = "checkout"
    inputs = fitted(campaign(tmp_path, NOISE + ONE, events=events))
    assert set(inputs.mdp.states) == {*Site.events, "other", "left", "start"}
    allowed = {inputs.mdp.label(pair) for pair in np.flatnonzero(inputs.rules.caps)}
    tried = {
        (Site.events[state], f"to {Site.events[goal]}")
        for state, goal in zip(*np.nonzero(np.array(Site.moves[0])[:, :-1]), strict=True)
    }
    assert allowed <= tried < set(moves_of(inputs.mdp))


def test_given_segments_are_smoothed_toward_the_whole(tmp_path):
    events, _ = visits()
    members = pd.DataFrame(
        {"customer": range(1, 791), "segment": np.array(["browse", "buy"])[PLAIN.segments(800)[:790]]}
    )
    members.loc[0, "segment"] = "lone"
    noise = pd.DataFrame({"segment": ["lone", "buy", "browse"], "noise": [3, 2, 1]})
    settings = EVENTS.replace(
        'shown = "shown.parquet"', 'members = "members.parquet"\nnoise = "noise.parquet"'
    )
    found = findings_of(campaign(tmp_path, settings, events=events, members=members, noise=noise))
    fit, log = found.fit, found.data
    chances = dict(zip(map(log.label, range(log.n_pairs)), log.probabilities(fit.parameters).T, strict=False))
    assert chances["product: to cart"][:2] == pytest.approx([0.1, 0.6], abs=0.05)
    assert 0.05 < chances["product: to cart"][2] < 0.65
    assert fit.noise.tolist() == pytest.approx([1, 2, 3])
    assert "lacks 10 of the customers" in fit.warnings[-1]
    assert fit.membership[1, np.array(fit.members.customers, int) > 790].mean() > 0.5


def test_a_log_alone_cannot_tell_what_money_does_but_can_start_a_trial(tmp_path):
    folder = campaign(
        tmp_path, EVENTS.replace('[customers]\nshown = "shown.parquet"', ""), events=visits()[0]
    )
    [fault] = faults_of(folder)
    assert all(word in fault for word in ("customers.shown", "customers.noise", "bmp export --explore"))
    mdp, rules = journey_and_rules(load_campaign(campaign(tmp_path, EVENTS)), truth.DAY)
    caps = {mdp.label(pair): cap for pair, cap in enumerate(rules.caps)}
    assert (caps["cart", "to checkout"], caps["cart", "leave"]) == (np.inf, 0)


def test_no_budget_is_spent_where_the_amounts_shown_did_nothing(tmp_path):
    events, shown = visits(Site(offer=(0, 0)))
    settings = EVENTS.replace('"profit"', '"budget"\nbudget = 5') + QUICK
    assert not solve_campaign(campaign(tmp_path, settings, events=events, shown=shown), truth.DAY).offers


def test_a_dated_amount_stands_until_the_next_row_for_its_state(tmp_path):
    events = written(*(f"a {day * 1440 - 7000}:cart {day * 1440 - 6999}:purchase" for day in range(5)))
    rows = [("2024-12-28", "to purchase", 3), ("2024-12-30", None, 0), ("2024-12-31", "to purchase", 5)]
    shown = pd.DataFrame(rows, columns=["date", "action", "amount"]).assign(customer="a", state="cart")
    log, _ = data_of(campaign(tmp_path, EVENTS, events=events, shown=shown))
    met = log.menus.amount[log.steps.option[log.steps.pair < log.n_pairs]]
    assert met.tolist() == log.offers(np.arange(5)).sum(axis=1).tolist() == [0, 3, 3, 0, 5]


def test_amounts_of_each_customers_own_are_fitted_from_a_sample(tmp_path, monkeypatch):
    monkeypatch.setattr("bmp_core.estimation.events.shown.MOST_OPTIONS", 3000)
    site = Site(shares=(1.0,), moves=Site.moves[1:], offer=(0.2,), amounts=tuple(np.arange(10_000) / 1000))
    events, shown = visits(site, 2000)
    found = findings_of(campaign(tmp_path, EVENTS + ONE, events=events, shown=shown))
    assert len(found.data.menus.amount) < 3100
    [value], [error] = coefficient(found.fit, "offer")
    assert abs(value - 0.2) < 3 * error < 0.1


def test_neither_the_order_of_the_rows_nor_a_later_one_changes_a_day(tmp_path):
    (events, shown), day = visits(Site()), dt.date(2025, 1, 24)
    events["time"] = events.time.dt.floor("2min")
    then = fingerprint_of(
        campaign(tmp_path, EVENTS, events=events[events.time.dt.date <= day], shown=shown), day
    )
    folder = campaign(tmp_path, EVENTS, events=events[::-1], shown=shown[::-1])
    assert then == fingerprint_of(folder, day) != fingerprint_of(folder, day + dt.timedelta(1))
    assert "2024-01-01 is before the first" in faults_of(folder, dt.date(2024, 1, 1))[0]


def test_a_learned_journey_also_takes_rewards_from_a_table(tmp_path):
    rows = [
        ("cart", "to purchase", 0),
        ("cart", "leave", 0),
        ("home", "leave", 0),
        ("start", "first event", 0),
    ]
    rewards = pd.DataFrame(rows, columns=["state", "action", "reward"]).assign(segment="all")
    settings = NOISE.replace("noise = 4", 'noise = 4\nrewards = "rewards.parquet"').replace("= 30", "= 1")
    inputs = fitted(campaign(tmp_path, settings, events=written("a 0:cart 1:purchase"), rewards=rewards))
    assert expectations(build(inputs)).overall.conversion == pytest.approx(0.25)  # the start takes no period


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda shown: shown.assign(customer="nobody"), "rows were used. Not used: "),
        (lambda shown: shown.assign(action="checkout"), "no choice met an offer"),
        (lambda shown: shown.assign(action=None), "needs a state and an action"),
        (
            lambda shown: pd.concat([shown, shown[:1].assign(amount=99)]),
            "would tell two apart) conflicts with row",
        ),
        (lambda shown: shown.assign(amount=-1), "amount -1 is not between 0 and"),
    ],
)
def test_amounts_that_cannot_give_a_fit_are_refused_with_the_cause(tmp_path, change, fault):
    events, shown = visits(Site(), 200)
    assert fault in faults_of(campaign(tmp_path, EVENTS, events=events, shown=change(shown)))[0]


def test_amounts_on_steps_that_the_journey_lacks_are_named_and_counted(tmp_path):
    events, shown = visits(Site(), 200)
    shown.loc[:2, "state"] = "basket"
    _, notes = data_of(campaign(tmp_path, EVENTS, events=events, shown=shown))
    assert "Not used: 3 of states or actions that are not in the journey" in notes
    assert "are left out: 'basket: to checkout'" in notes


def test_a_target_that_the_log_lacks_is_named_with_a_hint(tmp_path):
    folder = campaign(tmp_path, NOISE.replace('"purchase"', '"purchased"'), events=visits()[0])
    assert faults_of(folder) == [
        "journey.targets: the log has no event 'purchased'; did you mean 'purchase'?"
    ]
