"""A warehouse of format 2. Never write it again: every later release must open it as it is.

It has runs of every style and for profit, a rollback, a withdrawal, measurements and a forgotten customer.
`format-2.json` holds what each view showed: its columns, and the count and digest of its rows.
"""

import json
import shutil

import pytest

from bmp_core.warehouse.audit import audit
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.problems import ROOT
from tests.support.published import by_period_and_audience, january, shown

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.fixture
def warehouse(tmp_path):
    return Warehouse(shutil.copytree(FIXTURES / "format-2", tmp_path / "warehouse"))


def test_every_file_is_intact_and_every_view_shows_what_it_did(warehouse):
    expected = json.loads((FIXTURES / "format-2.json").read_text())
    assert all(view["rows"] for view in expected.values()) and not audit(warehouse).damage
    with warehouse.connect() as connection:
        assert {name: shown(connection, name, view["columns"]) for name, view in expected.items()} == expected


def test_what_was_undone_or_forgotten_stays_so(warehouse):
    assert warehouse.history("profit").pinned(january(2)) and "gone" in warehouse.forgotten()
    days = [by_period_and_audience(4, "profit", last) for last in (5.0, 4.5)]
    assert [run and run.version for run in warehouse.publish_all(days)] == [None, 1]
