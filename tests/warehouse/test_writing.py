"""Kills, full disks, rival publishers and readers, each with real processes."""

import signal
import subprocess
import sys
import time

import duckdb
import pytest

from bmp_core.warehouse.layout import Layout
from bmp_core.warehouse.ledger import read_ledger
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.mishaps import CHANGES, DONE, FAILED, mishaps
from tests.support.problems import ROOT
from tests.support.published import client_rows, contents, january, rows, sale

# Each live run's cost, as three different files give it.
COSTS = """
    SELECT day(as_of), worst_case_cost, expected_cost, paid
    FROM runs
    FULL JOIN (SELECT run_id, expected_cost FROM outcomes) USING (run_id)
    FULL JOIN (SELECT run_id, sum(amount) AS paid FROM offers GROUP BY ALL) USING (run_id)
    ORDER BY 1
"""
BEFORE = [(1, 4, 4, 4)]
AFTER = {"publish": [(1, 6, 6, 6), (2, 6, 6, 6)], "rollback": [(1, 2, 2, 2)]}


def python(*arguments, **options):
    return subprocess.Popen([sys.executable, *map(str, arguments)], cwd=ROOT, text=True, **options)


def live_costs(folder):
    return [run.worst_case_cost for run in Warehouse(folder).history("shop").live.values()]


def assert_tidy(folder):
    ledger = read_ledger(Layout(folder))
    published = {ledger.layout.part(name, part) for name, parts in ledger.parts.items() for part in parts}
    assert set(folder.glob("tables/*/*")) == published
    assert len(list(folder.glob("ledger/*"))) == ledger.head
    assert not ledger.layout.staging.exists()


@pytest.fixture
def folder(tmp_path):
    Warehouse(tmp_path / "w").publish_all([sale(1), sale(2)])
    return tmp_path / "w"


@pytest.mark.parametrize("change", CHANGES)
def test_a_kill_at_any_step_leaves_one_whole_version_and_the_next_run_recovers(folder, change):
    published, seen = contents(folder, "*.parquet"), []
    for copy, status in mishaps("kill", change, folder):
        assert status == -signal.SIGKILL
        assert published.items() <= contents(copy, "*.parquet").items()
        seen.append(client_rows(copy, COSTS))
        assert seen[-1] in (BEFORE, AFTER[change])
        if change == "publish" or live_costs(copy) == [4]:
            CHANGES[change](Warehouse(copy))
            assert_tidy(copy)
        assert client_rows(copy, COSTS) == AFTER[change]
    assert len(seen) >= 4 and seen[0] == BEFORE and seen[-1] == AFTER[change]


def test_a_kill_in_the_first_publication_publishes_nothing(tmp_path):
    script = """
import os, sys
from bmp_core.warehouse import writing
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.published import sale
writing.stage_catalog = lambda *_: os.kill(os.getpid(), 9)
Warehouse(sys.argv[1]).publish(*sale(1))
"""
    assert python("-c", script, tmp_path).wait() == -signal.SIGKILL
    assert live_costs(tmp_path) == []
    Warehouse(tmp_path).publish(*sale(2))
    assert client_rows(tmp_path, COSTS) == BEFORE
    assert_tidy(tmp_path)


@pytest.mark.parametrize("mishap", ["full_disk", "small_disk"])
def test_a_full_disk_changes_nothing_or_else_the_run_is_live(folder, mishap):
    before, attempts = contents(folder, "*.parquet"), mishaps(mishap, "publish", folder)
    failed = [copy for copy, status in attempts if status == FAILED]
    assert len(failed) >= 4
    for copy in failed:
        assert contents(copy, "*.parquet") == before
        assert contents(copy, "*.json") == contents(folder, "*.json")
        assert_tidy(copy)
    assert all(live_costs(copy) == [6, 6] for copy, status in attempts if status == DONE)
    CHANGES["publish"](Warehouse(failed[-1]))
    assert client_rows(failed[-1], COSTS) == AFTER["publish"]


def test_racing_publishers_lose_nothing_while_a_reader_sees_only_whole_versions(folder):
    script = """
import sys
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.published import sale
warehouse, own = Warehouse(sys.argv[1]), int(sys.argv[2])
print(flush=True)
sys.stdin.read()
for turn in range(3):
    warehouse.publish_all([sale(own + turn, day=1), sale(50 + turn, day=2 + turn)])
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with python("-c", script, folder, 10, **pipes) as one, python("-c", script, folder, 20, **pipes) as two:
        for publisher in (one, two):
            publisher.stdout.readline()
        for publisher in (one, two):
            publisher.stdin.close()
        seen = []
        while one.poll() is None or two.poll() is None:
            seen += [client_rows(folder, COSTS), rows(Warehouse(folder), COSTS)]
            time.sleep(0.02)
    assert (one.returncode, two.returncode) == (0, 0)
    assert all(len({*costs}) == 1 for version in seen for _, *costs in version)
    assert list(map(len, seen)) == sorted(map(len, seen))
    history = client_rows(folder, "SELECT day(as_of), worst_case_cost / 2 FROM run_history ORDER BY ALL")
    assert history == [(1, price) for price in (1, 2, 10, 11, 12, 20, 21, 22)] + [(2, 50), (3, 51), (4, 52)]
    assert client_rows(folder, "SELECT count(DISTINCT version) FROM run_history") == [(8,)]


@pytest.mark.parametrize("read_only", [True, False])
def test_an_open_connection_blocks_nothing_and_keeps_its_version(folder, read_only):
    script = f"""
import sys, duckdb
connection = duckdb.connect(sys.argv[1], read_only={read_only})
if not {read_only}:
    connection.execute("CREATE VIEW mine AS SELECT 1")
for line in sys.stdin:
    print(connection.execute(line).fetchall(), flush=True)
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with python("-c", script, folder / "catalog.duckdb", **pipes) as analyst:

        def ask():
            print("SELECT DISTINCT amount FROM current_offers", file=analyst.stdin, flush=True)
            return analyst.stdout.readline().strip()

        assert ask() == "[(2.0,)]"
        CHANGES["publish"](Warehouse(folder))
        assert ask() == "[(2.0,)]"
        assert client_rows(folder, COSTS) == AFTER["publish"]
    assert client_rows(folder, COSTS) == AFTER["publish"]


def test_a_connection_in_the_same_process_neither_blocks_nor_misleads(folder):
    with duckdb.connect(folder / "catalog.duckdb", read_only=True) as analyst:
        warehouse = Warehouse(folder)
        warehouse.publish(*sale(3))
        assert warehouse.run("shop", january(1)).worst_case_cost == 6
        assert rows(warehouse, COSTS) == [(1, 6, 6, 6)]
        assert analyst.execute(COSTS).fetchall() == BEFORE
