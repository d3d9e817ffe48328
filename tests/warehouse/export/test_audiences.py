"""`bmp export` of offers that vary by audience and period, and with `--explore`."""

import hashlib
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest

from benchmarks.coupon_shop import AMOUNTS, Shop, write_campaign
from bmp_core.base.errors import InputError
from bmp_core.model.inputs import Members
from bmp_core.warehouse.export.export import Request, export_offers
from bmp_core.warehouse.warehouse import Warehouse
from tests.support import campaigns
from tests.support.evidence import command, parquet, record, solved
from tests.support.published import sale

SETTINGS = """name = "funnel"
[journey]
transitions = "transitions.csv"
start = "s"
targets = ["won"]
[customers]
rewards = "rewards.csv"
noise = 1.0
sizes = "sizes.csv"
[offers]
vary = ["period", "audience"]
max = 4.2
step = 0.5
[objective]
kind = "profit"
periods = 3
value = 12
[solver]
gap = 0.5
"""
MOVES = (("s", "wait", "s"), ("s", "try", "t"), ("s", "peek", "t"), ("t", "wait", "t"), ("t", "buy", "won"))
TABLES = {
    "transitions": "state,action,next_state,probability\n" + "".join(f"{','.join(m)},1\n" for m in MOVES),
    "rewards": "segment,state,action,reward\n"
    + "".join(
        f"{k},{s},{a},{-cost * (a != 'wait')}\n" for k, cost in (("app", 1), ("post", 3)) for s, a, _ in MOVES
    ),
    "sizes": "segment,audience,size\napp,app,1\npost,post,2\n",
}


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audiences")
    inputs, result = solved(campaigns.write_campaign(folder / "c", SETTINGS, **TABLES))
    members = Members(("ann", "bob"), np.array([0, 1]), np.array([0.9, 0.8]))
    warehouse = Warehouse(folder / "w")
    warehouse.publish_all(
        [
            (inputs, result),
            (replace(inputs, campaign="fitted", fingerprint="f", members=members), result),
            sale(2),
        ]
    )
    return warehouse, result


@pytest.fixture
def export(published, tmp_path):
    def export(table, campaign="funnel", **options):
        (tmp_path / "in.csv").write_text(table)
        run = published[0].run(campaign)
        export_offers(published[0], run, Request(tmp_path / "in.csv", tmp_path / "out.parquet", **options))
        return pq.read_table(tmp_path / "out.parquet").to_pylist()

    return export


def crowd(names, state="s"):
    return "customer,state,audience\n" + "".join(f"{name},{state},app\n" for name in names)


def test_each_customer_gets_the_offers_of_their_audience_and_period(export, published):
    cells = [(s, a, p) for s in ("s", "t", "won") for a in ("post", "app") for p in (1, 2, 3)]
    table = "".join(f"{n},{s},{a},{p}\n" for n, (s, a, p) in enumerate(cells))
    found = export(f"customer,state,audience,period\n{table}")
    keys = ("state", "action", "amount", "period", "audience")
    offers = {tuple(getattr(offer, key) for key in keys) for offer in published[1].offers}
    assert {tuple(map(row.get, keys)) for row in found if row["status"] == "offer"} == offers
    assert len({offer[2:] for offer in offers}) > 4
    assert len({row["customer"] for row in found}) == len(cells)


def test_a_fit_knows_its_members_and_takes_strangers_for_the_largest_audience(export):
    found = export("customer,state,audience\nann,won,\nbob,won,app\nnew,s,\n", "fitted")
    assert {row["customer"]: row["audience"] for row in found} == {"ann": "app", "bob": "app", "new": "post"}


def test_no_offer_is_guessed_for_an_unknown_audience_or_period(export):
    table = "customer,state,audience,period\na,s,App,1\nb,s,,1\nc,s,app,4\nd,won,,9\n"
    with pytest.raises(InputError) as raised:
        export(table)
    assert [fault.row for fault in raised.value.faults if fault.row] == [4, 2, 3]
    assert "did you mean 'app'?" in str(raised.value)
    statuses = [row["status"] for row in export(table, keep_unknown=True)]
    assert statuses == ["unknown_audience", "unknown_audience", "no_offer", "no_offer"]
    with pytest.raises(InputError, match="period '0' is not a whole number from 1"):
        export("customer,state,audience,period\na,s,app,0\n", keep_unknown=True)


