"""Every private part of Pyomo that is touched. A test fails when one changes, and the version is capped."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pyomo.common.tempfiles import TempfileManager


def run_commands_with(solver: Any, run: Callable[[Sequence[str]], str]) -> None:
    """Pyomo's own way of running an engine would leave it behind on a kill. `run` returns its log."""

    def execute(command: Any) -> list[Any]:
        log = run(command.cmd)
        solver._last_solve_time = 0.0
        return [0, log]

    solver._execute_command = execute


def assume_version(solver: Any, version: tuple[int, int, int, int]) -> None:
    """Or Pyomo would ask the binary, with no watchdog."""
    solver._version = version


@contextmanager
def removing_temporary_files() -> Iterator[None]:
    """A solve that is interrupted leaves its files on Pyomo's stack."""
    depth = len(TempfileManager._context_stack)
    try:
        yield
    finally:
        while len(TempfileManager._context_stack) > depth:
            TempfileManager.pop()
