"""Where compiled kernels are kept, and what compiling them does to the clock."""

import importlib
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from bmp_core.base import jit
from bmp_core.base.deadline import Deadline
from tests.support.problems import ROOT

KERNEL = """
from bmp_core.base.jit import kernel
from helper import factor

@kernel
def scaled(x):
    return factor() * x
"""
HELPER = """
from bmp_core.base.jit import subroutine

@subroutine
def factor():
    return {}
"""


def write_kernels(folder, factor=2):
    (folder / "scaling.py").write_text(KERNEL)
    (folder / "helper.py").write_text(HELPER.format(factor))
    (folder / "closed").write_text("Not even root can make a folder in a file.")


def run(folder, install, **environment):
    """The kernel's answer, and how often it was compiled."""
    code = (
        f"import pathlib, bmp_core.base.jit as jit; jit._INSTALL_CACHE = pathlib.Path({str(install)!r});"
        "from scaling import scaled; print(scaled(1), len(scaled.stats.cache_misses))"
    )
    closed = str(folder / "closed")
    usual = {
        "PYTHONPATH": str(ROOT),
        "HOME": closed,
        "XDG_CACHE_HOME": "",
        "NUMBA_CACHE_DIR": "",
        "TMPDIR": str(folder),
    }
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=folder,
        env=os.environ | usual | environment,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    return tuple(map(int, done.stdout.split()))


def test_a_user_with_no_home_who_cannot_write_to_the_install_compiles_once(tmp_path):
    write_kernels(tmp_path)
    assert [run(tmp_path, tmp_path / "closed/kernels") for _ in range(2)] == [(2, 1), (2, 0)]


def test_a_new_cache_starts_from_the_installs_and_follows_a_change_to_a_subroutine(tmp_path):
    write_kernels(tmp_path)
    assert run(tmp_path, tmp_path / "install") == (2, 1)
    assert run(tmp_path, tmp_path / "install", NUMBA_CACHE_DIR=str(tmp_path / "own")) == (2, 0)
    write_kernels(tmp_path, factor=3)
    assert run(tmp_path, tmp_path / "install") == (3, 1)


def test_a_temporary_folder_that_others_can_write_to_is_no_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    private = tmp_path / f"bmp-kernels-{os.getuid()}"
    assert private in jit._cache_places()
    private.chmod(0o777)
    assert private not in jit._cache_places()


def test_no_thread_loses_or_gains_time_while_a_kernel_is_compiled(tmp_path, monkeypatch):
    write_kernels(tmp_path)
    seen = []

    class SlowCompiler(jit.event.Listener):
        def on_start(self, started):
            if not seen:
                other.start()
                time.sleep(0.5)
                seen.append(other.is_alive())

        def on_end(self, ended):
            pass

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    scaled, deadline = importlib.import_module("scaling").scaled, Deadline.after(1000)
    other, started = threading.Thread(target=deadline.check), time.monotonic()
    with jit.event.install_listener("numba:compile", SlowCompiler()):
        assert scaled(1) == 2
    other.join()
    assert seen == [True], "another thread went on while the clock stood still"
    assert deadline.elapsed < time.monotonic() - started - 0.1


def test_kernels_that_are_imported_on_two_threads_keep_their_own_folders(tmp_path, monkeypatch):
    def slow_njit(**options):
        time.sleep(0.1)
        return lambda function: jit.numba.config.CACHE_DIR

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit.numba, "njit", slow_njit)
    monkeypatch.setattr(jit, "_kernels", set())
    monkeypatch.setattr(jit, "_source_digest", lambda function: function.__name__)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(jit.kernel, [run, write_kernels])) == [
            str(tmp_path / "run"),
            str(tmp_path / "write_kernels"),
        ]
