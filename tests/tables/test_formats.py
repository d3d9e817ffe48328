from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bmp_core.base import limits
from bmp_core.base.errors import InputError
from bmp_core.tables import TableSettings, read_table

COLUMNS = ("state", "amount")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def refusal(folder, source, **options):
    with pytest.raises(InputError) as caught:
        read_table(source, COLUMNS, folder=folder, **options)
    return str(caught.value)


def test_a_workbook_keeps_labels_numbers_and_row_numbers(tmp_path):
    rows = [
        ["Offers"],
        [],
        [None, "State", "Amount", "As of", "Chosen"],
        [None, 11, 1.234, datetime(2026, 1, 2, 8), True],
        [None, "007", "1.234,5", date(2026, 1, 2), 0],
        [],
        [None, 12345678901.0, 1, "2 Jan 2026", "yes"],
        [None, 2.5, "?", 46024, False],
    ]
    workbook(tmp_path / "t.xlsx", Notes=[["read me"]], Data=rows)
    table = read_table(
        "t.xlsx", COLUMNS, ("as_of", "chosen"), folder=tmp_path, settings=TableSettings(decimal=",")
    )
    assert table.labels("state").names == ("11", "007", "12345678901", "2.5")
    assert table.numbers("amount")[:3].tolist() == [1.234, 1234.5, 1]
    assert table.dates("as_of").tolist() == [date(2026, 1, 2)] * 4
    assert table.flags("chosen").tolist() == [True, False, True, False]
    assert list(map(str, table.faults.found)) == ["t.xlsx, row 8: amount '?' is not a finite number"]


def test_two_fitting_sheets_must_be_told_apart(tmp_path):
    workbook(tmp_path / "t.xlsx", old=[COLUMNS, ["a", 1]], new=[COLUMNS, ["a", 2]])
    assert "name one, as in 't.xlsx#old'" in refusal(tmp_path, "t.xlsx")
    assert "there is no sheet 'newer'; the workbook has 'old', 'new'" in refusal(tmp_path, "t.xlsx#newer")
    assert read_table("t.xlsx#New", COLUMNS, folder=tmp_path).numbers("amount").tolist() == [2]


@pytest.mark.parametrize(
    "states",
    [
        pa.array([7, 12345678901]),
        pa.array([7.0, 12345678901.0]),
        pa.array([Decimal("7.00"), Decimal("12345678901.00")]),
        pa.array([" 7", "12345678901"]).dictionary_encode(),
        pa.array([b"7", b"12345678901"]),
        pa.array(["7", "12345678901"], pa.string_view()),
    ],
    ids=lambda states: str(states.type)[:10],
)
@pytest.mark.parametrize("kind", [pa.float64(), pa.float32(), pa.decimal128(6, 3)], ids=str)
def test_parquet_types_give_the_clean_values(tmp_path, states, kind):
    columns = {"State": states, "amount": pa.array(["1.234", "-2"]).cast(kind), "tags": [[1], []]}
    columns["as_of"] = pa.array([datetime(2026, 1, 1, 23, 30)] * 2, pa.timestamp("ns", "Europe/Berlin"))
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    table = read_table(
        "t.parquet", COLUMNS, ("as_of",), others=True, folder=tmp_path, settings=TableSettings(decimal=",")
    )
    assert table.labels("state").names == ("7", "12345678901")
    assert table.numbers("amount").tolist() == [1.234, -2]
    assert table.dates("as_of").tolist() == [date(2026, 1, 2)] * 2


@pytest.mark.parametrize("kind", [pa.list_, pa.large_list])
def test_a_parquet_list_is_read_as_json(tmp_path, kind):
    states = pa.array([["a", 'b "c"'], None, [], ["é"]], kind(pa.string()))
    pq.write_table(pa.table({"state": states, "amount": [1] * 4}), tmp_path / "t.parquet")
    labels = read_table("t.parquet", COLUMNS, folder=tmp_path).labels("state", blank=True)
    assert (labels.names, labels.codes.tolist()) == ((r'["a","b \"c\""]', "[]", '["é"]'), [0, -1, 1, 2])


def test_parquet_gaps_are_faults(tmp_path):
    columns = {"state": ["a", None, "c"], "amount": [None, 1.0, float("nan")], "blob": [b"\xff"] * 3}
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    table = read_table("t.parquet", COLUMNS, others=True, folder=tmp_path)
    table.labels("state")
    table.numbers("amount")
    assert list(map(str, table.faults.found)) == [
        "t.parquet, row 2: state is empty",
        "t.parquet, row 1: amount is empty",
        "t.parquet, row 3: amount 'nan' is not a finite number",
    ]


def test_a_glob_joins_files_that_each_have_their_own_habits(tmp_path):
    folder = tmp_path / "exports [new]"
    folder.mkdir()
    (folder / "1.csv").write_text('state,amount\na,"1,250"\nb,0.5\n')
    (folder / "2.csv").write_text("Amount;State\n1,250;b\n0,5;c\nx;c\n")
    pq.write_table(pa.table({"state": ["a"], "amount": [3]}), folder / "3.parquet")
    (folder / "~$1.xlsx").write_text("a spreadsheet's lock")
    table = read_table("exports [new]/*", COLUMNS, folder=tmp_path)
    assert table.labels("state").codes.tolist() == [0, 1, 1, 2, 2, 0]
    assert table.numbers("amount")[[0, 1, 2, 3, 5]].tolist() == [1250, 0.5, 1.25, 0.5, 3]
    assert list(map(str, table.faults.found)) == [
        "exports [new]/2.csv, row 4: amount 'x' is not a finite number"
    ]


def test_every_unreadable_file_of_a_glob_is_named(tmp_path):
    (tmp_path / "1.csv").write_text("state,amount,as_of\na,1,2026-01-01\n")
    (tmp_path / "2.csv").write_text("state,amount\na,1\n")
    (tmp_path / "3.parquet").write_bytes(b"PAR1 cut short")
    (tmp_path / "4.xlsx").write_bytes(b"PK\x03\x04 cut short")
    lines = refusal(tmp_path, "*", optional=("as_of",)).splitlines()
    assert lines[0].startswith("3.parquet: cannot be read as Parquet")
    assert lines[1].startswith("4.xlsx: cannot be read as a workbook")
    assert lines[2] == "2.csv: the header lacks 'as_of', which other files of * have"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("t.csv", "no such file"),
        ("*.csv", "no file matches"),
        (".", "is a folder with no file of data"),
        ("a**b", ""),
        ("a\0", ""),
    ],
)
def test_a_path_that_names_no_file(tmp_path, source, cause):
    assert refusal(tmp_path, source).startswith(f"{source}: {cause}")


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "t.csv").open("wb") as file:
        file.truncate(limits.TABLE_BYTES + 1)
    assert refusal(tmp_path, "t.csv") == "t.csv: 17,179,869,185 bytes are over the limit of 17,179,869,184"
