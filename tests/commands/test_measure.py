"""`bmp measure`."""

import numpy as np
import pyarrow.parquet as pq
import pytest

from benchmarks.coupon_shop import Shop
from benchmarks.looks import EXPERIMENTS, fixed_interval_claims
from bmp_core.analysis.sequential import detectable_lift
from bmp_core.base.errors import InputError
from bmp_core.report.page import render_report
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.browser import CUT_OFF, chromium
from tests.support.evidence import command, parquet, record, solved, trial_campaign
from tests.support.published import rows

EXPORT = """customer,status,action,amount
a,offer,x,2
a,offer,y,1
b,offer,x,2
c,no_offer,,0
'=d,unknown_state,,0
e,holdout,,0
f,holdout,,0
g,explore,x,5
"""
OUTCOMES = "customer,converted,revenue\na,1,10\nb,0,\nc,yes,4\n=d,1,6\ne,1,3\nf,0,0\ng,1,9\n"


@pytest.fixture
def measure(tmp_path):
    def measure(export=EXPORT, outcomes=OUTCOMES, *options):
        paths = [tmp_path / "export.csv", tmp_path / "outcomes.csv"]
        for number, table in enumerate((export, outcomes)):
            if isinstance(table, str):
                paths[number].write_text(table)
            else:
                paths[number] = parquet(paths[number].with_suffix(".parquet"), **table)
        return record("measure", *paths, "--warehouse", tmp_path / "none", *options)

    return measure


def split(count, held_out):
    status = np.where(np.arange(count) < held_out, "holdout", "offer")
    return {"customer": np.arange(count), "status": status, "amount": np.ones(count) * (status == "offer")}


def test_customers_count_once_and_by_assignment(measure, tmp_path):
    found = measure()
    assert (found["treated"], found["held_out"], found["warnings"]) == (4, 2, [])
    assert (found["lift"], found["spend"], found["profit"]) == (3 / 4 - 1 / 2, 2 / 4, 18 / 4 - 3 / 2)
    assert (found["lift_low"], found["lift_high"]) == (-1, 1)
    assert [(group["grouping"], group["treated"]) for group in found["groups"]] == [("explore", 1)]
    assert found["stored_with"] is None
    assert not (tmp_path / "none").exists()


def test_missing_repeated_and_foreign_outcomes_are_named(measure):
    found = measure(
        EXPORT, "customer,converted,spend\na,0,1\na,1,3\nb,,\ne,0,0\nf,0,0\nz,1,9\n", "--value", 8
    )
    assert (found["lift"], found["spend"], found["profit"], found["missing"]) == (1 / 4, 1, 1, 3)
    starts = [
        "Outcomes are missing for 4 of 7",
        "1 customers have an outcome but",
        "1 customers have several",
    ]
    assert [text[: len(start)] for text, start in zip(found["warnings"], starts, strict=True)] == starts


def test_a_split_that_is_not_the_stated_one_voids_the_verdict(measure):
    outcomes = {"customer": np.arange(4000), "converted": np.arange(4000) % 2 * (np.arange(4000) >= 200)}
    assert measure(split(4000, 390), outcomes, "--holdout", 0.1)["verdict"].startswith("The offers raise")
    found = measure(split(4000, 300), outcomes, "--holdout", 0.1)
    assert "7.5% of 4,000 customers, where 10.0% was meant" in found["warnings"][0]
    assert found["verdict"].startswith("The arms cannot be compared")


def test_outcomes_that_one_arm_lacks_void_the_verdict_unless_only_converts_are_listed(measure):
    listed = np.arange(100, 2000)
    found = measure(split(2000, 400), {"customer": listed, "converted": listed % 2})
    assert "25.0% of the holdout but 0.0% of the others" in found["warnings"][0]
    assert found["verdict"].startswith("The arms cannot be compared")
    found = measure(split(2000, 400), {"customer": listed, "converted": listed > 0})
    assert (found["lift"], found["verdict"][:16]) == (0.25, "The offers raise")


def test_a_lift_that_loses_money_says_so(measure):
    outcomes = {"customer": np.arange(4000), "converted": np.arange(4000) % np.repeat([4, 2], 2000) == 0}
    assert "They lose" in measure(split(4000, 2000), outcomes, "--value", 1)["verdict"]
    assert "They gain" in measure(split(4000, 2000), outcomes, "--value", 9)["verdict"]


def test_a_customer_of_several_nights_counts_as_on_the_first(measure):
    lines = ("a,holdout,0,2026-01-02", "a,offer,3,2026-01-01", "b,holdout,0,2026-01-01")
    export = "\n".join(("customer,status,amount,run_id", *lines))
    found = measure(export, "customer,converted\na,1\nb,0\n")
    assert (found["lift"], found["spend"], found["profit"]) == (1, 3, None)
    assert "in two arms" in found["warnings"][0]


