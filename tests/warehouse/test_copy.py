"""`bmp copy`, read back with no help from bmp."""

import hashlib
import json
import os
import shutil

import pandas as pd
import pyarrow.parquet as pq
import pytest
from pyarrow.fs import S3FileSystem

from bmp_core.base.errors import BmpError, InputError
from bmp_core.warehouse.copy import destinations
from bmp_core.warehouse.copy.contents import VIEWS
from bmp_core.warehouse.copy.copies import CopyError, copy_views, is_copied
from bmp_core.warehouse.warehouse import Warehouse
from flows.cli import upkeep
from tests.support.published import contents, january, probing, sale, with_members
from tests.support.stores import KEY_ID, SECRET, bucket, s3_endpoint  # noqa: F401


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    warehouse = Warehouse(tmp_path_factory.mktemp("copy"))
    latest = with_members(sale(3, day=2), "ann", "bob")
    warehouse.publish_all([sale(1, day=1), sale(2, day=2), latest, probing(1, "it's a/b=1")])
    return warehouse


@pytest.fixture
def warehouse(original, tmp_path):
    return Warehouse(shutil.copytree(original.folder, tmp_path / "w"))


@pytest.fixture
def lake(tmp_path):
    return tmp_path / "lake"


def assert_copied(warehouse, read):
    with warehouse.connect() as connection:
        live = "SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal"
        assert {*VIEWS, "run_history", "measurement_history"} == {
            *connection.sql(live).fetchnumpy()["view_name"]
        }
        for view in VIEWS:
            shown, copied = connection.sql(f"FROM {view}").to_arrow_table(), read(view)
            assert copied.column_names == shown.column_names
            assert sorted(copied.to_pylist(), key=str) == sorted(shown.to_pylist(), key=str)


def test_only_changes_are_written_and_the_manifest_describes_each_file(warehouse, lake):
    copy_views(warehouse, str(lake))
    (lake / "offers" / "_mine.txt").write_text("not bmp's")
    stamps = {path: path.stat().st_mtime_ns for path in lake.rglob("*.*")}
    assert copy_views(warehouse, str(lake)).written == 0
    assert {path: path.stat().st_mtime_ns for path in lake.rglob("*.*")} == stamps

    warehouse.publish(*sale(4, day=3))
    next(lake.glob("states/2026-01-01-*")).unlink()
    copy_views(warehouse, str(lake))

    changed = [path for path, stamp in stamps.items() if path.stat().st_mtime_ns != stamp]
    assert sorted(path.parent.name for path in changed) == ["current_offers", "lake", "states"]
    assert_copied(warehouse, lambda view: pq.read_table(lake / view))
    assert set(pd.read_parquet(lake / "current_offers").query("campaign == 'shop'").amount) == {4}
    listed = json.loads((lake / "manifest.json").read_text())["files"]
    found = {
        path.as_posix(): hashlib.sha256(data).hexdigest()
        for path, data in contents(lake, "*.parquet").items()
    }
    assert {path: about["sha256"] for path, about in listed.items()} == found


def test_a_failed_copy_is_finished_even_if_the_warehouse_has_gone_back(warehouse, lake, monkeypatch):
    copy_views(warehouse, str(lake))
    manifest, put = (lake / "manifest.json").read_bytes(), destinations._Folder.put
    warehouse.publish(*sale(5, day=2))

    def fail_at_the_end(folder, name, data):
        if name == "manifest.json":
            raise OSError(28, "No space left on device")
        put(folder, name, data)

    with monkeypatch.context() as patch, pytest.raises(BmpError, match="No space left"):
        patch.setattr(destinations._Folder, "put", fail_at_the_end)
        copy_views(warehouse, str(lake))
    assert (lake / "manifest.json").read_bytes() == manifest and (lake / "_pending.json").exists()

    upkeep.rollback("shop", january(2), warehouse.folder)
    assert_copied(warehouse, lambda view: pq.read_table(lake / view))
    assert is_copied(warehouse, str(lake))


def test_pyarrow_alone_reads_it_from_s3_where_it_follows_every_change(warehouse, bucket):  # noqa: F811
    upkeep.copy(f"{bucket.url}/lake/", warehouse=warehouse.folder)
    upkeep.forget(["ann"], warehouse=warehouse.folder)
    upkeep.withdraw("shop", january(1), warehouse.folder)

    endpoint = os.environ["AWS_ENDPOINT_URL"]
    s3 = S3FileSystem(access_key=KEY_ID, secret_key=SECRET, region="us-east-1", endpoint_override=endpoint)
    assert_copied(warehouse, lambda view: pq.read_table(f"{bucket.name}/lake/{view}", filesystem=s3))
    assert pq.read_table(f"{bucket.name}/lake/members", filesystem=s3)["customer"].to_pylist() == ["bob"]


def test_a_place_that_is_not_this_warehouses_copy_is_left_alone(warehouse, lake, tmp_path):
    copy_views(warehouse, str(lake))
    before, other = contents(lake), Warehouse(tmp_path / "other")
    other.publish(*sale(9))
    with pytest.raises(InputError, match="the copy of another warehouse"):
        copy_views(other, str(lake))
    with pytest.raises(InputError, match="among the warehouse's own files"):
        copy_views(other, str(other.folder / "tables"))
    duplicate = shutil.copytree(warehouse.folder, tmp_path / "trial")
    with pytest.raises(CopyError, match="it was made when the warehouse was at"):
        upkeep.withdraw("shop", january(2), duplicate)
    upkeep.copy(str(lake), stop=True, warehouse=duplicate)
    upkeep.prune(january(1), warehouse=duplicate)
    assert contents(lake) == before
