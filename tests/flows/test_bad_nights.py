"""Wrong offers do not go live in silence, and can be taken back."""

import json
from datetime import date

import pyarrow.parquet as pq
import pytest

from bmp_core.campaign.guards import GuardError
from bmp_core.solvers import dispatch
from bmp_core.warehouse.audit import audit
from bmp_core.warehouse.copy.copies import CopyError
from bmp_core.warehouse.warehouse import Warehouse
from flows.cli.upkeep import withdraw
from flows.runtime.outlet import Outlet
from flows.runtime.source import opened
from tests.support.shop import january, live_costs, query, write_shop

pytestmark = pytest.mark.xdist_group("prefect")


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "w"


@pytest.fixture
def during_the_solve(monkeypatch):
    solve = dispatch.solve

    def arrange(rival):
        def slowly(*arguments):
            monkeypatch.setattr(dispatch, "solve", solve)
            rival()
            return solve(*arguments)

        monkeypatch.setattr(dispatch, "solve", slowly)

    return arrange


def is_done(shop, day, folder):
    with opened(shop) as source:
        return Outlet(source, folder).is_done(day)


def test_withdrawn_inputs_stay_out_until_they_are_forced(nightly, backfill, tmp_path, folder, capsys):
    shop = write_shop(tmp_path / "shop", {1: 2, 2: 9})
    for day in (1, 2):
        nightly(shop, january(day), folder)
    withdraw("shop", january(2), folder)
    assert "The current offers are those of 2026-01-01" in capsys.readouterr().out

    assert "these inputs were withdrawn on 2026-01-02" in nightly(shop, january(3), folder)
    assert "Days whose inputs were withdrawn  2" in backfill(shop, january(1), january(3), folder)
    assert live_costs(folder) == {1: 2}
    nightly(shop, january(3), folder, force=True)
    assert not is_done(shop, january(4), folder) and is_done(shop, january(2), folder)
    assert live_costs(folder) == {1: 2, 3: 9}


def test_a_day_in_the_future_is_named_by_every_later_run(nightly, backfill, tmp_path, folder):
    shop, slip = write_shop(tmp_path / "shop", {1: 2}), date(2162, 12, 21)
    nightly(shop, slip, folder)
    advice = "bmp withdraw shop --as-of 2162-12-21"
    assert nightly(shop, january(1), folder).count(advice) == 1
    assert advice in nightly(shop, january(1), folder)
    assert advice in backfill(shop, january(1), january(1), folder)
    assert advice in query(folder, "select warnings[1] from runs where as_of = '2026-01-01'")[0][0]

    withdraw("shop", slip, folder)
    assert "Warning" not in nightly(shop, january(2), folder)
    assert query(folder, "select distinct as_of from current_offers") == [(january(2),)]


def test_a_slow_run_does_not_replace_its_correction(nightly, tmp_path, folder, during_the_solve):
    bad, mended = write_shop(tmp_path / "bad", {1: 9}), write_shop(tmp_path / "mended", {1: 2})
    during_the_solve(lambda: nightly(mended, january(1), folder))
    assert "read its inputs later than this one did" in nightly(bad, january(1), folder, force=True)
    assert query(folder, "select worst_case_cost from run_history") == [(2,)]


@pytest.mark.parametrize(("slow", "quick"), [(2, 3), (3, 2)])
def test_two_late_nights_are_judged_by_each_other(nightly, tmp_path, folder, during_the_solve, slow, quick):
    costs, guard = {1: 10, 2: 8.2, 3: 12.2}, "[guards]\nmax_cost_jump = 0.25"
    shop, twin = (write_shop(tmp_path / name, costs, guard) for name in ("shop", "twin"))
    nightly(shop, january(1), folder)
    during_the_solve(lambda: nightly(twin, january(quick), folder))
    with pytest.raises(GuardError, match=r"from 8.2 to 12.2 \(\+48.8%\)"):
        nightly(shop, january(slow), folder)
    assert live_costs(folder) == {1: 10, quick: costs[quick]}


def test_a_lost_segment_and_inputs_that_were_rolled_back_are_warned_of(nightly, tmp_path, folder):
    shop = write_shop(tmp_path / "shop", {1: 2})
    nightly(shop, january(1), folder)
    rewards = shop / "rewards.csv"
    rewards.write_text("".join(rewards.read_text().splitlines(keepends=True)[:4]))
    nightly(shop, january(1), folder)
    Warehouse(folder).rollback("shop", january(1))

    summary = nightly(shop, january(2), folder)

    [(warnings,)] = query(folder, "select warnings from runs where day(as_of) = 2")
    assert [warning[:51] for warning in warnings] == [
        "The segments differ from those of 2026-01-01: missi",
        "These are the inputs that were rolled back on 2026-",
    ]
    assert all(f"Warning: {warning}" in summary for warning in warnings)


def test_the_next_run_repairs_a_file_and_finishes_a_copy(nightly, tmp_path, folder):
    shop = write_shop(tmp_path / "shop", {1: 2}, "[warehouse]\ncopy_to = 'lake'")
    (shop / "lake").mkdir()
    (shop / "lake" / "runs").touch()
    with pytest.raises(CopyError, match=r"Published as run .*\nBut the copy failed"):
        nightly(shop, january(1), folder)
    (shop / "lake" / "runs").unlink()
    assert not is_done(shop, january(1), folder) and not (shop / "lake" / "manifest.json").exists()
    assert "Copied to" in nightly(shop, january(1), folder)
    assert pq.read_table(shop / "lake" / "runs")["worst_case_cost"].to_pylist() == [2]
    assert json.loads((shop / "lake" / "manifest.json").read_text())["commit"] == 1

    assert is_done(shop, january(1), folder)
    next(folder.glob("tables/offers/*")).write_bytes(b"")
    assert "Its damaged files are repaired" in nightly(shop, january(1), folder)
    assert not audit(Warehouse(folder)).damage


def test_a_backfill_and_a_night_keep_offers_that_new_ones_hardly_beat(nightly, backfill, tmp_path, folder):
    shop = write_shop(tmp_path / "shop", {1: 4, 2: 3.75, 3: 2, 4: 1.75}, offers="min_gain = 0.5")
    backfill(shop, january(1), january(3), folder, workers=1)
    nightly(shop, january(4), folder)
    assert live_costs(folder) == {1: 4, 2: 4, 3: 2, 4: 2}
