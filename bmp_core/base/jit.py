"""How kernels are compiled, and where the machine code is kept.

A kernel is compiled when it is first called. The solvers' clock stands still meanwhile, so a first solve has
as long to search as any later one.
"""

import hashlib
import inspect
import logging
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from bmp_core.base.deadline import clock

logger = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they do without reference counts, which would cost more than their work.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INSTALL_CACHE = Path(__file__).parents[1] / "__pycache__" / "kernels"
_configuring = threading.Lock()
_kernels: set[Callable[..., Any]] = set()
_subroutines: set[Callable[..., Any]] = set()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    _kernels.add(function)
    config, folder = cast(Any, numba.config), _cache_folder(_source_digest(function))
    with _configuring:  # Numba's setting is global, and each search imports its kernels on its own thread
        usual, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
        try:
            return cast(Function, numba.njit(cache=folder is not None, **_OPTIONS)(function))
        finally:
            config.CACHE_DIR = usual


def subroutine(function: Function, *, inline: bool = False) -> Function:
    """Compile a function that only kernels call. It needs no wrapper, which halves the time to compile it."""
    _subroutines.add(function)
    return numba.extending.register_jitable(no_cpython_wrapper=True, forceinline=inline, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A small subroutine of an inner loop, whose tuples of arrays cost more to pass than its work does."""
    return subroutine(function, inline=True)


def _source_digest(function: Callable[..., Any]) -> str:
    """Numba sees a change only in a kernel's own file, but compiles in others' subroutines and constants."""
    digest, waiting, seen = hashlib.sha256(repr(_OPTIONS).encode()), [function], {function.__module__}
    for function in waiting:
        with suppress(OSError):
            digest.update(Path(inspect.getfile(function)).read_bytes())
        for value in list(function.__globals__.values()):
            if isinstance(value, int | float):
                digest.update(repr(value).encode())
            elif (called := _compiled(value)) and called.__module__ not in seen:
                seen.add(called.__module__)
                waiting.append(called)
    return digest.hexdigest()[:16]


def _compiled(value: Any) -> Callable[..., Any] | None:
    """The Python function, if this is a kernel or a subroutine."""
    function = value.py_func if numba.extending.is_jitted(value) else value
    return function if inspect.isfunction(function) and function in _kernels | _subroutines else None


def _cache_folder(name: str) -> Path | None:
    """In the first place that this user can write to. A new one starts as a copy of the install's."""
    for place in _cache_places():
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            if not (place / name).exists() and (_INSTALL_CACHE / name).is_dir():
                with suppress(OSError), tempfile.TemporaryDirectory(dir=place) as staging:
                    copy = Path(staging, name)
                    for source in (_INSTALL_CACHE / name).glob("*/*.nb[ic]"):
                        (copy / source.parent.name).mkdir(parents=True, exist_ok=True)
                        shutil.copyfile(source, copy / source.parent.name / source.name)
                    copy.rename(place / name)
            (place / name).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=place / name).close()
            return place / name
    return None


def _cache_places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _INSTALL_CACHE
    with suppress(RuntimeError):  # a service account may have no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bmp" / "kernels"
    # A cache is code, so a folder that another user could have filled is not used.
    with suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir()) / f"bmp-kernels-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        if (found := private.lstat()).st_uid == os.getuid() and not found.st_mode & 0o022:
            yield private


class _WhileCompiling(event.Listener):
    """Stops the clock, and says once why the solve waits. Numba compiles on one thread at a time."""

    def __init__(self) -> None:
        self._told, self._stops = False, list[ExitStack]()  # a kernel may call another

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func in _kernels:
            self._stops.append(ExitStack())
            self._stops[-1].enter_context(clock.stopped())
            if not self._told:
                self._told = True
                logger.info(
                    "Compiling the solver's inner loops, outside the time limit. They are then cached."
                )

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"].py_func in _kernels:
            self._stops.pop().close()


event.register("numba:compile", _WhileCompiling())
