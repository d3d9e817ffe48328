"""The worst-case objective's figures are said beside what customers with noise would do."""

import json

import pytest

from flows.cli.margins import margins
from flows.cli.solve import solve
from tests.support.campaigns import SETTINGS, write_campaign

PLAN = """name = "plan"
[journey]
kind = "loyalty"
product = "plan"
streak = 1
prices = {plan = 10}
[customers]
purchases = "purchases.csv"
[fit]
segments = 1
loyalty = false
"""


def write_plan(folder, at_ten, at_eight, more=""):
    """Of 100 people at each of two prices, so many take the plan."""
    rows = ["customer,occasion,product,chosen,price"]
    for price, takers in ((10, at_ten), (8, at_eight)):
        for who in range(100):
            rows += [
                f"{price}-{who},1,plan,{int(who < takers)},{price}",
                f"{price}-{who},1,none,{int(who >= takers)},0",
            ]
    return write_campaign(folder, PLAN + more, purchases="\n".join(rows))


def words(capsys):
    return " ".join(capsys.readouterr().out.split())


def test_a_conversion_names_its_tries_and_stands_beside_no_offers(tmp_path, capsys):
    margins(write_plan(tmp_path, 30, 50), margin=[0.01])
    text = words(capsys)
    assert (
        "In 1 try, over all segments of logit customers: Margin Conversion No offers 30.0% 0.01 50.1%" in text
    )
    assert "In up to 10 tries" in text


def test_drawing_the_start_is_no_try(tmp_path, capsys):
    margins(write_plan(tmp_path, 30, 50, "[analysis]\nsteps = 1"), margin=[0.01], as_json=True)
    [trial] = json.loads(capsys.readouterr().out)["margins"]
    assert trial["stress"][0]["conversion"]["mean"] == pytest.approx(0.5, abs=0.04)


def test_needing_no_offers_is_said_beside_the_share_that_buys(tmp_path, capsys):
    solve(write_plan(tmp_path, 55, 75))
    assert 'With noise, 55% convert unaided in 1 try. To raise that, set objective.kind to "profit"' in words(
        capsys
    )


def test_a_journey_without_choices_says_so(tmp_path, capsys):
    transitions = "state,action,next_state,probability\ns,go on,won,0.1\ns,go on,left,0.9\n"
    rewards = "segment,state,action,reward\nall,s,go on,0\n"
    solve(write_campaign(tmp_path, SETTINGS, transitions=transitions, rewards=rewards))
    text = words(capsys)
    assert "no state has a choice" in text and "No offers are needed" not in text
