"""`bmp solve` and `bmp check` for customers who choose with noise."""

import json
from xml.etree import ElementTree

import pytest
import typer

from bmp_core.base.errors import InfeasibleError, InputError
from flows.cli.check import check
from flows.cli.frontier import frontier
from flows.cli.margins import margins
from flows.cli.solve import solve
from tests.support.coupons import write_coupons


@pytest.fixture
def printed(capsys):
    def read(as_json=False):
        text = capsys.readouterr().out
        return json.loads(text) if as_json else " ".join(text.split())

    return read


def test_the_summary_leads_with_conversion_spend_and_profit(tmp_path, printed):
    solve(write_coupons(tmp_path))
    text = printed()
    assert "Conversion in 1 try 84.7% 6% +78.7 points Spend 3.41 0.00 +3.41 Profit 5.05 0.596 +4.46" in text
    assert "One extra conversion costs 4.34, and is worth 10.00" in text
    assert "Flat discount of 5.50 94% 5.17 +3.64" in text


def test_the_json_has_the_objective_its_bound_and_the_baselines(tmp_path, printed):
    solve(write_coupons(tmp_path), as_json=True)
    record = printed(as_json=True)
    assert (record["objective"], record["status"]) == ("profit", "optimal")
    figures = [record[key] for key in ("objective_value", "objective_bound", "profit")]
    assert figures == pytest.approx([5.054818] * 3, abs=1e-5)
    assert record["profit"] == pytest.approx(10 * record["conversion"] - record["spend"])
    assert [(offer["audience"], offer["amount"]) for offer in record["offers"]] == [
        ("app", 2.25),
        ("post", 5.75),
    ]
    assert sum(each["conversion"] for each in record["segments"]) / 2 == pytest.approx(record["conversion"])
    baselines = {each["baseline"]: each["profit"] for each in record["baselines"]}
    assert (
        baselines["no_offers"]
        == record["no_offers"]["profit"]
        < baselines["flat_discount"]
        < record["profit"]
    )


def test_offers_that_do_not_pay_are_not_called_needless(tmp_path, printed):
    solve(write_coupons(tmp_path, 'kind = "profit"\nperiods = 1\nvalue = 0.1'))
    assert "No offers: none would earn more than it costs." in printed()


def test_a_conversion_out_of_reach_is_infeasible_and_names_the_segment(tmp_path):
    file = write_coupons(tmp_path, 'kind = "assured"\nperiods = 1\nconversion = 0.9') / "campaign.toml"
    file.write_text(file.read_text().replace("step =", "max = 5\nstep ="))
    with pytest.raises(InfeasibleError, match=r"'cold'.*(0\.5|50%)"):
        solve(tmp_path)


def test_what_goes_with_the_worst_case_alone_is_refused(tmp_path):
    folder = write_coupons(tmp_path)
    for command, options in ((solve, {"method": "ccp"}), (solve, {"style": "adaptive"}), (margins, {})):
        with pytest.raises(InputError, match=r"objective\.kind"):
            command(folder, **options)


def test_anyones_offers_are_scored_and_an_empty_audience_is_everyone(tmp_path, printed):
    folder = write_coupons(tmp_path, offers="state,action,amount,audience\nask,buy,5.5,\n")
    check(folder, str(folder / "offers.csv"), as_json=True)
    record = printed(as_json=True)
    assert [offer["audience"] for offer in record["offers"]] == ["app", "post"]
    # keen buys with a chance of 1 / (1 + e^-9), and cold with 1 / (1 + e^-2).
    assert record["profit"] == pytest.approx(4.5 * (0.999877 + 0.880797) / 2, abs=1e-5)
    assert record["ours"]["objective_value"] == pytest.approx(5.054818, abs=1e-5)


def test_offers_over_the_budget_are_invalid_but_still_scored(tmp_path, printed):
    objective = 'kind = "budget"\nperiods = 2\nbudget = 1'
    folder = write_coupons(
        tmp_path, objective, ["period"], offers="state,action,amount,period\nask,buy,5,1\n"
    )
    with pytest.raises(typer.Exit):
        check(folder, str(folder / "offers.csv"))
    text = printed()
    assert "invalid" in text and "over the budget of 1" in text and "Conversion in 2 tries 75%" in text


@pytest.mark.parametrize(
    ("row", "cause"), [("app,1", 'need offers.vary = ["period"]'), ("web,", "'web' is not an audience")]
)
def test_offers_that_vary_in_ways_the_campaign_does_not_are_refused(tmp_path, row, cause):
    folder = write_coupons(tmp_path, offers=f"state,action,amount,audience,period\nask,buy,5,{row}\n")
    with pytest.raises(InputError) as caught:
        check(folder, str(folder / "offers.csv"))
    assert cause in str(caught.value)


def test_the_frontier_rises_from_no_offers_and_keeps_each_budget(tmp_path, printed):
    frontier(write_coupons(tmp_path), chart=tmp_path / "chart.svg", as_json=True)
    record = printed(as_json=True)
    points, conversions = record["points"], [point["conversion"] for point in record["points"]]
    assert (points[0]["spend"], conversions[0]) == (0, record["no_offers"]["conversion"])
    assert conversions == sorted(conversions) and conversions[-1] > 0.95
    assert all(each["spend"] <= each["budget"] + 1e-9 for each in points)
    assert all(each["conversion"] <= each["conversion_bound"] for each in points)
    assert "Profit gained" in "".join(ElementTree.parse(tmp_path / "chart.svg").getroot().itertext())


def test_the_frontier_at_the_best_spend_is_the_best_conversion(tmp_path, printed):
    frontier(write_coupons(tmp_path), budget=[3.42])
    assert "3.42 3.41 84.7%" in printed()


def test_a_frontier_needs_a_logit_objective_and_real_budgets(tmp_path):
    with pytest.raises(InputError, match="--budget"):
        frontier(write_coupons(tmp_path), budget=[float("nan")])
    with pytest.raises(InputError, match=r"objective\.kind"):
        frontier(write_coupons(tmp_path, "", vary=()))
