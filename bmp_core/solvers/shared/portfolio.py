"""Runs several searches side by side. Each is a generator that yields after every moment of work."""

import heapq
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress

from bmp_core.base.deadline import Deadline, OutOfTime, clock
from bmp_core.solvers.shared.incumbent import Incumbent


def run_portfolio(incumbent: Incumbent, searches: Sequence[Iterator[None]], deadline: Deadline) -> None:
    """Until the incumbent is done, each free thread resumes the search that has had the least time.

    No thread outlives the call, so a search must keep its turns short. `OutOfTime` ends only that search.
    """
    waiting = [(0.0, number) for number in range(len(searches))]
    lock, over = threading.Lock(), threading.Event()

    def work() -> None:
        while not (over.is_set() or incumbent.done or deadline.passed):
            with lock:
                if not waiting:
                    return
                used, number = heapq.heappop(waiting)
            started = clock.now()
            with suppress(StopIteration, OutOfTime):
                next(searches[number])
                with lock:
                    heapq.heappush(waiting, (used + clock.now() - started, number))

    threads = min(incumbent.settings.threads, len(searches))
    if threads <= 1:
        return work()
    with ThreadPoolExecutor(threads) as pool:
        try:
            for worker in as_completed([pool.submit(work) for _ in range(threads)]):
                worker.result()
        finally:
            over.set()