@pytest.mark.parametrize(
    ("export", "outcomes", "options", "cause"),
    [
        ("customer,status,amount\na,offer,1\n", OUTCOMES, (), "export with --holdout"),
        ("customer,status,amount\na,control,0\n", OUTCOMES, (), "row 2: status 'control' is none of"),
        (EXPORT, "customer,converted\nz,1\n", (), "an outcome for none of the export's customers"),
        (EXPORT, "customer,converted\na,maybe\n", (), "row 2: converted 'maybe' is neither"),
        (EXPORT, "customer,converted\na,\n", (), "an outcome for none"),
        (EXPORT, OUTCOMES, ("--holdout", 10), "10 is not a share"),
        (EXPORT, OUTCOMES, ("--value", "nan"), "nan is not an amount"),
    ],
)
def test_bad_input_is_refused(measure, export, outcomes, options, cause):
    with pytest.raises(InputError, match=cause):
        measure(export, outcomes, *options)


def test_daily_looks_claim_no_lift_where_a_fixed_interval_would():
    runs = [list(EXPERIMENTS[0].looks(seed)) for seed in range(40)]
    assert sum(any(not look.lift.low <= 0 <= look.lift.high for look in looks) for looks in runs) <= 2
    assert sum(any(map(fixed_interval_claims, looks)) for looks in runs) >= 8


def test_the_detectable_lift_is_found_four_times_in_five():
    least, last = detectable_lift(0.2, 5400, 600), range(30, 31)
    found = [next(EXPERIMENTS[0].looks(seed, least, last)).lift.low > 0 for seed in range(200)]
    assert 0.72 < np.mean(found) < 0.88
    assert detectable_lift(0.5, 10, 2) is None


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """A published trial, exported to 6,000 customers who then behave as the true shop's."""
    folder, audience = tmp_path_factory.mktemp("measured"), np.arange(6000) % 3
    warehouse, store = Warehouse(folder / "w"), ("--warehouse", folder / "w")
    warehouse.publish(*solved(trial_campaign(folder / "shop")))
    names = [f"c{number}" for number in range(6000)]
    parquet(folder / "in.parquet", customer=names, state=["ask"] * 6000, audience=[f"a{a}" for a in audience])
    export = folder / "export.parquet"
    said = command(
        "export", "shop", folder / "in.parquet", "--output", export, "--holdout", 0.2, *store
    ).stdout
    chance = Shop().chance(audience, pq.read_table(export)["amount"].to_numpy())
    outcomes = parquet(
        folder / "o.parquet", customer=names, converted=np.random.default_rng(0).random(6000) < chance
    )
    return warehouse, export, outcomes, said


def test_the_lift_is_stored_beside_its_forecast(measured):
    warehouse, export, outcomes, said = measured
    assert "The holdout can detect a lift of +6." in said
    found = record("measure", export, outcomes, "--warehouse", warehouse.folder)
    assert found["warnings"] == []
    offers = dict(rows(warehouse, "SELECT audience, amount FROM offers"))
    assert found["lift_low"] < Shop().gain(offers, "conversion") < found["lift_high"]
    assert found["profit_low"] < Shop().gain(offers) < found["profit_high"]
    forecast = rows(warehouse, "SELECT audience, conversion - no_offers_conversion FROM audiences")
    assert {group["group"]: group["forecast_lift"] for group in found["groups"]} == pytest.approx(
        dict(forecast)
    )
    assert found["forecast_lift"] == pytest.approx(np.mean([lift for _, lift in forecast]), abs=0.01)
    assert "Audience a0" in command("measure", export, outcomes, "--warehouse", warehouse.folder).stdout
    stored = rows(warehouse, "SELECT label, lift FROM measurement_history ORDER BY position")
    assert stored == [(group["group"], group["lift"]) for group in (found, *found["groups"])]


def test_lost_or_moved_rows_are_noticed_without_the_share(measured, tmp_path):
    warehouse, export, outcomes, _ = measured
    table, other = pq.read_table(export).to_pandas(), Warehouse(tmp_path / "w")
    other.publish(*solved(warehouse.folder.parent / "shop"))

    def warning(frame):
        frame.to_parquet(tmp_path / "edited.parquet")
        return record("measure", tmp_path / "edited.parquet", outcomes, "--warehouse", other.folder)[
            "warnings"
        ][0]

    held_out = table.index[table.status == "holdout"]
    assert "where 20.0% was meant" in warning(table.drop(held_out[:300]))
    table.loc[held_out[:5], "status"] = "offer"
    assert "5 customers are in the wrong arm" in warning(table)


def test_the_report_draws_the_gain_the_backtest_and_the_lift(measured):
    warehouse, export, outcomes, _ = measured
    command("measure", export, outcomes, "--warehouse", warehouse.folder)
    with chromium() as browser:
        page = browser.new_page()
        page.set_content(render_report(warehouse, warehouse.run("shop")))
        assert [page.locator(f"#{name} svg").count() for name in ("gain", "backtest", "lift")] == [1, 1, 2]
        assert "The offers raise conversion" in page.inner_text("#lift")
        assert page.evaluate(CUT_OFF) == []
