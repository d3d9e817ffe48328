"""A warehouse that the first release wrote. Never write it again: every release must open it as it is.

`format-1.json` holds what each view showed then: its columns, and the count and digest of its rows.
"""

import hashlib
import json
import shutil

import pytest

from bmp_core.report.page import render_report
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.problems import ROOT
from tests.support.published import client_rows, contents, january, sale

FIXTURES = ROOT / "tests" / "fixtures"


def shown(connection, view, columns):
    rows = connection.execute(f"SELECT {', '.join(columns)} FROM {view}").fetchall()
    text = "\n".join(sorted(json.dumps(row, default=str) for row in rows))
    return {"columns": columns, "rows": len(rows), "sha256": hashlib.sha256(text.encode()).hexdigest()}


@pytest.fixture
def warehouse(tmp_path):
    return Warehouse(shutil.copytree(FIXTURES / "format-1", tmp_path / "warehouse"))


def test_every_view_shows_what_it_did(warehouse):
    expected = json.loads((FIXTURES / "format-1.json").read_text())
    assert all(view["rows"] for view in expected.values())
    with warehouse.connect() as connection:
        assert {name: shown(connection, name, view["columns"]) for name, view in expected.items()} == expected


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
