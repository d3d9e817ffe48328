"""Ctrl-C and SIGTERM, while an engine runs inside this process."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any


@contextmanager
def passing_on_interrupts() -> Iterator[None]:
    """Raise again whatever a signal's handler raised.

    Under HiGHS the handler runs inside a callback. Its exception stops the engine, which swallows it and
    reports an error of its own.
    """
    raised: list[BaseException] = []

    def remembering(handler: Callable[..., Any], *arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as interrupt:
            raised.append(interrupt)
            raise

    with ExitStack() as stack:
        on_main_thread = threading.current_thread() is threading.main_thread()
        for number in (signal.SIGINT, signal.SIGTERM):
            if on_main_thread and callable(own := signal.getsignal(number)):
                signal.signal(number, partial(remembering, own))
                stack.callback(signal.signal, number, own)
        try:
            yield
        finally:
            if raised:
                raise raised[0] from None
