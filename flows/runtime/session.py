"""What a command needs around a flow: a Prefect server, quiet logs, and a clean end."""

import logging
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import httpx
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from bmp_core.base.errors import BmpError
from flows.runtime.server_loss import may_exit


@contextmanager
def prefect_session(*, owns_process: bool = False) -> Iterator[None]:
    """Run flows against the configured server, or else against a temporary one.

    A session that owns the process may end it, rather than wait for a server that has gone.
    """
    if owns_process:
        may_exit.set()
    with ExitStack() as stack:
        # Unwinding stops the children; the default action would not.
        previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        stack.callback(signal.signal, signal.SIGTERM, previous)
        if get_current_settings().api.url is None:
            url = stack.enter_context(_temporary_server())
            stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
        stack.enter_context(_quiet_console())
        stack.enter_context(_answering_server())
        stack.callback(_send_records)
        yield


@contextmanager
def _temporary_server() -> Iterator[str]:
    ephemeral = get_current_settings().server.ephemeral
    if "enabled" in ephemeral.model_fields_set and not ephemeral.enabled:
        raise BmpError(
            "No Prefect server is configured, and PREFECT_SERVER_EPHEMERAL_ENABLED=false forbids a temporary "
            "one. Set PREFECT_API_URL."
        )
    settings = get_current_settings().to_environment_variables(exclude_unset=True)
    bypassed = filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"])
    os.environ["no_proxy"] = ",".join(bypassed)  # a proxy could not reach our loopback
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile("w+"))
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "flows.runtime.temporary_server"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=os.environ | settings,
            start_new_session=True,  # out of reach of Ctrl-C, so that it can record the interruption
        )
        stack.callback(server.communicate)  # closes its input and waits, as `with` would not after Ctrl-C

        @stack.callback
        def stopping_it_is_no_loss() -> None:
            if server.poll() is None:
                may_exit.clear()

        import prefect.flow_engine  # noqa: F401  (slow, and so done while the server starts)

        assert server.stdout is not None
        if not (port := server.stdout.readline().strip()).isdigit():
            log.seek(0)
            cause = "\n".join(log.read().strip().splitlines()[-4:])
            home = get_current_settings().home
            raise BmpError(f"Prefect's temporary server did not start (PREFECT_HOME is {home}):\n{cause}")
        yield f"http://127.0.0.1:{int(port)}/api"


@contextmanager
def _quiet_console() -> Iterator[None]:
    """A run's logs still go to the server. Its failure reaches the terminal once, as the command's error."""
    import prefect.main  # noqa: F401  (sets up the handlers)

    def wanted(record: logging.LogRecord) -> bool:
        about_run = record.name in ("prefect.flow_runs", "prefect.task_runs")
        return (
            not about_run and record.levelno >= logging.WARNING and "Still processing" not in str(record.msg)
        )

    asked = "PREFECT_LOGGING_LEVEL" in os.environ
    handlers = [] if asked else logging.getLogger().handlers + logging.getLogger("prefect._internal").handlers
    for handler in handlers:
        handler.addFilter(wanted)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(wanted)


@contextmanager
def _answering_server() -> Iterator[None]:
    """Name a server that is down from the start, or fails on the way."""
    from prefect.client.orchestration import get_client

    try:
        with get_client(sync_client=True) as client:
            client.hello()
        yield
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise BmpError(
            f"Cannot use the Prefect server at {get_current_settings().api.url}: {error}\n"
            "PREFECT_API_URL or a Prefect profile names the server; without one, a temporary one is used."
        ) from None


def _send_records() -> None:
    """Prefect sends logs and task states in the background, and would go on after the server has gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=10)
    APILogWorker.drain_all(timeout=10)
