"""The failures that a user is told about, each with its exit status."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


class BmpError(Exception):
    """A failure whose message is all that the user needs."""

    exit_status = 1


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input: where it is, and why."""

    place: str  # a file, a setting or an option
    cause: str
    row: int | None = None  # as an editor or a spreadsheet counts it

    def __str__(self) -> str:
        row = "" if self.row is None else f", row {self.row}"
        return f"{self.place}{row}: {self.cause}"


class InputError(BmpError):
    """Bad input, with every fault that was found."""

    exit_status = 2

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class InfeasibleError(BmpError):
    """It is proven that no valid offers exist."""

    exit_status = 3


class SolverError(BmpError):
    """The engine is missing or crashed, or the solve ended with no valid schedule."""


class VerificationError(BmpError):
    """The verifier rejected a schedule."""


@contextmanager
def out_of_memory() -> Iterator[None]:
    """Say what to shrink, in place of a traceback."""
    try:
        yield
    except MemoryError:
        raise BmpError(
            "Out of memory. The work grows with segments x states x actions: use fewer segments, a smaller "
            "journey (each product doubles a basket), fewer periods or stages, or a larger machine."
        ) from None
