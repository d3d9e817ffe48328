"""A PostgreSQL server on loopback, in a scratch folder."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.services import free_port

PASSWORD = "password-that-no-message-may-show"


def _program(name):
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    return debian[-1] if debian else shutil.which(name) or pytest.skip("PostgreSQL is not installed")


@pytest.fixture(scope="session")
def postgres_uri():
    pytest.importorskip("psycopg", reason="the extra `postgres` is not installed")
    initdb, pg_ctl, port = _program("initdb"), _program("pg_ctl"), free_port()
    user = "nobody" if os.geteuid() == 0 else None  # the server does not run as root
    with tempfile.TemporaryDirectory() as scratch:

        def run(*command):
            subprocess.run(
                command, user=user, cwd=scratch, check=True, stdout=subprocess.DEVNULL, timeout=240
            )

        Path(scratch, "password").write_text(PASSWORD)
        if user:
            shutil.chown(scratch, user)
        run(
            initdb, "-D", "data", "-U", "shop", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "-N"
        )
        options = f"-h 127.0.0.1 -p {port} -k '' -F"
        run(pg_ctl, "start", "-D", "data", "-l", "log", "-t", "200", "-o", options)
        try:
            yield f"postgresql://shop:{PASSWORD}@127.0.0.1:{port}/postgres"
        finally:
            run(pg_ctl, "stop", "-D", "data", "-m", "immediate")


@pytest.fixture
def database(postgres_uri, monkeypatch):
    """A connection to an empty schema, whose URI is in SHOP_DATABASE."""
    import psycopg

    monkeypatch.setenv("SHOP_DATABASE", postgres_uri)
    with psycopg.connect(postgres_uri, autocommit=True) as connection:
        connection.execute("drop schema public cascade; create schema public")
        yield connection
