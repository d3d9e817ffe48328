"""The commands as processes: their servers, their children, and how they end."""

import signal
import sqlite3
from contextlib import ExitStack, closing
from subprocess import PIPE

import pytest

from bmp_core.base.errors import BmpError
from tests.support.command import BMP, bmp
from tests.support.services import alive, environment, free_port, running, wait_for
from tests.support.shop import engine_that_hangs_once, live_costs, write_shop

# Only these need the one shared server; the others start their own, and can run beside them.
shares_server = pytest.mark.xdist_group("prefect")


def interrupt(process, mark, number):
    """Signal a command in the middle of a solve, and see all of its children go."""
    wait_for(lambda: mark.exists() or process.poll() is not None)
    assert mark.exists(), process.stderr.read()
    children = process.children(recursive=True)
    assert int(mark.read_text()) in [child.pid for child in children]
    process.send_signal(number)
    process.wait(60)
    wait_for(lambda: not alive(children), 30)


def test_runs_share_a_new_prefect_home_and_a_killed_one_leaves_no_server(tmp_path):
    setting, mark = engine_that_hangs_once(tmp_path)
    shops = write_shop(tmp_path / "a", {1: 2}), write_shop(tmp_path / "b", {1: 3}, setting)
    options = {"env": environment(tmp_path / "home"), "cwd": tmp_path, "stdout": PIPE, "stderr": PIPE}
    with ExitStack() as stack:
        whole, killed = (
            stack.enter_context(running(BMP, "run", shop, "--as-of", "2026-01-01", text=True, **options))
            for shop in shops
        )
        interrupt(killed, mark, signal.SIGKILL)
        output, progress = whole.communicate(timeout=280)

    assert whole.returncode == 0, progress
    assert output.startswith("shop, 2026-01-01: optimal") and str(tmp_path / "warehouse") in output
    assert [line for line in progress.splitlines() if "bound" not in line] == []
    assert live_costs(tmp_path / "warehouse") == {1: 2}
    with closing(sqlite3.connect(tmp_path / "home" / "prefect.db")) as records:
        assert records.execute("select count(*) from artifact").fetchall() == [(1,)]


@shares_server
@pytest.mark.parametrize(
    ("words", "number"),
    [("run", signal.SIGTERM), ("backfill --from 2026-01-01 --to 2026-01-01", signal.SIGINT)],
)
def test_a_stopped_command_is_recorded_and_leaves_no_child(server, client, tmp_path, words, number):
    setting, mark = engine_that_hangs_once(tmp_path)
    shop = write_shop(tmp_path / "shop", {1: 2}, setting)
    with running(BMP, *words.split(), shop, env=server, cwd=tmp_path, stderr=PIPE, text=True) as process:
        interrupt(process, mark, number)
        assert process.returncode == 128 + number
        assert "Traceback" not in process.stderr.read()
    [run] = [run for run in client.read_flow_runs() if str(shop) in str(run.parameters["campaign"])]
    assert run.state_name == "Crashed"
    assert not (tmp_path / "warehouse").exists()


@shares_server
def test_a_server_that_is_down_is_named(client):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from flows.runtime.session import prefect_session

    url = f"http://127.0.0.1:{free_port()}/api"
    with (
        temporary_settings({PREFECT_API_URL: url}),
        pytest.raises(BmpError, match=f"Cannot use the Prefect server at {url}"),
        prefect_session(),
    ):
        pytest.fail("no flow should be started")


def test_a_run_whose_server_is_killed_publishes_says_so_and_ends(tmp_path):
    setting, mark = engine_that_hangs_once(tmp_path)
    shop = write_shop(tmp_path / "shop", {1: 2}, f"{setting}\ntime_limit = 5")
    options = {"env": environment(tmp_path / "home"), "cwd": tmp_path, "stdout": PIPE, "stderr": PIPE}
    with running(BMP, "run", shop, "--as-of", "2026-01-01", text=True, **options) as process:
        wait_for(lambda: mark.exists() or process.poll() is not None)
        [server] = [child for child in process.children() if "temporary_server" in child.cmdline()[-1]]
        server.kill()
        output, errors = process.communicate(timeout=200)

    assert process.returncode == 1
    assert "Published as run" in output and "Lost the Prefect server" in errors
    assert "Traceback" not in errors
    assert list(live_costs(tmp_path / "warehouse")) == [1]


def test_a_temporary_server_can_be_forbidden(tmp_path):
    env = environment(tmp_path / "home", PREFECT_SERVER_EPHEMERAL_ENABLED="false")
    ended = bmp("run", write_shop(tmp_path / "shop", {1: 2}), env=env, cwd=tmp_path)
    assert ended.returncode == 1 and "forbids a temporary one" in ended.stderr
    assert not (tmp_path / "warehouse").exists()


@shares_server
def test_each_campaign_has_an_artifact_key_of_its_own(nightly, client, tmp_path):
    keys = []
    for number, name in enumerate(("tea-time", "Tea time", "茶")):
        file = write_shop(tmp_path / str(number), {1: "lots"}) / "campaign.toml"
        file.write_text(file.read_text().replace('"shop"', f'"{name}"'), encoding="utf-8")
        run = nightly(file, warehouse=tmp_path / "w", return_state=True).state_details.flow_run_id
        keys += [each.key for each in client.read_artifacts() if each.flow_run_id == run and each.key]
    assert keys[0] == "bmp-nightly-summary-tea-time" and len(set(keys)) == 3
