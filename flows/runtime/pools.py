"""Where a backfill's days are solved: on local processes, or on a Dask cluster."""

import os
import queue
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit
from uuid import uuid4

from prefect.futures import PrefectWrappedFuture
from prefect.settings import get_current_settings
from prefect.task_runners import ThreadPoolTaskRunner

from bmp_core.base.errors import BmpError
from bmp_core.model.result import Result
from flows.deployment import installed_version
from tasks.stage import as_task
from tasks.worker import Job, Worker

if TYPE_CHECKING:
    from distributed import Client

Pending = PrefectWrappedFuture[Result, Any]

DEFAULT_MOST_WORKERS = 4  # each holds a whole problem in memory
PATIENCE_SECONDS = 60.0  # for a cluster with no workers
_KNOCKS = 10
_CANCEL_POLL_SECONDS = 0.5


@dataclass(frozen=True)
class Pool:
    size: int
    submit: Callable[[Job], Pending]
    check: Callable[[], None] = lambda: None  # raises if waiting any longer is hopeless


@contextmanager
def open_pool(solves: int, workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    if scheduler:
        with _dask_pool(scheduler) as pool:
            yield pool
    else:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        with _local_pool(min(solves, workers or min(cores, DEFAULT_MOST_WORKERS))) as pool:
            yield pool


@contextmanager
def _local_pool(size: int) -> Iterator[Pool]:
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()

    def solve_day(job: Job) -> Result:
        worker = idle.get()
        try:
            return worker.solve(job)
        finally:
            idle.put(worker)

    with ExitStack() as stack:
        runner = stack.enter_context(ThreadPoolTaskRunner[Any](max_workers=size))
        for _ in range(size):  # closed before the runner, whose threads would wait for their solves
            idle.put(stack.enter_context(closing(Worker())))
        yield Pool(size, _submitter(runner, solve_day))


@contextmanager
def _dask_pool(address: str) -> Iterator[Pool]:
    from prefect_dask.task_runners import DaskTaskRunner, PrefectDaskFuture

    with DaskTaskRunner(address=address) as runner:
        try:
            _knock(address)
            client = runner.client
        except (OSError, ValueError) as error:
            raise BmpError(f"Cannot reach the Dask scheduler at {address}: {error}") from None
        check = _watch(client, address)
        while not client.nthreads():
            check()
            time.sleep(0.5)
        _require_same_version(client)

        def submit_unrecorded(job: Job) -> Pending:
            return PrefectDaskFuture(uuid4(), client.submit(_solve_on_cluster, job, pure=False))

        workers = list(client.nthreads())
        recorded = can_reach(get_current_settings().api.url, workers)
        yield Pool(
            len(workers), _submitter(runner, _solve_on_cluster) if recorded else submit_unrecorded, check
        )


def _knock(address: str) -> None:
    """A Dask client that cannot connect waits for half a minute, and then hangs as the process ends."""
    from distributed.comm.addressing import get_address_host_port

    host_and_port = get_address_host_port(address)
    for _ in range(_KNOCKS - 1):  # the scheduler may be just starting
        with suppress(ConnectionRefusedError), socket.create_connection(host_and_port, timeout=10):
            return
        time.sleep(1)
    socket.create_connection(host_and_port, timeout=10).close()


def can_reach(server: str | None, workers: list[str]) -> bool:
    """A task must report to the Prefect server, and other machines cannot reach one on our loopback."""

    def on_loopback(address: str) -> bool:
        return urlsplit(address).hostname in ("127.0.0.1", "localhost", "::1")

    return server is not None and (not on_loopback(server) or all(map(on_loopback, workers)))


def _submitter(runner: Any, function: Callable[[Job], Result]) -> Callable[[Job], Pending]:
    task = as_task(function, name="solve-and-verify", task_run_name="solve-and-verify {job.inputs.as_of}")
    return lambda job: runner.submit(task, {"job": job})


_one_solve = threading.Lock()
_cluster_worker = cache(Worker)


def _solve_on_cluster(job: Job) -> Result:
    """In a process of its own, since Dask cannot stop a thread when the backfill is stopped."""
    from distributed import get_worker

    host, finished = get_worker(), threading.Event()
    task = host.state.tasks[host.get_current_task()]

    def stop_if_cancelled() -> None:
        while not finished.wait(_CANCEL_POLL_SECONDS):
            if task.state == "cancelled":
                _cluster_worker().stop()

    with _one_solve:  # on a worker with several threads, solves would eat each other's time limits
        if task.state == "cancelled":
            raise BmpError("The backfill was stopped.")
        watcher = threading.Thread(target=stop_if_cancelled, daemon=True)
        watcher.start()
        try:
            return _cluster_worker().solve(job)
        finally:
            finished.set()
            watcher.join()


def _watch(client: "Client", address: str) -> Callable[[], None]:
    """Dask gives a lost worker's days to another, but would wait for ever if none is left."""
    last_seen = time.monotonic()

    def check() -> None:
        nonlocal last_seen
        try:
            if client.nthreads():
                last_seen = time.monotonic()
        except (OSError, RuntimeError) as error:
            raise BmpError(f"Lost the Dask scheduler at {address}: {error}") from None
        if time.monotonic() - last_seen > PATIENCE_SECONDS:
            raise BmpError(f"The Dask cluster at {address} has had no worker for {PATIENCE_SECONDS:.0f} s.")

    return check


def _require_same_version(client: "Client") -> None:
    ours = installed_version()
    for worker, theirs in client.run(installed_version, on_error="return").items():
        if theirs != ours:
            raise BmpError(f"The Dask worker {worker} needs bmp {ours} installed, and answers: {theirs}")
