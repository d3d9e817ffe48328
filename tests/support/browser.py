"""Headless Chromium, for the tests of the report."""

import shutil
from contextlib import contextmanager

import pytest

OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        pytest.skip("Chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=executable, args=OFFLINE, timeout=300_000)
        yield browser
        browser.close()


# The labels of each picture that reach beyond it.
CUT_OFF = """() => [...document.querySelectorAll('svg text')].filter(text => {
    const own = text.getBoundingClientRect(), room = text.ownerSVGElement.getBoundingClientRect();
    return own.left < room.left - 1 || own.right > room.right + 1
        || own.top < room.top - 1 || own.bottom > room.bottom + 1;
}).map(text => text.textContent)"""
