"""Which version is live, and a folder that is moved, damaged or from the future."""

import json
import shutil
from dataclasses import replace

import pytest

from bmp_core.base.errors import InputError
from bmp_core.warehouse.errors import WarehouseError
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.published import client_rows, contents, january, rows, sale

PRICES = "SELECT DISTINCT amount FROM current_offers"


@pytest.fixture
def warehouse(tmp_path):
    return Warehouse(tmp_path / "warehouse")


def needed(warehouse, *prices):
    history = warehouse.history("shop")
    return [price for price in prices if history.needs(january(1), sale(price)[0].fingerprint)]


def test_the_same_inputs_publish_nothing_unless_forced(warehouse):
    first = warehouse.publish(*sale(1))
    before = contents(warehouse.folder)
    assert warehouse.publish(*sale(1)) is None
    assert contents(warehouse.folder) == before
    forced = warehouse.publish(*sale(1), force=True)
    assert (first.version, forced.version) == (1, 2)
    assert rows(warehouse, "SELECT run_id FROM runs") == [(forced.run_id,)]


def test_inputs_that_go_there_and_back_are_a_third_version(warehouse):
    warehouse.publish_all([sale(1), sale(2)])
    before = contents(warehouse.folder, "*.parquet")
    warehouse.publish(*sale(1))
    query = """SELECT version, is_live, sum(amount) FROM run_history JOIN history.offers USING (run_id)
               GROUP BY ALL ORDER BY 1"""
    assert rows(warehouse, query) == [(1, False, 2), (2, False, 4), (3, True, 2)]
    after = contents(warehouse.folder, "*.parquet")
    assert before.items() < after.items()
    assert [path.parent.name for path in after.keys() - before.keys()] == ["ledger"]


def test_an_older_day_never_replaces_a_newer_one(warehouse):
    warehouse.publish_all([sale(5, day=5), sale(1, day=1), sale(9, day=2, campaign="other")])
    warehouse.publish(*sale(3, day=3))
    query = "SELECT DISTINCT campaign, day(as_of), amount FROM current_offers ORDER BY 1"
    assert rows(warehouse, query) == [("other", 2, 9), ("shop", 5, 5)]
    history = warehouse.history("shop")
    assert list(history.live) == [january(1), january(3), january(5)]
    previous = [history.previous(january(day)) for day in (1, 2, 3, 5, 9)]
    assert [run and run.worst_case_cost for run in previous] == [None, 2, 2, 6, 10]


def test_a_rollback_holds_against_the_same_inputs_but_not_new_ones(warehouse):
    warehouse.publish_all([sale(1), sale(2)])
    dropped, restored = warehouse.rollback("shop", january(1))
    assert client_rows(warehouse.folder, PRICES) == [(1,)]
    assert rows(warehouse, "SELECT version, is_pinned FROM runs") == [(1, True)]
    assert rows(warehouse, "SELECT previous_run_id, run_id FROM rollbacks") == [
        (dropped.run_id, restored.run_id)
    ]
    assert warehouse.publish_all([sale(2), sale(1), sale(2)]) == [None] * 3
    assert warehouse.history("shop").pinned(january(1))

    assert warehouse.publish(*sale(3)).version == 3
    assert needed(warehouse, 1, 2, 3) == [1, 2]
    assert not warehouse.history("shop").pinned(january(1))
    # Version 2 was rejected, so the way back leads past it.
    assert warehouse.rollback("shop", january(1))[1] == restored
    assert warehouse.publish(*sale(3), force=True).version == 4
    assert rows(warehouse, "SELECT version, is_pinned FROM runs") == [(4, False)]


def test_each_rollback_goes_one_version_further_back_until_there_is_none(warehouse):
    warehouse.publish_all([sale(1), sale(2), sale(3), sale(7, day=2)])
    assert warehouse.rollback("shop", january(1))[1].version == 2
    assert needed(warehouse, 1, 2, 3) == [1]
    assert warehouse.rollback("shop", january(1))[1].version == 1
    assert needed(warehouse, 1, 2, 3, 4) == [4]
    before = contents(warehouse.folder)
    for day in (1, 2):
        with pytest.raises(InputError, match=f"no version of 2026-01-0{day} earlier"):
            warehouse.rollback("shop", january(day))
    assert contents(warehouse.folder) == before
    assert rows(warehouse, "SELECT DISTINCT previous_amount, amount FROM offer_changes") == [(1, 7)]


