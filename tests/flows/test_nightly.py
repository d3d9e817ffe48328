import subprocess
import sys
from dataclasses import replace

import pytest

from bmp_core.base.errors import InfeasibleError, InputError, SolverError, VerificationError
from bmp_core.campaign.guards import GuardError
from bmp_core.model.schedule import Schedule
from bmp_core.solvers import dispatch
from bmp_core.warehouse.errors import WarehouseError
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.services import wait_for
from tests.support.shop import january, live_costs, query, write_shop

pytestmark = pytest.mark.xdist_group("prefect")

PLAIN_CLIENT = """
import duckdb, sys
catalog = duckdb.connect(sys.argv[1], read_only=True)
print(catalog.execute("select status, worst_case_cost from runs").fetchall())
print(catalog.execute("select action, amount from current_offers order by action").fetchall())
"""


def test_five_tasks_publish_what_a_plain_client_reads_elsewhere(nightly, client, artifacts, tmp_path):
    state = nightly(write_shop(tmp_path / "shop", {1: 2}), january(1), tmp_path / "w", return_state=True)

    command = [sys.executable, "-c", PLAIN_CLIENT, tmp_path / "w" / "catalog.duckdb"]
    seen = subprocess.check_output(command, cwd=tmp_path / "shop", text=True)
    assert seen.splitlines() == ["[('optimal', 2.0)]", "[('coffee', 2.0), ('tea', 2.0)]"]
    run_id = state.state_details.flow_run_id
    [artifact] = artifacts(run_id)
    assert state.result() in artifact and str(tmp_path / "w") in artifact

    def tasks():
        runs = [run for run in client.read_task_runs() if run.flow_run_id == run_id and run.end_time]
        return len(runs) == 5 and [run.name.split("-")[0] for run in sorted(runs, key=lambda r: r.end_time)]

    assert wait_for(tasks, 60) == ["ingest", "build", "solve", "verify", "publish"]


def test_only_new_inputs_or_force_publish_again(nightly, tmp_path):
    shop, warehouse = write_shop(tmp_path / "shop", {1: 2}), tmp_path / "w"
    nightly(shop, january(2), warehouse)
    assert "same inputs and settings: optimal, worst-case cost 2" in nightly(shop, january(2), warehouse)
    assert query(warehouse, "select count(*) from run_history") == [(1,)]

    write_shop(shop, {1: 3})
    nightly(shop, january(2), warehouse)
    assert live_costs(warehouse) == {2: 3}
    Warehouse(warehouse).rollback("shop", january(2))
    assert "pinned by a rollback" in nightly(shop, january(2), warehouse)
    assert live_costs(warehouse) == {2: 2}
    nightly(shop, january(2), warehouse, force=True)
    assert live_costs(warehouse) == {2: 3}
    assert "current_offers stays with the later day 2026-01-02" in nightly(shop, january(1), warehouse)


@pytest.mark.parametrize(
    ("change", "error", "reason"),
    [
        ({"more": "[guards]\nmax_cost_jump = 0.2"}, GuardError, "from 2 to 5 (+150.0%)"),
        ({"offers": "max = 3"}, InfeasibleError, "infeasible"),
        ({"more": "executable = 'no-such-engine'"}, SolverError, "no-such-engine"),
        ({"costs": {2: "lots"}}, InputError, "lots"),
    ],
)
def test_a_failed_night_says_why_and_leaves_yesterday_live(
    nightly, artifacts, tmp_path, change, error, reason
):
    shop, warehouse = write_shop(tmp_path / "shop", {1: 2}), tmp_path / "w"
    nightly(shop, january(1), warehouse)
    write_shop(shop, **{"costs": {1: 2, 2: 5}} | change)

    state = nightly(shop, january(2), warehouse, return_state=True)

    assert state.is_failed() and reason in state.message
    assert isinstance(state.result(raise_on_failure=False), error)
    [artifact] = artifacts(state.state_details.flow_run_id)
    assert reason in artifact
    assert query(warehouse, "select distinct day(as_of), amount from current_offers") == [(1, 2)]


def test_a_wrong_schedule_is_never_published(nightly, tmp_path, monkeypatch):
    solve = dispatch.solve

    def stingy(*arguments):
        solution = solve(*arguments)
        return replace(solution, schedule=Schedule(solution.schedule.amounts / 2))

    monkeypatch.setattr(dispatch, "solve", stingy)
    with pytest.raises(VerificationError):
        nightly(write_shop(tmp_path / "shop", {1: 2}), january(1), tmp_path / "w")
    assert not (tmp_path / "w").exists()


def test_a_disk_that_fails_once_is_tried_again(nightly, tmp_path, monkeypatch):
    def full(*_, **__):
        monkeypatch.undo()
        raise WarehouseError("No space left on device")

    monkeypatch.setattr(Warehouse, "publish_all", full)
    nightly(write_shop(tmp_path / "shop", {1: 2}), january(1), tmp_path / "w")
    assert live_costs(tmp_path / "w") == {1: 2}
