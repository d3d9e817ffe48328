"""`bmp export`."""

import csv
import hashlib
import importlib
import logging

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bmp_core.base.errors import BmpError, InputError
from bmp_core.warehouse.export.export import Request, export_offers
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.command import bmp
from tests.support.problems import make_problem
from tests.support.published import day_of, planned, probing, sale
from tests.support.schedules import schedule


def menu():
    moves = {
        ("007", "wait"): ("007", [0, 0]),
        ("007", "=x"): ("7", [-1, -5]),
        ("007", "y"): ("7", [-5, -2]),
        ("7", "pay"): ("won", [0, 0]),
    }
    problem = make_problem(moves, start="007")
    return day_of(problem, schedule(problem, {("007", "=x"): 1.5, ("007", "y"): 2.5}), campaign="menu")


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    warehouse = Warehouse(tmp_path_factory.mktemp("export"))
    warehouse.publish_all([menu(), planned(1, "planner"), probing(1, "adaptive"), sale(1), sale(2, day=2)])
    return warehouse


@pytest.fixture
def export(warehouse, tmp_path):
    def export(campaign, table, name="out.parquet", **options):
        source = tmp_path / "customers.csv"
        source.write_text(table)
        export_offers(warehouse, warehouse.run(campaign), Request(source, tmp_path / name, **options))
        if name.endswith(".csv"):
            with (tmp_path / name).open(newline="") as file:
                return [tuple(row[:-1]) for row in csv.reader(file)]
        return [tuple(row.values())[:-1] for row in pq.read_table(tmp_path / name).to_pylist()]

    return export


@pytest.fixture
def warnings():
    handler, found = logging.Handler(), []
    handler.emit = lambda record: found.append(record.getMessage())
    logging.getLogger("bmp_core").addHandler(handler)
    yield found
    logging.getLogger("bmp_core").removeHandler(handler)


def test_every_customer_gets_its_offers_or_a_row_that_says_why_not(export, monkeypatch):
    monkeypatch.setattr(importlib.import_module("bmp_core.warehouse.export.export"), "_BATCH_ROWS", 4)
    assert export("menu", "Customer;State;Note\n7;7;\n007;007;a\nNA;won;\n") == [
        ("7", "7", "no_offer", None, 0),
        ("007", "007", "offer", "=x", 1.5),
        ("007", "007", "offer", "y", 2.5),
        ("NA", "won", "no_offer", None, 0),
    ]
    assert export("menu", "customer,state\n") == []


def test_csv_has_no_formulas_and_says_so(export, warnings):
    assert export("menu", "customer,state\n+4917,007\n", "out.csv") == [
        ("customer", "state", "status", "action", "amount"),
        ("'+4917", "007", "offer", "'=x", "1.5"),
        ("'+4917", "007", "offer", "y", "2.5"),
    ]
    assert "formulas (3)" in warnings[0]


def test_planners_get_the_offers_of_their_stage(export):
    assert export("planner", "customer,state,stage\na,s,\nb,t,2\nc,t,1\n") == [
        ("a", "s", "offer", "look", 2, 1),
        ("b", "t", "offer", "buy", 1.5, 2),
        ("c", "t", "no_offer", None, 0, 1),
    ]
    with pytest.raises(InputError, match="row 2: stage '3' is not a whole number from 1 to 2"):
        export("planner", "customer,state,stage\na,s,3\n")


def test_adaptive_offers_follow_the_candidates(export, warnings):
    table = 'customer;state;candidates\nnew;s;\nb;s;["b"]\nba;s;["b","a"]\nodd;s;[]\njoined;t;\nold;s;["a"]\n'
    assert [(row[0], *row[4:]) for row in export("adaptive", table)] == [
        ("new", 1.5, ["a", "b"]),
        ("b", 3.5, ["b"]),
        ("ba", 1.5, ["a", "b"]),
        ("odd", 4, []),
        ("joined", 4.5, []),
        ("old", 4, []),
    ]
    assert "row 6 (2 in all)" in warnings[0]
    assert export("adaptive", "customer,state\nnew,s\n", "out.csv")[1][-1] == '["a", "b"]'
    with pytest.raises(InputError, match=r"row 2: candidates .* is not a list of segments"):
        export("adaptive", 'customer;state;candidates\nx;s;["c"]\n')


def test_the_holdout_group_is_the_documented_one_in_any_table(export):
    def held(names, share):
        rows = export("shop", "customer,state\n" + "".join(f"{name},s\n" for name in names), holdout=share)
        assert all((amount == 0) == (status == "holdout") for _, _, status, _, amount in rows)
        return {name for name, _, status, *_ in rows if status == "holdout"}

    names = [f"é{n}" for n in range(4_000)]
    lots = {name: int(hashlib.md5(f"shop:{name}".encode()).hexdigest()[:16], 16) / 2**64 for name in names}
    tenth = held(names, 0.1)
    assert tenth == {name for name in names if lots[name] < 0.1}
    assert 340 < len(tenth) < 460
    assert tenth & set(names[::-2]) < held(names[::-2], 0.2)


def test_all_faults_are_named_and_the_earlier_file_stays(export, tmp_path):
    (tmp_path / "out.parquet").write_text("yesterday")
    with pytest.raises(InputError) as raised:
        export("shop", "customer,state\na,Won\nb,s\nc,Won\nb,t\n,s\nd,\ne,s\n")
    assert sorted(f"{fault.row}: {fault.cause}" for fault in raised.value.faults if fault.row) == [
        "2: state 'Won' (in 2 rows) is not in the journey; did you mean 'won'?",
        "5: customer 'b' is also in row 3; give each one row",
        "6: customer is empty",
        "7: state is empty",
    ]
    assert (tmp_path / "out.parquet").read_text() == "yesterday"


def test_unknown_states_can_be_kept(export, warnings):
    assert export("shop", "customer,state\na,gone\n", keep_unknown=True) == [
        ("a", "gone", "unknown_state", None, 0)
    ]
    assert "state 'gone' is not in the journey" in warnings[0]


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(export, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.parquet").write_text("yesterday")
    monkeypatch.setattr(pq.ParquetWriter, "write_table", full_disk)
    with pytest.raises(BmpError, match="No space left"):
        export("shop", "customer,state\na,s\n")
    assert (tmp_path / "out.parquet").read_text() == "yesterday"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["customers.csv", "out.parquet"]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("out.xlsx", {}, r"must end in \.parquet or \.csv"),
        ("customers.csv", {}, "is the table of customers"),
        ("{warehouse}/ledger/0000000001.parquet", {}, "the warehouse's own files"),
        ("out.csv", {"holdout": 10}, "10 is not a share"),
        ("out.csv", {"holdout": float("nan")}, "nan is not a share"),
    ],
)
def test_wrong_options_are_refused(export, warehouse, name, options, cause):
    with pytest.raises(InputError, match=cause):
        export("shop", "customer,state\na,s\n", name.format(warehouse=warehouse.folder), **options)


def test_the_command_exports_the_day_asked_for(warehouse, tmp_path):
    pq.write_table(pa.table({"customer": [1, 2], "state": ["s", "won"]}), tmp_path / "in.parquet")
    options = ("--output", "new/out.parquet", "--as-of", "2026-01-01", "--warehouse", warehouse.folder)
    done = bmp("export", "shop", "in.parquet", *options, cwd=tmp_path)
    assert done.stdout.startswith("shop, 2026-01-01: wrote 2 rows to new/out.parquet")
    assert pq.read_table(tmp_path / "new/out.parquet")["amount"].to_pylist() == [1, 0]
