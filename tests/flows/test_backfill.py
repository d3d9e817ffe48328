import gc
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest

from bmp_core.base.errors import BmpError
from bmp_core.model.result import Result
from bmp_core.warehouse.warehouse import Warehouse
from flows.runtime.backfill_plan import BackfillError
from tasks.worker import Worker
from tests.support.command import BMP
from tests.support.problems import shared_case
from tests.support.services import alive, environment, free_port, listening, running, tool, wait_for
from tests.support.shop import engine_that_hangs_once, january, live_costs, query, write_shop

pytestmark = pytest.mark.xdist_group("prefect")


@pytest.fixture
def solved(monkeypatch):
    """The jobs that were solved, in this process to save starting others."""
    jobs = []
    monkeypatch.setattr(Worker, "solve", lambda _, job: jobs.append(job) or job.solve())
    return jobs


def kill_owner(mark, candidates):
    """Once the engine hangs, kill the process for which it works."""
    wait_for(mark.exists)
    engine = psutil.Process(int(mark.read_text()))
    [owner] = [parent for parent in engine.parents() if parent.pid in {each.pid for each in candidates()}]
    owner.kill()
    return engine


def test_austin_has_its_three_costs_on_the_right_days(backfill, tmp_path):
    before = set(psutil.Process().children())
    backfill(shared_case("austin-clusters"), january(1), january(10), tmp_path, workers=2)
    assert sorted(live_costs(tmp_path).items()) == list(enumerate([40.26] * 4 + [46.62] * 3 + [44.52] * 3, 1))
    assert set(psutil.Process().children()) <= before


def test_equal_inputs_are_solved_once_and_a_repeat_does_only_what_changed(backfill, solved, tmp_path):
    shop, warehouse = write_shop(tmp_path / "shop", {1: 2, 3: 4, 5: 2}), tmp_path / "w"
    backfill(shop, january(1), january(6), warehouse, workers=2)
    assert live_costs(warehouse) == {1: 2, 2: 2, 3: 4, 4: 4, 5: 2, 6: 2}
    assert [job.solver.threads for job in solved] == [1, 1]

    backfill(shop, january(1), january(6), warehouse, workers=1)
    assert len(solved) == 2

    backfill(write_shop(shop, {1: 2, 3: 5, 5: 2}), january(1), january(6), warehouse)
    assert [(job.inputs.as_of.day, job.solver.threads) for job in solved[2:]] == [(3, 2)]
    Warehouse(warehouse).rollback("shop", january(4))
    assert "Days pinned by a rollback  1" in backfill(shop, january(1), january(6), warehouse)
    assert live_costs(warehouse) == {1: 2, 2: 2, 3: 5, 4: 4, 5: 2, 6: 2}
    assert query(warehouse, "select count(*) from run_history") == [(8,)]

    backfill(shop, january(4), january(4), warehouse, force=True)
    assert live_costs(warehouse)[4] == 5


def test_bad_days_are_listed_and_stop_no_others(backfill, artifacts, solved, tmp_path):
    shop = write_shop(tmp_path / "shop", {3: 2, 4: "lots", 5: 9, 7: 3}, offers="max = 8")
    state = backfill(shop, january(1), january(7), tmp_path / "w", return_state=True)

    assert live_costs(tmp_path / "w") == {3: 2, 7: 3}
    error = state.result(raise_on_failure=False)
    assert state.is_failed() and error.exit_status == 1
    assert [line for line in str(error).splitlines() if not line.startswith(" ")] == [
        "5 of 7 days failed:",
        "2026-01-01 to 2026-01-02",
        "2026-01-04",
        "2026-01-05 to 2026-01-06",
    ]
    [artifact] = artifacts(state.state_details.flow_run_id)
    assert all(why in artifact for why in ("before the first snapshot", "lots", "infeasible", error.summary))


def test_guards_see_the_days_in_order(backfill, solved, tmp_path):
    guards = "[guards]\nmax_cost_jump = 0.3\nmax_snapshot_age_days = 1"
    shop = write_shop(tmp_path / "shop", {1: 4, 2: 5, 3: 9, 4: 6, 7: 6}, guards)
    backfill(shop, january(1), january(1), tmp_path / "w")
    with pytest.raises(BackfillError) as caught:
        backfill(shop, january(2), january(7), tmp_path / "w")

    # The 4th is compared with the 2nd. The 7th repeats the 4th's rewards, but in a fresh snapshot.
    assert live_costs(tmp_path / "w") == {1: 4, 2: 5, 4: 6, 5: 6, 7: 6}
    assert "2026-01-03\n  Stopped by guards.max_cost_jump: the worst-case cost moves from 5 to 9" in str(
        caught.value
    )
    assert "2026-01-06\n  Stopped by guards.max_snapshot_age_days: the data of 2026-01-04" in str(
        caught.value
    )


