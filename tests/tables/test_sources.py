"""Folders, partitions, archives and mapped columns, as a campaign reads them."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
from datetime import date
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pytest

from bmp_core.campaign.ingest import Ingester
from bmp_core.campaign.loading import load_campaign
from bmp_core.tables.sources import unpacking
from tests.support.campaigns import REWARDS, SETTINGS, faults_of, inputs_of, write_campaign
from tests.support.sources import (
    DAYS,
    PURCHASE_SETTINGS,
    dated_rewards,
    fingerprints,
    naming,
    purchase_log,
    put,
)


@pytest.fixture
def from_csv(tmp_path):
    return fingerprints(write_campaign(tmp_path / "plain", rewards=dated_rewards().to_csv(index=False)))


def by_pandas(frame, folder):
    frame.to_parquet(folder, partition_cols=["as_of"])


def by_duckdb(frame, folder, options="format parquet, partition_by (segment, as_of)"):
    duckdb.execute(f"copy frame to '{folder}' ({options})")


def by_duckdb_with_columns(frame, folder):
    by_duckdb(frame, folder, "format csv, compression gzip, partition_by as_of, write_partition_columns")


def by_spark(frame, folder, name="as_of={} 00%3A00%3A00".format):
    for day, rows in frame.groupby("as_of"):
        put(folder / name(day) / "part-00000-c000.csv", rows.drop(columns="as_of").to_csv(index=False))
        put(folder / name(day) / "part-00001-c000.csv", "")
        put(folder / name(day) / ".part-00000-c000.csv.crc", "crc")
        put(folder / name(day) / "_committed_123", "{}")
    put(folder / "_SUCCESS", "")


def by_spark_with_leftovers(frame, folder):
    by_spark(frame, folder)
    put(folder / "_temporary/0/as_of=2026-01-01/part-00002.csv", "half written")


def by_date(frame, folder):
    by_spark(frame, folder, "date={}".format)


def by_another_key(frame, folder):
    by_spark(frame, folder, lambda day: f"dt={day.replace('-', '')}")


def by_year_month_and_day(frame, folder):
    by_spark(frame, folder, lambda day: "year={}/month={}/day={}".format(*map(int, day.split("-"))))


def by_export_day_with_dates_inside(frame, folder):
    put(folder / "exported=2026-12-01/all.csv", frame.to_csv(index=False))


WRITERS = [
    by_pandas,
    by_duckdb,
    by_duckdb_with_columns,
    by_spark,
    by_date,
    by_another_key,
    by_year_month_and_day,
]


@pytest.mark.parametrize("write", [*WRITERS, by_spark_with_leftovers, by_export_day_with_dates_inside])
def test_partitions_give_what_one_file_gives(tmp_path, from_csv, write):
    write(dated_rewards(), tmp_path / "r")
    for path in ("r", "r/*", "r/**/*.*"):
        assert fingerprints(write_campaign(tmp_path, naming(f'"{path}"'))) == from_csv
    assert inputs_of(tmp_path, DAYS[1]).snapshot == date(2026, 2, 1)
    assert inputs_of(tmp_path, DAYS[1]).warnings == () or write is by_export_day_with_dates_inside
    assert faults_of(tmp_path, date(2025, 1, 1))[0].endswith(
        "2025-01-01 is before the first snapshot, of 2026-01-01"
    )


@pytest.mark.parametrize("write", WRITERS)
def test_a_day_opens_only_its_own_partition(tmp_path, from_csv, write):
    write(dated_rewards(), tmp_path / "r")
    for file in (tmp_path / "r").rglob("*.*"):
        if file.is_file() and not re.search("2026-?02-?01|month=2", str(file.relative_to(tmp_path))):
            file.write_bytes(b"PAR1 spoilt")
    write_campaign(tmp_path, naming('"r"'))
    assert inputs_of(tmp_path, DAYS[1]).fingerprint == from_csv[1]
    assert "cannot be read as Parquet" in faults_of(tmp_path, DAYS[2])[0]


@pytest.mark.parametrize("path", ["r", "r/as_of=*", "r/*/*.parquet", "r/**/*.parquet"])
def test_a_day_does_not_even_list_the_other_partitions(tmp_path, from_csv, monkeypatch, path):
    by_pandas(dated_rewards(), tmp_path / "r")
    write_campaign(tmp_path, naming(f'"{path}"'))
    scandir, listed = os.scandir, set()
    monkeypatch.setattr(os, "scandir", lambda folder: listed.add(Path(folder).name) or scandir(folder))
    assert inputs_of(tmp_path, DAYS[1]).fingerprint == from_csv[1]
    assert "r" in listed
    assert not listed & {"as_of=2026-01-01", "as_of=2026-03-01"}


def test_an_inner_as_of_outranks_the_day_of_the_export(tmp_path, from_csv):
    by_spark(dated_rewards(), tmp_path / "r", lambda day: f"dt={day.replace('2026', '2027')}/as_of={day}")
    assert fingerprints(write_campaign(tmp_path, naming('"r"'))) == from_csv


def test_a_log_in_partitions_counts_up_to_the_day_and_opens_no_later_one(tmp_path):
    days, frame = [date(2026, 1, 5), date(2026, 1, 7), date(2026, 1, 6)], purchase_log()
    plain = write_campaign(
        tmp_path / "plain", PURCHASE_SETTINGS.format('"p.csv"'), p=frame.to_csv(index=False)
    )
    frame.to_parquet(tmp_path / "p", partition_cols=["date"])
    next((tmp_path / "p/date=2026-01-08").iterdir()).write_bytes(b"PAR1 spoilt")
    write_campaign(tmp_path, PURCHASE_SETTINGS.format('"p"'))
    assert fingerprints(tmp_path, days) == fingerprints(plain, days)
    assert len(set(fingerprints(plain, days))) == 3


def test_a_western_evening_is_found_in_the_next_folder_of_utc(tmp_path):
    frame, days = purchase_log(), [date(2026, 1, 5), date(2026, 1, 6)]
    settings = 'timezone = "America/New_York"\n' + PURCHASE_SETTINGS
    plain = write_campaign(tmp_path / "plain", settings.format('"p.csv"'), p=frame.to_csv(index=False))
    frame["date"] = pd.to_datetime(frame["date"], utc=True) + pd.Timedelta(hours=26)
    for day, rows in frame.groupby(frame["date"].dt.date):
        put(tmp_path / f"p/date={day}/0.csv", rows.to_csv(index=False))
    assert fingerprints(write_campaign(tmp_path, settings.format('"p"')), days) == fingerprints(plain, days)


def test_a_partition_with_no_rows_leaves_the_one_before_in_force(tmp_path, from_csv):
    by_spark(dated_rewards(), tmp_path / "r", "as_of={}".format)
    put(tmp_path / "r/as_of=2026-02-05/part-0.csv", "segment,state,action,reward\n")
    inputs = inputs_of(write_campaign(tmp_path, naming('"r"')), DAYS[1])
    assert inputs.fingerprint == from_csv[1]
    assert inputs.warnings == ("r: the folder of 2026-02-05 has no rows, so that of 2026-02-01 holds.",)


@pytest.mark.parametrize(
    ("files", "fault"),
    [
        ({"as_of=latest/0.csv": REWARDS}, "as_of 'latest' is not a date"),
        ({"as_of=__HIVE_DEFAULT_PARTITION__/0.csv": REWARDS}, "as_of is empty"),
        ({"as_of=2026-01-01/0.csv": REWARDS, "loose.csv": REWARDS}, "r/loose.csv: the header lacks 'as_of'"),
        ({"as_of=2026-01-01/0.csv": dated_rewards().to_csv(index=False)}, "but as_of says 2026-02-01"),
        ({"0.csv": REWARDS, "_delta_log/0.json": "{}"}, "r: is a Delta table"),
        ({"_SUCCESS": ""}, "r: is a folder with no file of data"),
        ({"part-0.csv": ""}, "r: its files are empty"),
    ],
)
def test_a_folder_that_would_be_misread_is_refused(tmp_path, files, fault):
    for name, text in files.items():
        put(tmp_path / "r" / name, text)
    assert fault in faults_of(write_campaign(tmp_path, naming('"r"')))[0]


def test_a_folder_above_the_table_is_no_partition(tmp_path):
    folder = tmp_path / "as_of=2030-01-01" / "segment=x"
    put(folder / "r/0.csv", REWARDS)
    for source in ('"r"', "{sql = \"from 'r'\"}", "{sql = \"from read_csv('r/*.csv')\"}"):
        assert inputs_of(write_campaign(folder, naming(source))).segments.names == ("a", "b")


def test_dates_in_the_names_of_files_are_not_passed_over_in_silence(tmp_path):
    for day in ("2026-01-01", "2026-02-01"):
        put(tmp_path / f"r/{day}.csv", REWARDS)
    assert (
        "the dates in the files' names are not read"
        in inputs_of(write_campaign(tmp_path, naming('"r"'))).warnings[0]
    )


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped(**{"in/r": data, "__MACOSX/in/._r": "fork"}),
}


@pytest.mark.parametrize("kind", PACKERS)
def test_a_packed_file_is_read_whole_or_refused(tmp_path, from_csv, monkeypatch, kind):
    write_campaign(tmp_path, naming(f'"r.{kind}"'))
    for data in (dated_rewards().to_parquet(), dated_rewards().to_csv(index=False).encode("utf-16")):
        packed = put(tmp_path / f"r.{kind}", PACKERS[kind](data))
        assert fingerprints(tmp_path) == from_csv
    with monkeypatch.context() as patch:
        patch.setattr(unpacking, "UNPACKED_BYTES", len(data) - 1)
        assert f"unpacks to more than the limit of {len(data) - 1:,} bytes" in faults_of(tmp_path)[0]
    packed.write_bytes(packed.read_bytes()[:-12])
    assert faults_of(tmp_path)[0].startswith(f"r.{kind}: cannot be unpacked")


def test_an_archive_is_read_like_a_folder_or_by_one_member(tmp_path, from_csv):
    days = dated_rewards().groupby("as_of")
    members = {f"as_of={day}/0.csv": rows.drop(columns="as_of").to_csv(index=False) for day, rows in days}
    put(tmp_path / "r.zip", zipped(**members))
    assert fingerprints(write_campaign(tmp_path, naming('"r.zip"'))) == from_csv
    put(tmp_path / "r.zip", zipped(**{"r.csv": dated_rewards().to_csv(index=False), "other.csv": "x\n1\n"}))
    assert fingerprints(write_campaign(tmp_path, naming('"r.zip#r.csv"'))) == from_csv
    assert (
        "no file 'q.csv'; it has 'other.csv', 'r.csv'"
        in faults_of(write_campaign(tmp_path, naming('"r.zip#q.csv"')))[0]
    )


def test_a_tar_file_is_not_taken_for_text(tmp_path):
    write_campaign(tmp_path, naming('"r.tgz"'))
    with tarfile.open(tmp_path / "r.tgz", "w:gz") as archive:
        archive.add(tmp_path / "rewards.csv")
    assert "packed in a way that is not read" in faults_of(tmp_path)[0]


def test_the_line_that_a_refusal_shows_maps_the_columns(tmp_path):
    right = inputs_of(write_campaign(tmp_path)).fingerprint
    write_campaign(
        tmp_path, rewards=REWARDS.replace("segment,", "Cluster ID,").replace("reward", "Net Utility")
    )
    line = faults_of(tmp_path)[0].partition("write ")[2]
    assert (
        line
        == 'rewards = { path = "rewards.csv", columns = { segment = "Cluster ID", reward = "Net Utility" } }'
    )
    (tmp_path / "campaign.toml").write_text(SETTINGS.replace('rewards = "rewards.csv"', line))
    assert inputs_of(tmp_path).fingerprint == right


def test_a_mapped_column_outranks_one_with_its_name_and_may_swap_with_it(tmp_path):
    right = inputs_of(write_campaign(tmp_path)).fingerprint
    frame = pd.read_csv(io.StringIO(REWARDS)).rename(
        columns={"state": "action", "action": "state", "reward": "v"}
    )
    source = '{path = "rewards.csv", columns = {state = "action", action = "state", reward = "V"}}'
    inputs = inputs_of(
        write_campaign(tmp_path, naming(source), rewards=frame.assign(reward=0).to_csv(index=False)), None
    )
    assert (inputs.fingerprint, inputs.warnings) == (
        right,
        ("rewards.csv: the column 'reward' is not read.",),
    )


def test_a_partition_s_key_may_be_mapped(tmp_path, from_csv):
    by_duckdb(
        dated_rewards().rename(columns={"segment": "k", "as_of": "v"}),
        tmp_path / "r",
        "format csv, partition_by (k, v)",
    )
    assert (
        fingerprints(write_campaign(tmp_path, naming('{path = "r", columns = {segment = "k", as_of = "v"}}')))
        == from_csv
    )


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ('{path = "rewards.csv", columns = {as_of = "day"}}', "the header lacks 'day'"),
        (
            '{path = "rewards.csv", columns = {rewrad = "x"}}',
            "'rewrad' is not a column of this table; did you mean 'reward'?",
        ),
        ('{path = "rewards.csv", sql = "select 1"}', "customers.rewards: set one of path and sql, not both"),
        ('{path = "rewards.csv", database_env = "X"}', "database_env goes with sql"),
        ('{pth = "rewards.csv"}', "customers.rewards.pth: unknown key; did you mean 'path'?"),
        ('"ftp://127.0.0.1/r.csv"', "a URL is one of s3://"),
    ],
)
def test_a_faulty_section_is_explained_once(tmp_path, source, fault):
    assert [fault in each for each in faults_of(write_campaign(tmp_path, naming(source)))] == [True]


def test_a_day_on_data_with_no_dates_gets_a_warning(tmp_path):
    assert inputs_of(write_campaign(tmp_path), None).warnings == ()
    assert (
        "has no dates, so the day 2026-01-15 (--as-of)"
        in Ingester(load_campaign(tmp_path)).on(DAYS[0]).warnings[0]
    )


def test_an_unread_date_comes_with_the_line_that_reads_it(tmp_path):
    rewards = dated_rewards().head(6).rename(columns={"as_of": "Snapshot Date"}).to_csv(index=False)
    (warning,) = inputs_of(write_campaign(tmp_path, rewards=rewards), None).warnings
    assert warning.endswith('write rewards = { path = "rewards.csv", columns = { as_of = "Snapshot Date" } }')
