import json

import pytest
import typer

from bmp_core.base.errors import InputError
from bmp_core.campaign.loading import load_campaign
from bmp_core.model.result import MODEL_CAVEAT
from bmp_core.pipeline import solve_inputs
from bmp_core.warehouse.warehouse import Warehouse
from flows.cli.check import check
from flows.cli.sql import sql
from tests.support.campaigns import DAY, REWARDS, SETTINGS, TRANSITIONS, inputs_of, write_campaign
from tests.support.command import bmp

HEADER = "state,action,amount\n"
MENU = SETTINGS + "[offers]\nmargin = 0.1\n"
PLANNING = SETTINGS + "horizon = 2\n[offers]\nmargin = 0.1\n"
ADAPTIVE = MENU + 'style = "adaptive"\n'


def campaign_and_offers(tmp_path, offers, settings=MENU, **tables):
    (tmp_path / "offers.csv").write_text(offers, encoding="utf-8")
    return write_campaign(tmp_path / "shop", settings, **tables), str(tmp_path / "offers.csv")


@pytest.fixture
def checked(tmp_path, capsys):
    """The command's exit status, and its JSON or text."""

    def run(offers, settings=MENU, as_json=True, **tables):
        status = 0
        try:
            check(*campaign_and_offers(tmp_path, offers, settings, **tables), as_of=DAY, as_json=as_json)
        except typer.Exit as stop:
            status = stop.exit_code
        printed = capsys.readouterr().out
        return status, json.loads(printed) if as_json else printed

    return run


def test_valid_offers_are_set_beside_ours(checked):
    status, record = checked(HEADER + "s,try,4\n")
    assert (status, record["status"], record["reach_probability"], record["losses"]) == (0, "valid", 1, [])
    assert (record["worst_case_cost"], record["lower_bound"], record["ours"]["worst_case_cost"]) == (
        4,
        3.1,
        3.1,
    )
    assert record["offers"] == [{"state": "s", "action": "try", "amount": 4}]
    assert [(each["segment"], each["expected_cost"]) for each in record["segments"]] == [("a", 4), ("b", 4)]
    assert "method" not in record
    text = " ".join(checked(HEADER + "s,try,4\n", as_json=False)[1].split())
    assert "Worst case 4 1 3.1 1" in text
    assert "0.9 more than ours" in text
    assert MODEL_CAVEAT in text


def test_a_tie_loses_a_segment_and_the_command_says_where(tmp_path):
    done = bmp("check", *campaign_and_offers(tmp_path, HEADER + "s,try,3\n"), "--json")
    record = json.loads(done.stdout)
    assert (done.returncode, record["status"], record["reach_probability"]) == (1, "invalid", 0)
    assert record["losses"] == [{"segment": "b", "state": "s", "action": "wait", "cause": "loop", "share": 1}]
    assert [each["reach_probability"] for each in record["segments"]] == [1, 0]


def test_a_needless_risk_is_a_loss_of_its_own_size(checked):
    tables = {
        "transitions": TRANSITIONS + "t,gamble,won,0.6\nt,gamble,lost,0.4\n",
        "rewards": REWARDS + "a,t,gamble,0\nb,t,gamble,-1\n",
    }
    (loss,) = checked(HEADER + "s,try,4\n", **tables)[1]["losses"]
    assert loss == {
        "segment": "a",
        "state": "t",
        "action": "gamble",
        "cause": "risk",
        "share": pytest.approx(0.1),
    }


def test_offers_that_can_be_collected_for_ever_have_no_cost(checked):
    assert checked(HEADER + "s,wait,1\n")[1]["worst_case_cost"] is None
    assert "unbounded" in checked(HEADER + "s,wait,1\n", as_json=False)[1]


def test_a_table_with_no_rows_is_no_offers(checked):
    status, record = checked(HEADER)
    assert (status, record["worst_case_cost"], record["offers"]) == (1, 0, [])


