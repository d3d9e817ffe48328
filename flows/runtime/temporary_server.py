"""Prefect's temporary server, as a child process that cannot outlive its parent.

Prefect's own launcher leaves the server running when the parent is killed, and lets several migrate one
database at once. This one runs the same application, prints its port when it is ready, and stops when its
standard input closes, which happens however the parent ends.
"""

import gc
import os
import socket
import sys
import threading
import time

import uvicorn
from filelock import FileLock

_SETTLE_SECONDS = 5.0
_TICK_SECONDS = 0.25
_migrating = threading.Lock()


class _Server(uvicorn.Server):
    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        from prefect.settings import get_current_settings

        with FileLock(get_current_settings().home / "bmp-start.lock"), _migrating:
            await super().startup(sockets)
        if self.started and sockets:
            print(sockets[0].getsockname()[1], flush=True)


def serve() -> None:
    gc.disable()  # loading the application makes millions of objects, and next to no garbage
    ready = threading.Event()
    threading.Thread(target=_stop_with_parent, args=(ready,), daemon=True).start()

    from prefect.server.api.server import create_app

    config = uvicorn.Config(create_app(ephemeral=True, final=True), log_level="error", lifespan="on")
    gc.freeze()
    gc.enable()
    ready.set()
    _Server(config).run([socket.create_server(("127.0.0.1", 0))])


def _stop_with_parent(ready: threading.Event) -> None:
    """The application's own shutdown drops queued task states and can hang, so let it go idle instead."""
    os.read(sys.stdin.fileno(), 1)
    with _migrating:  # half a migration would spoil the database for every later run
        for _ in range(int(_SETTLE_SECONDS / _TICK_SECONDS) if ready.is_set() else 0):
            worked = time.process_time()
            time.sleep(_TICK_SECONDS)
            if time.process_time() - worked < _TICK_SECONDS / 20:
                break
        os._exit(0)


if __name__ == "__main__":
    serve()
