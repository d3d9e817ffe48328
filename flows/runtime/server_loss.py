"""Ends a process whose work is done, but whose Prefect server has gone.

Prefect retries each record, state and event on its own, and waits for all of them as Python exits, which
can take for ever. A program that calls the flows itself is never ended.
"""

import contextvars
import os
import sys
import threading
import time

from prefect.client.orchestration import get_client
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, get_current_settings, temporary_settings

PATIENCE_SECONDS = 15.0
_POLL_SECONDS = 2.0

may_exit = threading.Event()  # set where the process exists only for this run
if "PREFECT__FLOW_RUN_ID" in os.environ:
    may_exit.set()


def exit_if_server_is_lost(summary: str) -> None:
    """From now on. The summary is printed first, since the server will never show it."""
    if may_exit.is_set():
        threading.Thread(target=contextvars.copy_context().run, args=(_watch, summary), daemon=True).start()


def _watch(summary: str) -> None:
    last_answer = time.monotonic()
    with (
        temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}),
        get_client({"timeout": 2 * _POLL_SECONDS}, sync_client=True) as client,
    ):
        while time.monotonic() - last_answer < PATIENCE_SECONDS:
            time.sleep(_POLL_SECONDS)
            if not may_exit.is_set():
                return
            if client.api_healthcheck() is None:
                last_answer = time.monotonic()
    print(summary, flush=True)
    url = get_current_settings().api.url
    print(f"Lost the Prefect server at {url}, so it has no record of this end.", file=sys.stderr, flush=True)
    os._exit(1)
