"""Timestamps: the instant, and the day on which it counts."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmp_core.tables import read_table
from bmp_core.tables.cells import Cells
from bmp_core.tables.dates import read_timestamps

BERLIN = ZoneInfo("Europe/Berlin")
INSTANT = datetime(2026, 1, 31, 23, 30)  # in UTC; the first of February in Berlin
SPELLINGS = [
    *(
        "2026-01-31T23:30:00Z",
        "2026-01-31 23:30:00.000 UTC",
        "2026-01-31 18:30:00 -0500",
        "2026-02-01 05:00+05:30",
    ),
    *("2026-02-01 00:30:00 CET", "2026-02-01 00:30:00 +0100 CET", "2026-02-01T00:30+01:00[Europe/Paris]"),
    *("2026-02-01 08:30 Asia/Tokyo", "1/31/2026 3:30 PM PST", "Sat, 31 Jan 2026 23:30:00 GMT"),
    *("2026-02-01 00:30:00", "Feb 1, 2026 at 12:30 a.m.", "01.02.2026 00:30", "46054.0208333333"),
    *("1769902200", "1769902200.0", "1769902200000", "1769902200000000000"),
]


def column(folder, values, zone):
    pq.write_table(pa.table({"x": values, "y": [1] * len(values)}), folder / "t.parquet")
    return read_table("t.parquet", ("x", "y"), folder=folder, zone=zone)


@pytest.mark.parametrize(
    "values",
    [
        *([text] for text in SPELLINGS),
        [text for text in SPELLINGS if not text.startswith("01.02")],  # which would follow 1/31
        [1769902200, 1769902200000],
        pa.array([INSTANT], pa.timestamp("ns", "America/New_York")),
        pa.array([INSTANT + timedelta(hours=1)], pa.timestamp("ms")),
    ],
    ids=lambda values: str(values[0]),
)
def test_one_instant_in_many_forms(tmp_path, values):
    table = column(tmp_path, values, BERLIN)
    assert (set(table.times("x").tolist()), set(table.dates("x").tolist())) == ({INSTANT}, {date(2026, 2, 1)})


def test_with_no_campaign_a_day_is_the_one_written(tmp_path):
    assert column(tmp_path, ["2026-01-31 23:30-05:00"], None).dates("x").tolist() == [date(2026, 1, 31)]


def test_a_zone_with_several_meanings_must_be_the_campaign_s_own(tmp_path):
    text = ["2026-01-31 17:30:00 CST"]
    assert column(tmp_path, text, ZoneInfo("America/Chicago")).times("x").tolist() == [INSTANT]
    table = column(tmp_path, text, BERLIN)
    assert table.dates("x").tolist() == [None]
    assert "write an offset such as +01:00" in table.faults.found[0].cause


def test_a_blank_is_a_fault_unless_it_is_allowed(tmp_path):
    table = column(tmp_path, [INSTANT, None], BERLIN)
    assert (table.times("x", blank=True).tolist()[1], table.faults.found) == (None, [])
    table.times("x")
    assert [fault.cause for fault in table.faults.found] == ["x is empty"]


ZONES = st.sampled_from(["Europe/Berlin", "America/St_Johns", "Australia/Lord_Howe", "Asia/Kathmandu"]).map(
    ZoneInfo
)
CLOCK_CHANGES = st.sampled_from([(3, 8), (3, 28), (4, 4), (10, 3), (10, 24), (11, 1)])


@settings(max_examples=60)
@given(CLOCK_CHANGES, st.integers(0, 2 * 86_400), ZONES, ZONES)
def test_days_and_instants_agree_with_python_around_clock_changes(change, seconds, written_in, zone):
    instant = datetime(2026, *change, tzinfo=UTC) + timedelta(seconds=seconds)
    local = instant.astimezone(zone)
    for texts, right in (
        ([instant.astimezone(written_in).isoformat()], instant),
        ([f"{instant.astimezone(written_in):%d %b %Y %I:%M:%S %p %z}"], instant),
        ([f"{local:%Y-%m-%d %H:%M:%S}"], local.replace(fold=0).astimezone(UTC)),
    ):
        moments = read_timestamps(Cells.of(pa.array(texts)), None, zone)
        assert (moments.instants[0].item(), moments.days[0].item()) == (
            right.replace(tzinfo=None),
            local.date(),
        )
