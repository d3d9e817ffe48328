"""The time that a solve has left."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


class OutOfTime(Exception):
    """The one signal of a step that could not finish. Whoever holds the best answer so far catches it."""


class Clock:
    """Monotonic seconds, less the time for which it was stopped. It stops while a kernel is compiled."""

    def __init__(self) -> None:
        self._lock, self._lost = threading.RLock(), 0.0

    def now(self) -> float:
        """While one thread has stopped the clock, the others wait here: they must not gain the time."""
        with self._lock:
            return time.monotonic() - self._lost

    @contextmanager
    def stopped(self) -> Iterator[None]:
        with self._lock:
            stopped_at = self.now()
            try:
                yield
            finally:
                self._lost = time.monotonic() - stopped_at


clock = Clock()


@dataclass(frozen=True)
class Deadline:
    at: float  # on the `clock`
    started: float = field(default_factory=clock.now)

    @classmethod
    def after(cls, seconds: float) -> "Deadline":
        return cls(clock.now() + seconds)

    @property
    def left(self) -> float:
        return max(0.0, self.at - clock.now())

    @property
    def passed(self) -> bool:
        return self.left == 0

    @property
    def overrun(self) -> float:
        return max(0.0, clock.now() - self.at)

    @property
    def elapsed(self) -> float:
        return clock.now() - self.started

    def share(self, share: float, at_most: float = float("inf")) -> "Deadline":
        """An earlier deadline, for a step that may use this share of the time left."""
        return Deadline(clock.now() + min(share * self.left, at_most), self.started)

    def check(self) -> None:
        if self.passed:
            raise OutOfTime