def test_explorers_are_a_stable_group_apart_from_the_holdout(export):
    def explorers(names, **options):
        found = export(crowd(names), **options)
        return {
            (row["customer"], row["action"]): row["amount"] for row in found if row["status"] == "explore"
        }

    names = [f"c{n}" for n in range(2000)]
    lots = {name: int(hashlib.md5(f"funnel:{name}".encode()).hexdigest()[:16], 16) / 2**64 for name in names}
    fifth = explorers(names, explore=0.2)
    assert {name for name, _ in fifth} == {name for name in names if lots[name] > 0.8}
    assert fifth.items() < explorers(names[::-1], explore=0.5, holdout=0.5).items()
    held_out = {
        row["customer"]
        for row in export(crowd(names), explore=0.5, holdout=0.1)
        if row["status"] == "holdout"
    }
    assert held_out == {name for name in names if lots[name] < 0.1}


def test_random_amounts_keep_the_rules_and_pay_nobody_to_wait(export):
    found = export(crowd(range(4500)), explore=1)
    assert Counter(row["action"] for row in found) == {"peek": 4500, "try": 4500}
    amounts = np.array([row["amount"] for row in found]).reshape(-1, 2)
    counts = Counter(amounts.ravel().tolist())
    assert sorted(counts) == [0.5 * step for step in range(9)]
    assert 880 < min(counts.values()) <= max(counts.values()) < 1120
    assert abs(np.corrcoef(amounts.T)[0, 1]) < 0.05
    assert [(row["status"], row["action"]) for row in export(crowd("a", "won"), explore=1)] == [
        ("explore", None)
    ]


def test_with_no_cap_the_largest_offer_is_the_limit(export):
    assert max(row["amount"] for row in export(crowd(range(300)), "shop", explore=1)) == 2


@pytest.mark.parametrize(("explore", "cause"), [(-0.1, "is not a share"), (0.95, "more than all customers")])
def test_wrong_shares_are_refused(export, explore, cause):
    with pytest.raises(InputError, match=cause):
        export(crowd("a"), explore=explore, holdout=0.1)


def test_a_shop_with_no_history_explores_its_way_to_offers_that_gain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shop, audience = Shop(), np.arange(3000) % 3
    write_campaign(tmp_path / "shop", responses="responses/")
    parquet("in.parquet", customer=range(3000), state=["ask"] * 3000, audience=[f"a{a}" for a in audience])
    command("export", "shop", "in.parquet", "--output", "export.csv", "--explore", 0.9, "--holdout", 0.1)
    amount = np.loadtxt("export.csv", delimiter=",", skiprows=1, usecols=4)
    assert set(amount) == set(AMOUNTS)
    converted = np.random.default_rng(0).random(3000) < shop.chance(audience, amount)
    parquet("outcomes.parquet", customer=range(3000), converted=converted)
    found = record("measure", "export.csv", "outcomes.parquet", "--responses", "shop/responses/1.parquet")
    assert found["verdict"].startswith("The random amounts raise conversion")
    offers = record("solve", "shop")["offers"]
    assert shop.gain({offer["audience"]: offer["amount"] for offer in offers}) > 0.95 * shop.best_gain


def test_a_first_exploration_needs_a_limit(tmp_path):
    settings = write_campaign(tmp_path) / "campaign.toml"
    settings.write_text(settings.read_text().replace("max = 10.0", ""))
    with pytest.raises(InputError, match=r"nothing limits the amount for 'accept' in 'ask'; set offers\.max"):
        command(
            "export", tmp_path, "in.csv", "--output", "o.csv", "--explore", 1, "--warehouse", tmp_path / "w"
        )


def test_forgotten_customers_are_neither_exported_nor_measured(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Warehouse("w").publish(*sale(2))
    names, store = [f"+{n}" for n in range(40)], ("--warehouse", "w")
    parquet("in.parquet", customer=names, state=["s"] * 40)
    parquet("outcomes.parquet", customer=names, converted=[True] * 40)
    command("export", "shop", "in.parquet", "--output", "before.csv", "--holdout", 0.5, *store)
    command("forget", *store, "--", "+7")
    command("export", "shop", "in.parquet", "--output", "after.parquet", *store)
    assert pq.read_table("after.parquet")["customer"].to_pylist() == names[:7] + names[8:]
    found = record("measure", "before.csv", "outcomes.parquet", *store)
    assert (found["treated"] + found["held_out"], found["warnings"], found["forecast_lift"]) == (39, [], None)
