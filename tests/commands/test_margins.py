import json

import pytest

from bmp_core.base.errors import InfeasibleError, InputError
from bmp_core.model.result import MODEL_CAVEAT
from flows.cli.margins import margins
from tests.support.campaigns import SETTINGS, write_campaign


@pytest.fixture
def swept(tmp_path, capsys):
    def run(settings="", as_json=True, **options):
        folder = write_campaign(tmp_path, f"{SETTINGS}[offers]\nmargin = 0.01\n{settings}")
        margins(folder, as_json=as_json, **options)
        printed = capsys.readouterr().out
        return json.loads(printed) if as_json else " ".join(printed.split())

    return run


def test_a_wider_margin_costs_more_and_converts_more(swept):
    record = swept("[analysis]\nnoise = 0.2\nsteps = 2\n")
    trials = record["margins"]
    assert [trial["margin"] for trial in trials] == pytest.approx([0.01, 0.1, 0.2, 0.4, 0.8, 1.6])
    assert [trial["worst_case_cost"] - trial["margin"] for trial in trials] == pytest.approx([3] * 6)
    assert (record["steps"], record["logit_source"]) == (2, "setting")
    for scenario in ("logit", "perturbed"):
        figures = (each for trial in trials for each in trial["stress"] if each["segment"] == "b")
        shares = [each["conversion"]["mean"] for each in figures if each["scenario"] == scenario]
        assert shares == sorted(shares)
        assert shares[0] < 0.75 < 0.99 < shares[-1]


def test_the_summary_states_its_assumptions(swept):
    text = swept(as_json=False, margin=[5])
    assert "5 optimal 8 100.0% 8 100.0% 8" in text
    assert "followed for 10 steps" in text
    assert "a guess" in text
    assert MODEL_CAVEAT in text


def test_a_margin_that_the_caps_forbid_keeps_its_row(swept):
    assert [trial["status"] for trial in swept("max = 4\n", margin=[2, 0.5])["margins"]] == [
        "optimal",
        "infeasible",
    ]
    assert "2 infeasible - - - - -" in swept("max = 4\n", as_json=False, margin=[2, 0.5])
    with pytest.raises(InfeasibleError):
        swept("max = 4\n", margin=[2])


def test_a_segment_that_a_margin_leaves_out_is_named(swept):
    text = swept("max = 4\nleave_out = true\n", as_json=False, margin=[2])
    assert "2 optimal 3.5 100.0%" in text
    assert "At 2, conversion leaves out b." in text


def test_impossible_margins_are_refused_together(swept):
    with pytest.raises(InputError) as caught:
        swept(margin=[0, -1, float("nan"), float("inf"), 1])
    assert [fault.place for fault in caught.value.faults] == ["--margin"] * 4
