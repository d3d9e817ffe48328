"""No command serves a damaged file, the audit finds it, and publishing again repairs it."""

import shutil
from dataclasses import replace
from itertools import chain

import pyarrow.parquet as pq
import pytest

from bmp_core.base.errors import BmpError, InputError
from bmp_core.model.solution import Iteration
from bmp_core.report.page import render_report
from bmp_core.warehouse.audit import audit
from bmp_core.warehouse.copy.copies import copy_views
from bmp_core.warehouse.database import open_duckdb
from bmp_core.warehouse.errors import WarehouseError
from bmp_core.warehouse.export.export import Request, export_offers
from bmp_core.warehouse.ledger import read_ledger
from bmp_core.warehouse.parts import is_intact
from bmp_core.warehouse.query import ask
from bmp_core.warehouse.warehouse import Warehouse
from flows.cli import upkeep
from tests.support.problems import ROOT
from tests.support.published import client_rows, january, sale


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    warehouse = Warehouse(tmp_path_factory.mktemp("damage"))
    warehouse.publish_all([sale(1, day=1), sale(2, day=2)])
    return warehouse


@pytest.fixture
def warehouse(original, tmp_path):
    return Warehouse(shutil.copytree(original.folder, tmp_path / "w"))


def part_of(warehouse, table, day=None, campaign="shop"):
    return warehouse.ledger().parts_of(warehouse.run(campaign, day).run_id)[table]


def flips(path, every=1):
    """Leaves the file with one wrong bit at a time, and then as it was."""
    data = path.read_bytes()
    for at in range(0, len(data), every):
        path.write_bytes(data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :])
        yield
    path.write_bytes(data)


def spoil(warehouse, part):
    """A wrong bit in a value, where DuckDB would not notice it."""
    path = part.path(warehouse.layout)
    data, amounts = bytearray(path.read_bytes()), pq.read_metadata(path).row_group(0).column(2)
    data[amounts.data_page_offset - 1] ^= 32
    path.write_bytes(data)
    return path


def answer(warehouse, query):
    with ask(warehouse, query) as found:
        return list(found.rows)


def test_no_wrong_bit_goes_unnoticed(warehouse):
    layout, part = warehouse.layout, part_of(warehouse, "offers")
    assert not any(is_intact(layout, part) for _ in flips(part.path(layout)))
    for _ in flips(layout.ledger_file(1), every=499):
        with pytest.raises(WarehouseError, match="is missing or damaged"):
            read_ledger(layout)
    warehouse.publish(*sale(3, day=3))
    for _ in flips(layout.manifest):
        try:
            assert read_ledger(layout).head == 2
        except InputError as error:
            assert "upgrade bmp" in str(error)


def test_a_file_of_format_1_that_passes_has_its_own_rows(tmp_path):
    warehouse = Warehouse(shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "w"))
    layout, part = warehouse.layout, part_of(warehouse, "offers", campaign="discount")
    path = part.path(layout)
    with open_duckdb() as client:
        client.execute("SET enable_external_file_cache = false")
        queries = f"FROM '{path}' WHERE amount > 1", f"SELECT max(amount) FROM '{path}'"
        true, *passed = (
            [client.execute(query).fetchall() for query in queries]
            for _ in chain([None], flips(path, 5))
            if is_intact(layout, part)
        )
    assert not part.digests and len(true[0]) > 1
    assert passed and all(answers == true for answers in passed)


def test_no_command_serves_a_damaged_file(warehouse, tmp_path):
    run, path = warehouse.run("shop"), spoil(warehouse, part_of(warehouse, "offers"))
    assert client_rows(warehouse.folder, "SELECT max(amount + 0) FROM current_offers") != [(2,)]
    (tmp_path / "customers.csv").write_text("customer,state\nann,s\n")
    for serve in (
        lambda: answer(warehouse, 'SELECT count(*) FROM "Current_Offers" WHERE amount > 0'),
        lambda: answer(warehouse, "FROM offer_changes"),
        lambda: export_offers(warehouse, run, Request(tmp_path / "customers.csv", tmp_path / "out.csv")),
        lambda: render_report(warehouse, run),
        lambda: copy_views(warehouse, str(tmp_path / "copy")),
    ):
        with pytest.raises(WarehouseError, match=f"{path.name} is missing or damaged"):
            serve()
    assert not (tmp_path / "out.csv").exists() and not len(pq.read_table(tmp_path / "copy/current_offers"))
    assert answer(warehouse, "SELECT count(*) FROM rewards") == [(8,)]


def test_an_old_days_damage_stops_nothing_of_today_and_is_repaired_by_its_own_inputs(
    warehouse, tmp_path, capsys
):
    path = spoil(warehouse, part_of(warehouse, "offers", january(1)))
    (tmp_path / "customers.csv").write_text("customer,state\nann,s\n")
    export_offers(warehouse, warehouse.run("shop"), Request(tmp_path / "customers.csv", tmp_path / "out.csv"))
    assert answer(warehouse, "SELECT DISTINCT amount FROM current_offers") == [(2,)]
    with pytest.raises(BmpError, match="missing or damaged"):
        upkeep.audit(warehouse=warehouse.folder)
    assert f"{path} is damaged.\n  Live runs that need it: shop 2026-01-01." in capsys.readouterr().out

    assert warehouse.publish(*sale(1, day=1)) is None
    upkeep.audit(warehouse=warehouse.folder)
    assert "all are sound" in capsys.readouterr().out


def test_a_file_that_no_solve_repeats_is_replaced_by_a_new_version(tmp_path):
    def timed(seconds):
        inputs, result = sale(1)
        solution = replace(result.solution, iterations=(Iteration(seconds, "milp", 2, 2),))
        return inputs, replace(result, solution=solution)

    warehouse = Warehouse(tmp_path)
    warehouse.publish(*timed(0.1))
    part_of(warehouse, "iterations").path(warehouse.layout).unlink()
    assert warehouse.publish(*timed(0.2)).version == 2
    [damage] = audit(warehouse).damage
    assert (damage.live, damage.others) == ((), 1)
