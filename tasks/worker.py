"""A process that solves days for a backfill, one at a time, and cannot outlive it.

Pickled jobs arrive on standard input, and answers leave on standard output. Unlike a pool of the standard
library, it ends when its parent is killed, and a crash costs only the day that it was solving.
"""

import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import replace
from typing import IO

from bmp_core.base.errors import BmpError, SolverError, out_of_memory
from bmp_core.model.inputs import Inputs
from bmp_core.model.result import Result
from bmp_core.model.settings import AnalysisSettings, SolverSettings
from bmp_core.pipeline import solve_inputs

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Job:
    """All that a worker needs: it reads no file. No dataclass, since Prefect would search one for futures."""

    def __init__(self, inputs: Inputs, solver: SolverSettings, analysis: AnalysisSettings) -> None:
        self.inputs = replace(inputs, members=None)  # no solve needs the list of customers
        self.solver, self.analysis = solver, analysis

    def solve(self) -> Result:
        with out_of_memory():
            return solve_inputs(self.inputs, self.solver, self.analysis)


class Worker:
    """The parent's handle. The process starts with the first job, and again after a crash."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._scratch = tempfile.TemporaryDirectory(prefix="bmp-worker-", ignore_cleanup_errors=True)
        self._closed = False
        self._changing = threading.Lock()

    def solve(self, job: Job) -> Result:
        process = self._running(job.solver.threads)
        assert process.stdin is not None and process.stdout is not None
        try:
            pickle.dump(job, process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            answer: Result | BmpError = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.stop()
            raise SolverError(f"The worker process died with exit status {process.returncode}.") from None
        if isinstance(answer, BmpError):
            raise answer
        return answer

    def close(self) -> None:
        """Also ends a solve that another thread is waiting for."""
        self._closed = True
        self.stop()
        self._scratch.cleanup()

    def _running(self, threads: int) -> subprocess.Popen[bytes]:
        with self._changing:
            if self._closed:
                raise SolverError("The backfill was stopped.")
            self._process = self._process or subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | dict.fromkeys(_THREAD_LIMITS, str(threads)) | {"TMPDIR": self._scratch.name},
                start_new_session=True,  # Ctrl-C is for the parent, which then stops it
            )
            return self._process

    def stop(self) -> None:
        """End the solve in hand. The next job starts a new process."""
        with self._changing:
            if self._process is not None:
                with suppress(OSError), self._process:
                    self._process.kill()
                self._process = None


def _serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a library prints must not spoil an answer
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(os.fdopen(os.dup(0), "rb"), jobs), daemon=True).start()
    while True:
        job = jobs.get()
        try:
            answer: Result | BmpError = job.solve()
        except BmpError as error:
            answer = error
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
        del job, answer


def _receive(requests: IO[bytes], jobs: "queue.SimpleQueue[Job]") -> None:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            jobs.put(pickle.load(requests))
    os._exit(0)  # the parent has gone


if __name__ == "__main__":
    _serve()
