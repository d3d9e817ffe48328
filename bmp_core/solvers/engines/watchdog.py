"""Runs an engine so that it cannot outlive its solve, even when this process is killed outright.

The engine's parent is this file, run as a script in a process group of its own. It holds a pipe from the
solve, and kills the whole group when the pipe closes or the engine ends. It imports nothing of ours, so
that it starts in milliseconds.
"""

import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress


def supervise(command: Sequence[str], give_up: Callable[[], bool]) -> tuple[int | None, str]:
    """The command's exit status and output. The status is None if it was stopped by `give_up`."""
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        guarded = [sys.executable, "-I", "-S", __file__, *command]
        child = subprocess.Popen(
            guarded, stdin=subprocess.PIPE, stdout=output, stderr=output, start_new_session=True
        )
        with child:  # leaving closes the pipe, and waits
            waiter = threading.Thread(target=child.wait, daemon=True)
            waiter.start()
            while waiter.is_alive() and not give_up():
                waiter.join(0.02)
            status = child.returncode
        if sys.platform != "win32":
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(child.pid, signal.SIGKILL)  # whatever the engine itself left behind
        output.seek(0)
        return status, output.read()


def _guard(command: Sequence[str]) -> None:
    try:
        engine = subprocess.Popen(command, stdin=subprocess.DEVNULL)
    except OSError as error:
        sys.exit(str(error))

    def kill_when_the_pipe_closes() -> None:
        os.read(0, 1)
        if sys.platform == "win32":
            engine.kill()
        else:
            os.killpg(0, signal.SIGKILL)

    threading.Thread(target=kill_when_the_pipe_closes, daemon=True).start()
    status = engine.wait()
    os._exit(status if status >= 0 else 128 - status)


if __name__ == "__main__":
    _guard(sys.argv[1:])
