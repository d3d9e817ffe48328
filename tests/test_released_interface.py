"""A program written against the released interface keeps working, and an upgrade republishes nothing."""

import json
import subprocess
import sys

import pytest

from tests.support.interface import ROOT

RELEASED = json.loads((ROOT / "tests/fixtures/interface-1.json").read_text())

pytestmark = pytest.mark.xdist_group("interface")


@pytest.fixture(scope="module")
def today():
    """In a process of its own, since it imports the flows, and so Prefect."""
    return json.loads(subprocess.check_output([sys.executable, "-m", "tests.support.interface"], cwd=ROOT))


def test_no_name_option_key_or_setting_is_gone(today):
    now = today["included"]
    gone = {what: set(items) - set(now[what]) for what, items in RELEASED["included"].items()}
    assert {what: items for what, items in gone.items() if items} == {}


def test_parameters_and_columns_keep_their_places(today):
    now = today["first"]
    assert {what: now[what][: len(items)] for what, items in RELEASED["first"].items()} == RELEASED["first"]


def test_a_new_parameter_is_optional(today):
    added = [
        f"{what}: {name}"
        for what, items in RELEASED["first"].items()
        if what.startswith("parameters")
        for name in today["first"][what][len(items) :]
        if not name.endswith("?")
    ]
    assert added == []


def test_fingerprints_and_holdout_groups_are_the_same(today):
    assert today["equal"] == RELEASED["equal"]
