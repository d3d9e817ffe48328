"""A warehouse under a second path: really mounted there, in a namespace of the test's own."""

import shutil
import subprocess
import sys

import pytest

from bmp_core.warehouse.warehouse import Warehouse
from flows.cli.upkeep import audit
from tests.support.published import client_rows, rows, sale

PRICES = "SELECT DISTINCT amount FROM current_offers"
READ = """
import subprocess, sys
from bmp_core.warehouse.warehouse import Warehouse
host, alias, query = sys.argv[1:]
subprocess.run(["mount", "--bind", f"{host}/w", alias], check=True)
for hidden in (None, f"{host}/w", host):
    if hidden:
        subprocess.run(["mount", "-t", "tmpfs", "none", hidden], check=True)
    Warehouse(alias).run("shop")
    with Warehouse(alias).connect() as connection:
        print(connection.execute(query).fetchall())
"""


@pytest.fixture
def folder(tmp_path):
    Warehouse(tmp_path / "host" / "w").publish(*sale(1))
    return tmp_path / "host" / "w"


def test_a_read_under_a_second_mount_leaves_the_catalog_alone(folder, tmp_path):
    container = ["unshare", "--user", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*container, "true"], check=False).returncode:
        pytest.skip("this system gives a user no mount namespace")
    catalog, alias = (folder / "catalog.duckdb").read_bytes(), tmp_path / "alias"
    alias.mkdir()
    seen = subprocess.check_output(
        [*container, sys.executable, "-c", READ, folder.parent, alias, PRICES], text=True
    )
    assert seen.split() == ["[(1.0,)]"] * 3
    assert (folder / "catalog.duckdb").read_bytes() == catalog


def test_a_read_recovers_a_warehouse_that_has_moved_with_its_parent(folder, tmp_path):
    moved = folder.parent.rename(tmp_path / "elsewhere") / "w"
    assert rows(Warehouse(moved), PRICES) == client_rows(moved, PRICES) == [(1,)]


def test_a_move_that_cannot_be_told_from_a_mount_is_recovered_on_request(folder, tmp_path):
    moved = folder.parent.rename(tmp_path / "elsewhere") / "w"
    folder.parent.mkdir()  # as a container may have a folder of that name
    catalog = (moved / "catalog.duckdb").read_bytes()
    assert rows(Warehouse(moved), PRICES) == [(1,)]
    assert (moved / "catalog.duckdb").read_bytes() == catalog
    audit(rebuild=True, warehouse=moved)
    assert client_rows(moved, PRICES) == [(1,)]