def test_an_unknown_warehouse_campaign_or_day_is_named(warehouse, tmp_path):
    assert warehouse.history("shop").live == {}
    with pytest.raises(InputError, match="nothing is published here"):
        warehouse.rollback("shop", january(1))
    assert not warehouse.folder.exists()
    warehouse.publish(*sale(1, day=3))
    with pytest.raises(InputError, match="no campaign is called 'Shop'; it holds 'shop'"):
        warehouse.run("Shop")
    with pytest.raises(InputError, match="no run of 2026-01-09; the nearest is of 2026-01-03"):
        warehouse.rollback("shop", january(9))
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="a file is in its way"):
        Warehouse(tmp_path / "file" / "below").publish(*sale(1))


def test_any_name_is_a_campaign_of_its_own_in_any_folder(tmp_path):
    names = ["shop", "Shop", "../up", "a/b", "x=9", "007", "7", "*", "it's", '"; DROP', "{ledger}", "é" * 300]
    decoy, warehouse = (
        Warehouse(tmp_path / "a1 it's b" / "state=9"),
        Warehouse(tmp_path / "a[1] it's *" / "state=9"),
    )
    decoy.publish_all(sale(n + 1, campaign="decoy") for n in range(2))
    warehouse.publish_all(sale(n % 2 + 1, campaign=name) for n, name in enumerate(names))
    query = "SELECT campaign, amount FROM current_offers WHERE state = 's'"
    assert sorted(client_rows(warehouse.folder, query)) == sorted((c, n % 2 + 1) for n, c in enumerate(names))
    assert len(list(tmp_path.iterdir())) == 2


def test_days_that_share_a_result_keep_their_own_warnings(warehouse):
    inputs, result = sale(1)
    warehouse.publish_all([(inputs, result), (replace(inputs, as_of=january(2), warnings=("old",)), result)])
    assert rows(warehouse, "SELECT warnings FROM runs ORDER BY as_of") == [([],), (["old"],)]


def test_a_copy_and_a_moved_warehouse_read_their_own_files(warehouse, tmp_path):
    warehouse.publish(*sale(1))
    copy = Warehouse(shutil.copytree(warehouse.folder, tmp_path / "copy"))
    assert rows(copy, PRICES) == [(1,)]
    moved = Warehouse(warehouse.folder.rename(tmp_path / "moved"))
    assert client_rows(copy.folder, PRICES) == [(1,)]
    assert moved.publish(*sale(1)) is None
    assert client_rows(moved.folder, PRICES) == [(1,)]


@pytest.mark.parametrize("mishap", ["lost", "garbled"])
def test_the_parquet_files_alone_are_the_truth(warehouse, mishap):
    warehouse.publish_all([sale(1), sale(2)])
    warehouse.rollback("shop", january(1))
    for name in ("catalog.duckdb", "warehouse.json"):
        (warehouse.folder / name).unlink()
        if mishap == "garbled":
            (warehouse.folder / name).write_text("garbled")
    assert needed(warehouse, 1, 2) == []
    assert client_rows(warehouse.folder, PRICES) == [(1,)]


def test_a_catalog_that_cannot_be_rebuilt_does_not_stop_reading(warehouse):
    warehouse.publish(*sale(1))
    (warehouse.folder / "catalog.duckdb").unlink()
    (warehouse.folder / "catalog.duckdb").mkdir()
    assert rows(warehouse, PRICES) == [(1,)]


def test_a_newer_format_is_refused_and_left_alone(warehouse):
    warehouse.publish(*sale(1))
    (warehouse.folder / "warehouse.json").write_text(json.dumps({"format": 3}))
    before = contents(warehouse.folder)
    for use in (lambda: warehouse.publish(*sale(2)), lambda: rows(warehouse, PRICES)):
        with pytest.raises(InputError, match=r"has format 3, newer than .* upgrade bmp"):
            use()
    assert contents(warehouse.folder) == before


def test_a_damaged_part_is_named_stops_no_later_day_and_is_mended_by_force(warehouse):
    warehouse.publish(*sale(1))
    (part,) = warehouse.folder.glob("tables/offers/*")
    part.write_bytes(part.read_bytes()[:-20])
    with pytest.raises(WarehouseError, match=part.name):
        rows(warehouse, PRICES)
    warehouse.publish(*sale(2, day=2))
    assert rows(warehouse, PRICES) == [(2,)]
    warehouse.publish(*sale(1), force=True)
    assert rows(warehouse, "SELECT sum(amount) FROM offers") == [(6,)]
    max(warehouse.folder.glob("ledger/*")).unlink()
    with pytest.raises(WarehouseError, match=r"0000000003\.parquet is missing or damaged"):
        warehouse.publish(*sale(2))
