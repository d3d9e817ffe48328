"""The commands as processes: their servers, their children, and how they end."""

import signal
import sqlite3
from contextlib import ExitStack, closing
from subprocess import PIPE

import pytest

from bmp_core.base.errors import BmpError
from tests.support.command import BMP
from tests.support.services import alive, environment, free_port, running, wait_for
from tests.support.shop import engine_that_hangs_once, live_costs, write_shop

pytestmark = pytest.mark.xdist_group("prefect")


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