def test_results_are_let_go_once_they_are_published(backfill, tmp_path, monkeypatch):
    held = []

    def count(_, job):
        if job.inputs.as_of == january(16):
            gc.collect()
            held.extend(each for each in gc.get_objects() if type(each) is Result and each not in before)
        return job.solve()

    before = [each for each in gc.get_objects() if type(each) is Result]
    monkeypatch.setattr(Worker, "solve", count)
    monkeypatch.setattr("flows.runtime.solving.SMALL_BYTES", 0)
    monkeypatch.setattr("flows.runtime.publishing.BATCH_SECONDS", 0)
    monkeypatch.setattr(Warehouse, "publish_all", lambda _, days, force, review: [None] * len(days))
    shop = write_shop(tmp_path / "shop", {day: day for day in range(1, 17)})
    backfill(shop, january(1), january(16), tmp_path / "w", workers=1)
    assert 0 < len(held) <= 5


def test_a_worker_that_dies_costs_one_day_and_leaves_no_engine(backfill, tmp_path):
    setting, mark = engine_that_hangs_once(tmp_path)
    shop = write_shop(tmp_path / "shop", {1: 2, 2: 3}, setting)
    with ThreadPoolExecutor() as threads:
        killed = threads.submit(kill_owner, mark, psutil.Process().children)
        with pytest.raises(BackfillError, match="2026-01-01\n  The worker process died with exit status -9"):
            backfill(shop, january(1), january(2), tmp_path / "w", workers=1)
    assert live_costs(tmp_path / "w") == {2: 3}
    wait_for(lambda: not alive([killed.result()]), 30)


def test_a_cluster_that_loses_a_worker_gives_the_tables_of_a_local_run(
    backfill, solved, tmp_path, monkeypatch
):
    setting, mark = engine_that_hangs_once(tmp_path)
    shop = write_shop(tmp_path / "shop", {1: 2, 3: 4, 4: 3, 6: 5}, setting)
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    options = {"env": environment(tmp_path / "home", TMPDIR=str(tmp_path)), "stderr": subprocess.DEVNULL}
    with ExitStack() as stack:
        from distributed import Client

        stack.enter_context(running(tool("dask"), "scheduler", "--port", port, *loopback, **options))
        wait_for(lambda: listening(port))
        with monkeypatch.context() as patch, pytest.raises(BmpError, match="has had no worker"):
            patch.setattr("flows.runtime.pools.PATIENCE_SECONDS", 0)
            backfill(shop, january(1), january(7), tmp_path / "cluster", scheduler=address)

        command = tool("dask"), "worker", address, "--nthreads", 1, "--no-nanny", *loopback
        workers = [stack.enter_context(running(*command, **options)) for _ in range(2)]
        with Client(address, set_as_default=False) as cluster:
            cluster.wait_for_workers(2, timeout=120)
        killed = stack.enter_context(ThreadPoolExecutor()).submit(kill_owner, mark, lambda: workers)
        backfill(shop, january(1), january(7), tmp_path / "cluster", scheduler=address)
        killed.result()
        monkeypatch.setattr(
            "flows.runtime.pools.can_reach", lambda *_: False
        )  # as for workers on other machines
        backfill(shop, january(3), january(4), tmp_path / "afar", scheduler=address)
        assert live_costs(tmp_path / "afar") == {3: 4, 4: 3}
        assert len(alive(workers)) == 1 and not solved

        (stopped := tmp_path / "stopped").mkdir()
        setting, mark = engine_that_hangs_once(stopped)
        words = f"backfill . --from 2026-01-01 --to 2026-01-01 --scheduler {address}".split()
        with running(BMP, *words, cwd=write_shop(stopped, {1: 2}, f"{setting}\ntime_limit = 600")) as command:
            engine = psutil.Process(int(wait_for(lambda: mark.exists() and mark.read_text())))
            command.terminate()
            wait_for(lambda: not alive([engine]), 60)
        assert len(alive(workers)) == 1

    backfill(shop, january(1), january(7), tmp_path / "local", workers=2)
    runs = "select * exclude (published_at, read_at, solve_seconds) from runs"
    for rows in (
        runs,
        *(f"from {view}" for view in ("offers", "outcomes", "current_offers", "offer_changes")),
    ):
        sql = f"select columns(*)::text from ({rows}) order by all"
        assert query(tmp_path / "cluster", sql) == query(tmp_path / "local", sql) != []


def test_only_workers_that_can_reach_the_server_report_to_it(client):
    from flows.runtime.pools import can_reach

    near, far = "tcp://127.0.0.1:1", "tcp://worker.example:1"
    assert can_reach("http://prefect.example/api", [near, far])
    assert can_reach("http://localhost:4200/api", [near])
    assert not can_reach("http://127.0.0.1:4200/api", [near, far])
    assert not can_reach(None, [near])


def test_a_scheduler_that_is_down_is_named(backfill, tmp_path, monkeypatch):
    monkeypatch.setattr("flows.runtime.pools._KNOCKS", 1)
    shop, address = write_shop(tmp_path / "shop", {1: 2}), f"127.0.0.1:{free_port()}"
    with pytest.raises(BmpError, match=f"Cannot reach the Dask scheduler at {address}"):
        backfill(shop, january(1), january(1), tmp_path / "w", scheduler=address)
