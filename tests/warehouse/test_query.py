"""`bmp sql`."""

import csv
import io
import json

import pytest

from bmp_core.base.errors import InputError
from bmp_core.warehouse.printing import WRITERS
from bmp_core.warehouse.query import Answer, ask
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.command import bmp
from tests.support.published import contents, sale

LABELS = ["[red]x[/red]", "\x1b[2Jwipe", "=1+1", "-5", "'@a", " +b", "a;=b", "two\nlines", "é\u202e", "007"]


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    warehouse = Warehouse(tmp_path_factory.mktemp("query") / "it's [1]")
    warehouse.publish_all([sale(1), sale(2)])
    return warehouse


def answer(warehouse, query):
    with ask(warehouse, query) as found:
        return list(found.rows)


def written(kind, columns, rows, out=None):
    out = out or io.StringIO(newline="")
    WRITERS[kind](Answer(columns, iter(rows)), out)
    return out.getvalue()


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("COPY runs TO '{part}'", "only a SELECT"),
        ("WITH x AS (COPY (SELECT 1) TO '{part}') FROM x", "only a SELECT"),
        ("EXPLAIN ANALYZE COPY runs TO '{part}'", "only a SELECT"),
        ("FROM query($$WITH x AS (COPY (SELECT 1) TO '{part}') FROM x$$)", r"query\(\) is not available"),
        ("FROM enable_logging(storage = 'file', storage_path = '{folder}/log')", "is not available"),
        ("ATTACH '{folder}/new.duckdb'", "only a SELECT"),
        ("EXPORT DATABASE '{folder}/dump'", "only a SELECT"),
        ("DROP VIEW runs", "only a SELECT"),
        ("SELECT 1; COPY runs TO '{part}'", "one statement, not 2"),
        ("-- nothing", "one statement, not 0"),
        ("FROM '{outside}'", "only the warehouse's views"),
        ("FROM '{part}'", "only the warehouse's views"),
        ("PIVOT offers ON state USING sum(amount)", "list its values with IN"),
        ("SELECT cost FROM runs", 'column "cost" not found'),
        ("SELEC 1", "syntax error"),
        ("SELECT INTERVAL 2000000000 DAY", "out of range"),
        ("SELECT error('a' || chr(27) || chr(10) || 'b')", r"a\\x1b b"),
        ("SELECT (CASE WHEN range < 500000 THEN '1' ELSE 'x' END)::INT FROM range(600000)", "Conversion"),
    ],
)
def test_a_wrong_query_gets_one_line_and_changes_nothing(warehouse, tmp_path, query, cause):
    (tmp_path / "outside.csv").write_text("a\n1\n")
    places = {"part": next(warehouse.folder.glob("tables/offers/*")), "folder": warehouse.folder}
    places = {name: str(path).replace("'", "''") for name, path in places.items()}
    before = contents(warehouse.folder)
    with pytest.raises(InputError, match=cause) as raised:
        answer(warehouse, query.format(outside=tmp_path / "outside.csv", **places))
    assert "\n" not in str(raised.value)
    assert contents(warehouse.folder) == before


@pytest.mark.parametrize(
    ("query", "row"),
    [
        ("SHOW TABLES", ("current_offers",)),
        ("SELECT column_name FROM (DESCRIBE offers);", ("amount",)),
        ("SELECT s FROM (PIVOT offers ON state IN ('s') USING sum(amount) GROUP BY as_of)", (2,)),
        (
            "WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 3) FROM n, unnest([7])",
            (3, 7),
        ),
    ],
)
def test_reading_in_any_form_is_allowed(warehouse, query, row):
    assert row in answer(warehouse, query)


def test_a_table_cannot_steer_the_terminal():
    lines = written("table", ("label\x07", "cost"), [(label, 5.039999999999999) for label in LABELS])
    assert all(line.isprintable() for line in lines.splitlines())
    assert len(lines.splitlines()) == len(LABELS) + 1
    assert "[red]x[/red]  5.04\n" in lines


def test_a_long_table_says_that_it_is_cut(monkeypatch):
    warnings = []
    monkeypatch.setattr("bmp_core.warehouse.printing.logger.warning", lambda *words: warnings.append(words))
    assert len(written("table", ("n",), [(n,) for n in range(1_000)]).splitlines()) == 1_001
    assert not warnings
    assert len(written("table", ("n",), [(n,) for n in range(1_001)]).splitlines()) == 1_001
    assert len(warnings) == 1


def test_csv_holds_no_formula_and_loses_no_digit():
    text = written("csv", ("=a", "n"), [(label, -0.1 - 0.2) for label in LABELS])
    header, *body = csv.reader(io.StringIO(text, newline=""))
    guarded = ("=1+1", "-5", "'@a", " +b")
    assert header == ["'=a", "n"]
    assert body == [["'" * (label in guarded) + label, "-0.30000000000000004"] for label in LABELS]
    assert '"a;=b"' in text
    assert written("csv", ("a", "b", "c"), [(["x", "y"], [], None)]) == 'a,b,c\n"[""x"",""y""]",[],\n'


def test_csv_on_a_terminal_spells_out_control_characters():
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    assert written("csv", ("a",), [("\x1b[2J",)], terminal) == "a\n\\x1b[2J\n"


def test_json_is_strict_and_keeps_every_column():
    text = written("json", ("a", "a", "b"), [(label, float("inf"), [float("nan")]) for label in LABELS])
    assert json.loads(text) == [{"a": label, "a_1": None, "b": [None]} for label in LABELS]
    assert json.loads(written("json", ("a",), [])) == []


def test_the_commands_as_a_user_runs_them(tmp_path):
    Warehouse(tmp_path / "old").publish_all([sale(1), sale(2)])
    (tmp_path / "old").rename(tmp_path / "warehouse")
    done = bmp("rollback", "shop", "--as-of", "2026-01-01", cwd=tmp_path)
    assert "version 1 (cost 2) is live again, in place of version 2 (cost 4)" in done.stdout
    done = bmp("sql", "select as_of, worst_case_cost from runs", "--format", "json", cwd=tmp_path)
    assert (json.loads(done.stdout), done.stderr) == ([{"as_of": "2026-01-01", "worst_case_cost": 2}], "")
    done = bmp("sql", "select * from nowhere", "--warehouse", tmp_path / "warehouse")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
