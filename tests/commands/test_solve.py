import json
import math

import pytest
from typer.testing import CliRunner

from bmp_core.base.errors import BmpError
from bmp_core.model.solution import Solution
from bmp_core.solvers import dispatch
from flows.cli.app import app
from tests.support.shop import write_shop


def solve(*words):
    done = CliRunner().invoke(app, ["solve", *map(str, words)])
    return done.stdout, done.exception.exit_status if isinstance(done.exception, BmpError) else done.exit_code


def strictly(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_json_has_the_figures_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(write_shop(tmp_path, {1: 2, 5: 3}))
    before = sorted(tmp_path.rglob("*"))
    output, status = solve(".", "--as-of", "2026-01-04", "--json")
    record = strictly(output)
    assert (status, record["status"], record["method"]) == (0, "optimal", "milp")
    figures = [record[key] for key in ("worst_case_cost", "lower_bound", "reach_probability")]
    assert figures == pytest.approx([2, 2, 1]) and record["solve_seconds"] > 0
    assert sorted(record["offers"], key=str) == [
        {"state": "s", "action": action, "amount": 2} for action in ("coffee", "tea")
    ]
    assert [(each["segment"], each["expected_cost"]) for each in record["segments"]] == [("a", 2), ("b", 2)]
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    "words", ["--style single", "--method conservative", "--style single --engine highs"]
)
def test_options_override_the_campaign(tmp_path, words):
    output, _ = solve(write_shop(tmp_path, {1: 2}), "--json", *words.split())
    assert strictly(output)["worst_case_cost"] == pytest.approx(6)


def test_no_valid_offers_is_status_3(tmp_path):
    shop = write_shop(tmp_path, {1: 2}, offers="max = 1")
    output, status = solve(shop, "--json")
    record = strictly(output)
    assert (status, record["status"], record["worst_case_cost"], record["offers"]) == (
        3,
        "infeasible",
        None,
        [],
    )
    assert solve(shop) == ("", 3)


def test_no_offers_in_time_is_status_1(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "solve", lambda *_: Solution("milp", None, math.inf, 1.5, "Out of time."))
    output, status = solve(write_shop(tmp_path, {1: 2}), "--json")
    record = strictly(output)
    assert (status, record["status"], record["lower_bound"]) == (1, "unknown", 1.5)


@pytest.mark.parametrize(
    "words", ["--as-of 2025-12-31", "--as-of soon", "--time-limit 0", "--time-limit nan"]
)
def test_bad_input_is_status_2(tmp_path, words):
    assert solve(write_shop(tmp_path, {1: 2}), "--json", *words.split()) == ("", 2)
