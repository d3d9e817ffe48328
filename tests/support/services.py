"""Servers and workers that a test starts on loopback, and always stops."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from flows import TELEMETRY_OFF


def tool(name):
    return str(Path(sys.executable).with_name(name))


def environment(home, **more):
    """Free of the developer's own Prefect server and warehouse."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "BMP_"))}
    return kept | TELEMETRY_OFF | {"PREFECT_HOME": str(home), **more}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return value


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


@contextmanager
def running(*command, **options):
    with psutil.Popen([str(word) for word in command], stdin=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
