"""The time that a solve has left."""

import time
from dataclasses import dataclass, field


class OutOfTime(Exception):
    """The one signal of a step that could not finish. Whoever holds the best answer so far catches it."""


@dataclass(frozen=True)
class Deadline:
    at: float  # on the monotonic clock
    started: float = field(default_factory=time.monotonic)

    @classmethod
    def after(cls, seconds: float) -> "Deadline":
        return cls(time.monotonic() + seconds)

    @property
    def left(self) -> float:
        return max(0.0, self.at - time.monotonic())

    @property
    def passed(self) -> bool:
        return self.left == 0

    @property
    def overrun(self) -> float:
        return max(0.0, time.monotonic() - self.at)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def share(self, share: float, at_most: float = float("inf")) -> "Deadline":
        """An earlier deadline, for a step that may use this share of the time left."""
        return Deadline(time.monotonic() + min(share * self.left, at_most), self.started)

    def check(self) -> None:
        if self.passed:
            raise OutOfTime
