"""One real Prefect server for all of these tests. Prefect is imported only once its home is set."""

import os
from importlib import import_module
from unittest import mock

import pytest

from tests.support.services import environment, free_port, listening, running, tool, wait_for


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """The environment of the server's clients."""
    home, port = tmp_path_factory.mktemp("prefect"), free_port()
    env = environment(home, PREFECT_API_URL=f"http://127.0.0.1:{port}/api")
    # Without the scheduler, only the runs that a test asks for exist, whatever the time of day.
    command = "prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui", "--no-scheduler"
    prompt = env | {"PREFECT_SERVER_CONCURRENCY_MAXIMUM_CONCURRENCY_SLOT_WAIT_SECONDS": "1"}
    with running(tool(command[0]), *command[1:], env=prompt, cwd=home) as process:
        wait_for(lambda: listening(port) or process.poll() is not None)
        assert process.poll() is None
        yield env


@pytest.fixture
def client(server):
    """Flows that the test calls run against the server, in a session as a command's do."""
    with mock.patch.dict(os.environ, server, clear=True):
        from prefect.client.orchestration import get_client
        from prefect.settings import PREFECT_API_URL, temporary_settings

        from flows.runtime.session import prefect_session

        with (
            temporary_settings({PREFECT_API_URL: server["PREFECT_API_URL"]}),
            prefect_session(),
            get_client(sync_client=True) as client,
        ):
            yield client


@pytest.fixture
def nightly(client):
    return import_module("flows.nightly").nightly


@pytest.fixture
def backfill(client):
    return import_module("flows.backfill").backfill


@pytest.fixture
def artifacts(client):
    """The text of each Markdown artifact of a flow run."""

    def read(run_id):
        found = client.read_artifacts()
        return [each.data for each in found if each.flow_run_id == run_id and each.type == "markdown"]

    return read
