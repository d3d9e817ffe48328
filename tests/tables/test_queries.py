"""Queries that DuckDB runs over files."""

from datetime import date
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from bmp_core.base.errors import InputError
from bmp_core.tables import read_table
from bmp_core.tables.settings import SourceSettings
from tests.support.sources import put


def result(folder, sql, *columns, **options):
    return read_table(SourceSettings(sql=sql), columns or ("x",), folder=folder, **options)


def test_a_join_finds_its_files_beside_the_campaign_and_not_where_bmp_is_run(tmp_path, monkeypatch):
    shop = tmp_path / "it's [a] shop"
    put(shop / "lines.csv", 'product_id,Net Sales,units\n1,5.5,2\n2,"9",3\n')
    pd.DataFrame({"product_id": [1, 2], "brand": ["a", "b"]}).to_parquet(shop / "products.parquet")
    monkeypatch.chdir(put(tmp_path / "elsewhere/lines.csv", "product_id,Net Sales,units\n1,0,1\n").parent)
    for lines in ("'lines.csv'", "lines.csv", "read_csv(['lines.csv'], header = true) as lines"):
        sql = f"""with p as (from 'products.parquet')
            select brand, lines."Net Sales" / units as x
            from {lines} join p using (product_id) order by 1; -- done"""
        table = result(shop, sql, "brand", "x")
        assert (table.labels("brand").names, table.numbers("x").tolist()) == (("a", "b"), [2.75, 3])


@pytest.mark.parametrize(
    "labels", [("7", "007"), ("T", "F"), ("1E5", "2"), ("123456789012345678901", "123456789012345678902")]
)
def test_labels_are_not_made_numbers(tmp_path, labels):
    put(tmp_path / "t.csv", "x,y\n" + "".join(f"{label},1\n" for label in labels))
    assert result(tmp_path, "select x from 't.csv'").labels("x").names == labels


def test_a_late_row_counts_for_a_column_s_type_and_an_unclear_date_stays_unclear(tmp_path):
    put(tmp_path / "t.csv", "x,day\n" + "1,01/02/2026\n" * 3000 + "1.6,01/02/2026\n")
    table = result(tmp_path, "select x * 2 as x, day from 't.csv'", "x", "day")
    assert table.numbers("x")[-1] == 3.2
    table.dates("day")
    assert "tables.date_order" in table.faults.found[0].cause


def test_a_query_reads_partitions_and_other_encodings(tmp_path):
    put(tmp_path / "t/day=2026-01-01/store=007/0.csv", "x,y\nKöln,1\n".encode("utf-16"))
    put(tmp_path / "t/day=2026-01-02/store=008/0.csv", "y,x\n1,Wien\n")
    put(tmp_path / "t/_SUCCESS", "")
    assert result(tmp_path, "select x || store as x from 't' where day + 1 = '2026-01-02'").labels(
        "x"
    ).names == ("Köln007",)


def test_a_wide_table_is_turned_and_a_day_is_the_campaign_s(tmp_path):
    put(tmp_path / "t.csv", "at,a,b\n2026-01-01T23:30:00Z,1,2.5\n")
    sql = """select "at"::date as day, x from 't.csv' unpivot (x for product in (a, b))"""
    table = result(tmp_path, sql, "day", "x", zone=ZoneInfo("Europe/Berlin"))
    assert (table.dates("day").tolist(), table.numbers("x").tolist()) == ([date(2026, 1, 2)] * 2, [1, 2.5])


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("copy (select 1 as x) to '{}/out.csv'", "only one SELECT"),
        ("select 1 as x; copy (select 1) to '{}/out.csv'", "only one SELECT"),
        ("with w as (copy (select 1) to '{}/out.csv') select 1 as x", "only one SELECT"),
        ("attach '{}/out.db'", "only one SELECT"),
        ("install '{}/none.duckdb_extension'", "only one SELECT"),
        ("set autoload_known_extensions = true", "only one SELECT"),
        (
            "from enable_logging(storage = 'file', storage_path = '{}/log')",
            "enable_logging() is not available",
        ),
        ("from query('select 1 as x')", "query() is not available"),
        ("from read_csv('t' || '.csv')", "needs its paths written out"),
        ("selec 1", "syntax error"),
        ("select nope as x from 't.csv'", 'column "nope" not found'),
        ("from 'gone.csv'", "gone.csv: no such file"),
        ("select y::int as x from 't.csv'", "Could not convert string"),
        ("select y from 't.csv'", "the header lacks 'x'"),
        ("select y as x from 't.csv' where false", "no rows"),
    ],
)
def test_a_query_that_writes_or_fails_is_refused_in_one_line(tmp_path, sql, cause):
    put(tmp_path / "t.csv", "y\na\n")
    with pytest.raises(InputError) as caught:
        result(tmp_path, sql.format(tmp_path))
    assert cause in str(caught.value)
    assert "\n" not in str(caught.value)
    assert [file.name for file in tmp_path.iterdir()] == ["t.csv"]


def test_a_point_between_semicolons_stays_unclear(tmp_path):
    put(tmp_path / "t.csv", "x;y\n1.234;1\n")
    assert result(tmp_path, "select x from 't.csv' where y > 0").cell("x", 0) == "1.234"
    with pytest.raises(InputError, match="VARCHAR"):
        result(tmp_path, "select x * 2 as x from 't.csv'")