def test_offers_are_scored_where_we_have_none(checked):
    status, record = checked(HEADER + "s,try,4\n", MENU + "max = 2\n")
    assert (status, record["worst_case_cost"], record["ours"]["status"]) == (1, 4, "infeasible")
    assert "over its cap of 2" in record["violations"][0]
    assert "status infeasible" in checked(HEADER + "s,try,4\n", MENU + "max = 2\n", as_json=False)[1]


def test_an_offer_at_a_target_is_warned_of(checked):
    status, record = checked(HEADER + "s,try,4\nwon,again,9\n", transitions=TRANSITIONS + "won,again,s,1\n")
    assert (status, record["worst_case_cost"]) == (0, 4)
    assert any("go unpaid" in warning for warning in record["warnings"])


def test_an_offer_without_a_stage_holds_at_every_stage(checked):
    record = checked("state,action,amount,stage\ns,try,4,\nt,buy,1,2\n", PLANNING)[1]
    offers = [(offer["stage"], offer["action"]) for offer in record["offers"]]
    assert offers == [(1, "try"), (2, "try"), (2, "buy")]


def test_adaptive_offers_follow_their_candidates(checked):
    offers = 'state,action,amount,candidates\ns,try,1.6,"[""b"", ""a""]"\ns,try,3.1,"[""b""]"\n'
    status, record = checked(offers, ADAPTIVE)
    assert (status, [each["expected_cost"] for each in record["segments"]]) == (0, [1.6, 3.1])


def test_a_label_cannot_steer_the_terminal(checked):
    rewards = REWARDS.replace("\nb,", "\n[red]\x1b[2Jb,")
    text = checked(HEADER + "s,try,2\n", as_json=False, rewards=rewards)[1]
    assert "\x1b" not in text
    assert "[red]" in text


def test_every_fault_in_the_table_is_named_with_its_row(checked):
    rows = "x,try,1,\ns,fly,1,\ns,wait,-1,\nt,buy,lots,\ns,try,1,3\ns,try,2,\ns,try,3,2\n"
    with pytest.raises(InputError) as caught:
        checked("state,action,amount,stage\n" + rows, PLANNING)
    causes = {fault.row: fault.cause for fault in caught.value.faults}
    expected = (
        "not in the journey",
        "no action",
        "negative",
        "not a finite",
        "1 to 2",
        "conflicts with row 7",
    )
    assert sorted(causes) == [2, 3, 4, 5, 6, 8]
    assert all(words in causes[row] for row, words in zip(sorted(causes), expected, strict=True))


@pytest.mark.parametrize(
    ("offers", "settings", "cause"),
    [
        ("as_of,state,action,amount\n2026-01-01,s,try,4\n2026-01-02,t,buy,1\n", MENU, "one day"),
        ("state,action,amount,candidates\ns,try,4,[]\n", MENU, "need offers.style"),
        ('state,action,amount,candidates\ns,try,4,"[""z""]"\n', ADAPTIVE, "not a list of segments"),
        ("state,action,amount,candidates\ns,try,4,a\n", ADAPTIVE, "not a list of segments"),
        ("state,action,price\ns,try,4\n", MENU, "amount"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(checked, offers, settings, cause):
    with pytest.raises(InputError, match=cause):
        checked(offers, settings)


@pytest.mark.parametrize("settings", [MENU, PLANNING, ADAPTIVE, MENU + "max = 2\nleave_out = true\n"])
def test_our_published_offers_are_valid(tmp_path, capsys, checked, settings):
    tables = {"transitions": TRANSITIONS.replace("try", "=try"), "rewards": REWARDS.replace("try", "=try")}
    folder = write_campaign(tmp_path / "shop", settings, **tables)
    campaign, inputs = load_campaign(folder), inputs_of(folder)
    result = solve_inputs(inputs, campaign.solver, campaign.analysis)
    Warehouse(tmp_path / "warehouse").publish(inputs, result)
    sql("select * from current_offers", "csv", tmp_path / "warehouse")
    status, record = checked(capsys.readouterr().out, settings, **tables)
    assert (status, record["worst_case_cost"]) == (0, pytest.approx(result.worst_case_cost))
