"""Taking a day out of service."""

import pytest

from bmp_core.base.errors import InputError
from bmp_core.warehouse.warehouse import Warehouse
from flows.cli.upkeep import withdraw
from tests.support.published import client_rows, january, sale

CURRENT = "SELECT DISTINCT day(as_of), amount FROM current_offers"


@pytest.fixture
def warehouse(tmp_path):
    return Warehouse(tmp_path)


def test_the_day_before_is_current_again_and_history_keeps_both(warehouse):
    runs = warehouse.publish_all([sale(1, day=1), sale(8, day=3), sale(9, day=3)])
    assert warehouse.withdraw("shop", january(3)) == runs[2]
    assert client_rows(warehouse.folder, CURRENT) == [(1, 1)]
    query = """SELECT max(amount), is_live, is_withdrawn FROM run_history JOIN history.offers USING (run_id)
               GROUP BY run_id, is_live, is_withdrawn ORDER BY 1"""
    assert client_rows(warehouse.folder, query) == [(1, True, False), (8, False, False), (9, False, True)]
    assert client_rows(warehouse.folder, "SELECT run_id FROM withdrawals") == [(runs[2].run_id,)]
    for again in (warehouse.withdraw, warehouse.rollback, warehouse.run):
        with pytest.raises(InputError, match="that day was withdrawn"):
            again("shop", january(3))

    # The inputs are refused from their day on, even once that day has been mended.
    published = warehouse.publish_all([sale(9, 3), sale(2, 3), sale(9, 3), sale(9, 4), sale(9, 2)])
    assert [run and run.version for run in published] == [None, 3, None, None, 1]
    assert warehouse.publish(*sale(9, 5, "other"))
    warehouse.publish(*sale(9, day=4), force=True)
    assert warehouse.history("shop").needs(january(5), sale(9)[0].fingerprint)


def test_the_command_says_what_is_left(warehouse, capsys):
    warehouse.publish_all([sale(9, day=1), sale(9, day=2)])
    withdraw("shop", january(2), warehouse.folder)
    assert "Days that have the same inputs are still live: 2026-01-01." in capsys.readouterr().out
    withdraw("shop", january(1), warehouse.folder)
    assert "no current offers" in capsys.readouterr().out
    assert client_rows(warehouse.folder, CURRENT) == []
    with pytest.raises(InputError, match="every day of 'shop' was withdrawn"):
        warehouse.run("shop")
