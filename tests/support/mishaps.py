"""Changes to a warehouse that go wrong: `python -m tests.support.mishaps MISHAP CHANGE FOLDER`.

For each step of the change, FOLDER is copied and a child process makes the change
to the copy, meeting the mishap at that step. Prints each copy with its child's exit status.
"""

import errno
import itertools
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from bmp_core.warehouse.errors import WarehouseError
from bmp_core.warehouse.retention import forget, prune
from bmp_core.warehouse.tables import run_tables
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.problems import ROOT
from tests.support.published import january, sale

DONE, FAILED, UNTOUCHED = 0, 1, 2
CHANGES = {
    "publish": lambda warehouse: warehouse.publish_all([sale(3, day=1), sale(3, day=2)]),
    "rollback": lambda warehouse: warehouse.rollback("shop", january(1)),
}
UPKEEP = {
    "migrate": lambda warehouse: warehouse.withdraw("planner", warehouse.run("planner").as_of),
    "prune": lambda warehouse: prune(warehouse, january(2)),
    "forget": lambda warehouse: forget(warehouse, ["ann@example.com"]),
}
SIZE_LIMITS = (10, 1_000, 5_000, 100_000)  # bytes in one file: too few for a part, the ledger or the catalog


def mishaps(mishap, change, folder):
    """Each copy of the folder, with the exit status of the change to it."""
    command = [sys.executable, "-m", __name__, mishap, change, folder]
    lines = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
    return [(Path(copy), status) for copy, status in map(json.loads, lines)]


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def full_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def meet(mishap, step, folder):
    """Arrange the mishap, and return a function that tells whether it came."""
    if mishap == "small_disk":  # the system itself cuts the writes short, DuckDB's too
        if step < len(SIZE_LIMITS):
            resource.setrlimit(resource.RLIMIT_FSIZE, (SIZE_LIMITS[step],) * 2)
        return lambda: step < len(SIZE_LIMITS)
    steps = itertools.count()

    def audit(event, arguments):
        # Only these change what is outside the staging folder, whose removal is the last step.
        deletes = event == "os.remove" and str(arguments[0]).endswith(".parquet")
        touches = deletes or event in ("os.rename", "shutil.rmtree")
        if touches and str(arguments[0]).startswith(str(folder)) and next(steps) == step:
            {"kill": kill, "full_disk": full_disk}[mishap]()

    sys.addaudithook(audit)
    return lambda: next(steps) > step


def attempt(mishap, change, step, folder):
    came = meet(mishap, step, folder)
    try:
        (CHANGES | UPKEEP)[change](Warehouse(folder))
    except WarehouseError:
        return FAILED
    return DONE if came() else UNTOUCHED


def main(mishap, change, folder):
    list(run_tables(*sale(3)))  # once, with the imports that it brings, and not in every child
    for step in itertools.count():
        copy = Path(f"{folder}-{step}")
        shutil.copytree(folder, copy)
        if not (child := os.fork()):
            try:
                os._exit(attempt(mishap, change, step, copy))
            finally:
                os._exit(99)
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) == UNTOUCHED:
            return
        print(json.dumps([str(copy), status]), flush=True)
        assert status in (DONE, FAILED, -signal.SIGKILL)


if __name__ == "__main__":
    main(*sys.argv[1:])
