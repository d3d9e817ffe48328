"""A limit on work. It is counted, not timed, so that a search ends the same way on any machine."""

from bmp_core.base.deadline import Deadline


class Exhausted(Exception):
    """The work or the time is used up."""


class Effort:
    def __init__(self, units: int, deadline: Deadline) -> None:
        self.left, self._deadline = units, deadline

    def spend(self) -> None:
        self.left -= 1
        if self.left < 0 or (self.left % 64 == 0 and self._deadline.passed):
            raise Exhausted
