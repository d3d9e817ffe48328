"""A warehouse that the first release wrote. Never write it again: every release must open it as it is.

`format-1.json` holds what each view showed then: its columns, and the count and digest of its rows.
"""

import json
import shutil
import signal

import pytest

from bmp_core.report.page import render_report
from bmp_core.warehouse.audit import audit
from bmp_core.warehouse.retention import forget
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.mishaps import UPKEEP, mishaps
from tests.support.problems import ROOT
from tests.support.published import by_period_and_audience, client_rows, contents, january, sale, shown

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.fixture
def warehouse(tmp_path):
    return Warehouse(shutil.copytree(FIXTURES / "format-1", tmp_path / "warehouse"))


def test_every_view_shows_what_it_did(warehouse):
    expected = json.loads((FIXTURES / "format-1.json").read_text())
    assert all(view["rows"] for view in expected.values())
    with warehouse.connect() as connection:
        assert {name: shown(connection, name, view["columns"]) for name, view in expected.items()} == expected
        for name, view in expected.items():
            assert connection.sql(f"FROM {name}").columns[: len(view["columns"])] == view["columns"]
        defaults = (
            "objective, objective_value = worst_case_cost, objective_bound = lower_bound, by_period, spend"
        )
        assert connection.sql(f"SELECT DISTINCT {defaults} FROM run_history").fetchall() == [
            ("worst_case", True, True, False, None)
        ]
    assert json.loads((warehouse.folder / "warehouse.json").read_text())["format"] == 1


def test_it_can_be_reported_rolled_back_and_published_to(warehouse):
    before = contents(warehouse.folder, "*.parquet")
    assert "made live again by a rollback" in render_report(warehouse, warehouse.run("discount"))
    assert warehouse.rollback("adaptive", january(1))[1].version == 1
    warehouse.publish(*sale(1))
    query = "SELECT campaign, round(worst_case_cost, 6) FROM runs ORDER BY campaign, as_of"
    assert client_rows(warehouse.folder, query) == [
        ("adaptive", 3.5),
        ("all", 1.5),
        ("discount", 6.04),
        ("discount", 5.04),
        ("planner", 2.5),
        ("shop", 2),
    ]
    assert before.items() < contents(warehouse.folder, "*.parquet").items()


def test_both_formats_share_the_views_and_every_old_file_gets_a_digest(warehouse):
    warehouse.publish(*by_period_and_audience(2, "all"))
    query = "SELECT format_version, period, amount FROM offers NATURAL JOIN runs WHERE campaign = 'all'"
    assert client_rows(warehouse.folder, f"{query} ORDER BY ALL") == [
        (1, None, 1.5),
        (2, 1, 1),
        (2, 2, 2),
        (2, 2, 4),
    ]
    assert all(part.digests for parts in warehouse.ledger().parts.values() for part in parts.values())
    forget(warehouse, ["007"])
    assert client_rows(warehouse.folder, "SELECT customer, audience FROM history.members") == [("7", None)]
    assert not audit(warehouse).damage


def test_a_kill_at_any_step_of_the_upgrade_loses_nothing(warehouse):
    query = (
        "SELECT * EXCLUDE (is_live, is_withdrawn) FROM run_history NATURAL JOIN history.offers ORDER BY ALL"
    )
    before, files = (
        client_rows(warehouse.ledger().layout.root, query),
        contents(warehouse.folder, "*.parquet"),
    )
    formats = []
    for copy, status in mishaps("kill", "migrate", warehouse.folder):
        assert status == -signal.SIGKILL and files.items() <= contents(copy, "*.parquet").items()
        formats.append(json.loads((copy / "warehouse.json").read_text())["format"])
        if Warehouse(copy).history("planner").live:
            UPKEEP["migrate"](Warehouse(copy))
        assert client_rows(copy, query) == before
    assert formats == sorted(formats) and set(formats) == {1, 2}
