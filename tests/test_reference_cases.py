"""The reference values of the shared cases, scored by the referee that comes with them."""

import json
import subprocess
import sys
from datetime import date

import pytest

from bmp_core import InfeasibleError, load_campaign, solve_campaign
from tests.support.command import bmp
from tests.support.problems import ROOT, SHARED, shared_case

OPTIMA = {
    "discount": 5.04,
    "austin": 40.26,
    "rare-exit": 500.1,
    "costly-corner": 3.101,
    "free-loop": 3.1,
    "cheap-but-leaky": 5.1,
    "already-willing": 0.0,
    "rounding": 5.0,
    "dominant-tie": 0.1,
}


@pytest.mark.parametrize("name", OPTIMA)
def test_the_referee_accepts_the_proven_optimum(name):
    printed = bmp("solve", shared_case(name), "--json").stdout
    solution = json.loads(printed)
    assert (solution["status"], solution["worst_case_cost"]) == ("optimal", pytest.approx(OPTIMA[name]))
    referee = [sys.executable, SHARED / "tools/referee.py", shared_case(name)]
    ruling = subprocess.run(referee, input=printed, capture_output=True, text=True, check=False)
    assert (ruling.returncode, ruling.stderr) == (0, "")


@pytest.mark.parametrize(
    ("name", "options", "cost"),
    [
        *[(name, {"method": "milp"}, cost) for name, cost in OPTIMA.items()],
        ("discount", {"method": "conservative"}, 6.04),
        ("discount", {"style": "single"}, 6.04),
        ("austin", {"method": "conservative"}, 46.2),
        ("austin", {"style": "single"}, 46.2),
    ],
)
def test_methods_and_styles_cost_their_reference_values(name, options, cost):
    result = solve_campaign(load_campaign(shared_case(name)).override(**options))
    assert result.worst_case_cost == pytest.approx(cost)
    assert result.status == ("feasible" if options.get("method") == "conservative" else "optimal")


@pytest.mark.parametrize(("day", "cost"), [(1, 40.26), (5, 46.62), (8, 44.52)])
def test_each_snapshot_of_austin_has_its_own_cost(day, cost):
    result = solve_campaign(shared_case("austin-clusters"), date(2026, 1, day))
    assert (result.status, result.worst_case_cost) == ("optimal", pytest.approx(cost))


def test_a_cap_that_is_too_low_is_explained():
    with pytest.raises(InfeasibleError, match=r"Segment b needs 7\.1 in state s"):
        solve_campaign(shared_case("over-cap"))


def test_the_example_gives_the_papers_discount_table():
    offers = {
        (offer.state, offer.action): offer.amount for offer in solve_campaign(ROOT / "data/discount").offers
    }
    assert {action: amount for (state, action), amount in offers.items() if state == "empty"} == {
        "buy 1": 1.01
    }
    after_one = {action: amount for (state, action), amount in offers.items() if state == "1"}
    assert after_one == {"buy 2": 1.01, "buy 3": 1.01, "buy 4": 1.01}
