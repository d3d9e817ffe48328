import shutil
import subprocess
from datetime import datetime

import pytest
import yaml

from bmp_core.campaign.loading import load_campaign
from flows import TELEMETRY_OFF
from flows.deployment import locate, write_prefect_yaml
from tests.support.problems import ROOT
from tests.support.services import tool
from tests.support.shop import query, write_shop


def test_the_projects_own_file_is_what_would_be_written(tmp_path):
    example = shutil.copytree(ROOT / "data" / "discount", tmp_path / "data" / "discount")
    written = write_prefect_yaml(tmp_path, load_campaign(example))
    assert written.read_text() == (ROOT / "prefect.yaml").read_text()


@pytest.mark.parametrize(
    ("name", "deployed"), [("007", "007"), ('a/b: "{{ $HOME }}" #', "a-b-HOME"), ("%", "campaign")]
)
def test_a_name_stays_text_that_prefect_accepts(tmp_path, name, deployed):
    campaign = load_campaign(write_shop(tmp_path, {1: 2})).model_copy(update={"name": name})
    deployments = yaml.safe_load(write_prefect_yaml(tmp_path, campaign).read_text())["deployments"]
    assert [each["name"] for each in deployments] == [deployed, deployed]
    assert all(
        each["work_pool"]["job_variables"]["env"].items() >= TELEMETRY_OFF.items() for each in deployments
    )


def test_deployments_use_the_warehouse_that_commands_would(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BMP_WAREHOUSE", "store")
    assert locate() == {"folder": str(tmp_path), "warehouse": str(tmp_path / "store")}


@pytest.mark.xdist_group("prefect")
def test_a_worker_runs_both_deployments(server, client, artifacts, tmp_path):
    from prefect.client.schemas.filters import LogFilter
    from prefect.states import Scheduled

    shop = write_shop(tmp_path / "my shop", {1: 2, 2: 3}, top='timezone = "America/New_York"')
    write_prefect_yaml(shop, load_campaign(shop))
    for name in ("flows", "tasks", "scipy"):
        (shop / f"{name}.py").write_text("raise SystemExit('a file of the user was imported')")

    def prefect(words, folder):
        subprocess.run([tool("prefect"), *words.split()], cwd=folder, env=server, check=True, timeout=280)

    worker = "worker start --pool bmp --type process --run-once --install-policy never"
    prefect(worker, tmp_path)  # creates the pool
    prefect("--no-prompt deploy --all", shop)
    nightly, backfill = (
        client.read_deployment_by_name(f"bmp-{flow}/shop") for flow in ("nightly", "backfill")
    )
    assert [each.schedule.timezone for each in nightly.schedules] == ["America/New_York"]

    # Long overdue, and at 23:30 on the 1st only because the clocks have gone back that morning.
    late = Scheduled(scheduled_time=datetime.fromisoformat("2020-11-02T04:30Z"))
    (shop / "rewards.csv").write_text((shop / "rewards.csv").read_text().replace("2026-01", "2020-10"))
    runs = [
        client.create_flow_run_from_deployment(nightly.id, state=late),
        client.create_flow_run_from_deployment(
            backfill.id, parameters={"first": "2020-10-01", "last": "2020-10-02", "workers": 1}
        ),
    ]
    prefect(worker, tmp_path)

    assert [client.read_flow_run(run.id).state_name for run in runs] == ["Completed", "Completed"]
    assert query(shop / "warehouse", "select as_of::text, worst_case_cost from runs order by 1") == [
        ("2020-10-01", 2),
        ("2020-10-02", 3),
        ("2020-11-01", 3),
    ]
    assert [len(artifacts(run.id)) for run in runs] == [1, 1]
    first, second = sorted(
        (min(task.start_time for task in tasks), max(task.end_time for task in tasks))
        for tasks in (
            [task for task in client.read_task_runs() if task.flow_run_id == run.id] for run in runs
        )
    )
    assert first[1] <= second[0]
    assert client.read_global_concurrency_limit_by_name("bmp-shop").limit == 1
    logs = client.read_logs(LogFilter(flow_run_id={"any_": [runs[1].id]}))
    assert "Published 2 of 2 days" in [log.message for log in logs]
