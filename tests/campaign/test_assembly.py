"""Purchases as a campaign's source of rewards. The fit itself is tested with its own code."""

import sys
from datetime import date, timedelta

import numpy as np
import pytest

from bmp_core.campaign.ingest import Ingester
from bmp_core.campaign.loading import load_campaign
from bmp_core.estimation.purchases.purchases import Purchases
from flows.cli.app import app
from tests.support.campaigns import faults_of, inputs_of, rewards_of, write_campaign

SETTINGS = """name = "tea"
[journey]\nkind = "loyalty"\nproduct = "ours"\nstreak = 2\nstart = "theirs"\nprices = {ours = 3, theirs = 2}
[fit]\nsegments = 1
[customers]\npurchases = "purchases.csv"
"""
FIRST = date(2026, 1, 1)


def purchases(weeks):
    rng, rows = np.random.default_rng(0), ["date,customer,occasion,product,price,chosen"]
    for week in range(weeks):
        for customer in range(30):
            prices = rng.uniform(1.5, 3.5, 2).round(2)
            chosen = np.argmax(rng.gumbel(size=2) - 2 * prices)
            for index, product in enumerate(("ours", "theirs")):
                day = FIRST + timedelta(weeks=week)
                rows.append(f"{day},{customer},{week},{product},{prices[index]},{index == chosen}")
    return "\n".join(rows) + "\n"


def test_fitted_weights_price_the_journey_and_shelf_prices_cap_it(tmp_path):
    inputs = inputs_of(write_campaign(tmp_path, SETTINGS + "[offers]\nmax = 2.5", purchases=purchases(8)))
    weights = dict(zip(inputs.weights.features, inputs.weights.values[0], strict=True))
    [segment] = inputs.segments.names
    expected = -2 + weights["loyalty"] + weights["product_theirs"]
    assert rewards_of(inputs)[segment, "last theirs", "buy theirs"] == pytest.approx(expected)
    caps = {inputs.mdp.label(pair)[1]: cap for pair, cap in enumerate(inputs.rules.caps)}
    assert caps == {"buy ours": 2.5, "buy theirs": 2}
    assert (inputs.snapshot, len(inputs.members.customers)) == (FIRST + timedelta(weeks=7), 30)


def test_no_later_purchase_reaches_a_day(tmp_path):
    day = FIRST + timedelta(weeks=5, days=6)
    then = inputs_of(write_campaign(tmp_path / "then", SETTINGS, purchases=purchases(6)), day)
    later = purchases(9) + "2026-12-01,new,1,other,oops,true\n"
    now = inputs_of(write_campaign(tmp_path / "now", SETTINGS, purchases=later), day)
    assert (now.fingerprint, rewards_of(now)) == (then.fingerprint, rewards_of(then))


def test_a_fingerprint_follows_the_purchases_without_a_fit(tmp_path, monkeypatch):
    reader = Ingester(load_campaign(write_campaign(tmp_path, SETTINGS, purchases=purchases(8))))
    monkeypatch.delattr(Purchases, "fit")
    first, same_week, next_week = (reader.fingerprint(FIRST + timedelta(days)) for days in (35, 41, 42))
    assert first == same_week != next_week
    monkeypatch.undo()
    assert reader.on(FIRST + timedelta(41)).fingerprint == first


def test_sizes_must_name_the_fitted_segments(tmp_path):
    [segment] = inputs_of(write_campaign(tmp_path, SETTINGS, purchases=purchases(8))).segments.names
    write_campaign(tmp_path, SETTINGS + 'sizes = "sizes.csv"', sizes=f"segment,size\n{segment},5000\n")
    assert inputs_of(tmp_path).segments.sizes.tolist() == [5000]
    write_campaign(tmp_path, SETTINGS + 'sizes = "sizes.csv"', sizes="segment,size\nstudents,5000\n")
    assert faults_of(tmp_path)[0] == "sizes.csv, row 2: segment 'students' is not a segment with rewards"


@pytest.mark.parametrize("command", ["check", "margins", "frontier"])
def test_a_command_that_shows_no_backtest_fits_once(tmp_path, monkeypatch, command):
    write_campaign(tmp_path, SETTINGS, purchases=purchases(8))
    fit, fits = Purchases.fit, []
    monkeypatch.setattr(Purchases, "fit", lambda data: fits.append(data) or fit(data))
    monkeypatch.setattr("bmp_core.model.build.build", lambda _: sys.exit("ingested"))
    offers = ["offers.csv"] * (command == "check")
    with pytest.raises(SystemExit, match="ingested"):
        app([command, str(tmp_path), *offers])
    assert len(fits) == 1
    assert inputs_of(tmp_path).evidence.backtest is not None
    assert len(fits) == 3


def test_a_broken_row_brings_no_false_faults_of_the_others(tmp_path):
    rows = ["customer,occasion,product,price,chosen,available", "1,A-1,ours,2,1,1", "1,A-1,theirs,,0,0"]
    write_campaign(tmp_path, SETTINGS, purchases="\n".join([*rows, "2,B,ours,x,1,1", "2,B,theirs,1,5,0,1\n"]))
    assert [fault.partition(";")[0] for fault in faults_of(tmp_path)] == [
        "purchases.csv, row 5: the row has more cells than the header",
        "purchases.csv, row 4: price 'x' is not a finite number",
    ]
