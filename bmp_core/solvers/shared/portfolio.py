"""Runs several searches side by side. Each is a generator that yields after every moment of work."""

import heapq
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from bmp_core.base.deadline import Deadline
from bmp_core.solvers.shared.incumbent import Incumbent

_LAST_TURN_SECONDS = 0.5


def run_portfolio(incumbent: Incumbent, searches: Sequence[Iterator[None]], deadline: Deadline) -> None:
    """Until the board is done, each free thread resumes the search that has had the least time."""
    waiting = [(0.0, number) for number in range(len(searches))]
    lock, over = threading.Lock(), threading.Event()

    def work() -> None:
        while not (over.is_set() or incumbent.done or deadline.passed):
            with lock:
                if not waiting:
                    return
                used, number = heapq.heappop(waiting)
            started = time.monotonic()
            if next(searches[number], StopIteration) is None:
                with lock:
                    heapq.heappush(waiting, (used + time.monotonic() - started, number))

    pool = ThreadPoolExecutor(incumbent.settings.threads)
    busy = {pool.submit(work) for _ in range(min(incumbent.settings.threads, len(searches)))}
    try:
        while busy and not (incumbent.done or deadline.passed):
            ended, busy = wait(busy, 0.05, FIRST_EXCEPTION)
            for worker in ended:
                worker.result()
    finally:
        over.set()
        # A turn may be long, above all one that compiles a kernel. It can end after the solve has.
        pool.shutdown(wait=False)
    for worker in wait(busy, _LAST_TURN_SECONDS).done:
        worker.result()
