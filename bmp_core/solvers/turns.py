"""Runs several searches side by side. Each is a generator that yields after every moment of work."""

import heapq
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from bmp_core.solvers.board import Board
from bmp_core.solvers.clock import Deadline


def take_turns(board: Board, searches: Sequence[Iterator[None]], deadline: Deadline) -> None:
    """Until the board is done, each free thread resumes the search that has had the least time."""
    waiting = [(0.0, number) for number in range(len(searches))]
    lock = threading.Lock()

    def work() -> None:
        try:
            while not (board.done or deadline.passed):
                with lock:
                    if not waiting:
                        return
                    used, number = heapq.heappop(waiting)
                started = time.monotonic()
                if next(searches[number], StopIteration) is None:
                    with lock:
                        heapq.heappush(waiting, (used + time.monotonic() - started, number))
        except BaseException:  # Ctrl-C too: the other threads must not work on until the deadline
            board.abandoned = True
            raise

    with ThreadPoolExecutor(board.settings.threads) as pool:
        others = [pool.submit(work) for _ in range(min(board.settings.threads, len(searches)) - 1)]
        work()
        for other in others:
            other.result()
