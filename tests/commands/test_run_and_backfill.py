"""What is refused before Prefect starts. The flows themselves are tested in tests/flows."""

import pytest
from typer.testing import CliRunner

from flows.cli.app import app
from tests.support.shop import write_shop


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run . --as-of 2025-12-31", "before the first snapshot"),
        ("run . --as-of 2026-01-02", "lots"),
        ("run . --as-of 2026-01-01 --warehouse rewards.csv", "a file is in its way"),
        ("backfill . --from 2026-01-02 --to 2026-01-01", "is after the last"),
        ("backfill . --from 0026-01-01 --to 2026-01-01", "the limit is 36,600"),
        ("backfill . --from 2026-01-02 --to 2026-01-09", "8 of 8 days failed:\n2026-01-02 to 2026-01-09\n"),
        ("backfill . --from 2026-01-01 --to 2026-01-01 --workers 2 --scheduler x", "cannot go with"),
    ],
)
def test_bad_input_is_status_2_and_writes_nothing(tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(write_shop(tmp_path, {1: 2, 2: "lots"}))
    before = sorted(tmp_path.rglob("*"))
    error = CliRunner().invoke(app, words.split()).exception
    assert error.exit_status == 2 and cause in str(error)
    assert sorted(tmp_path.rglob("*")) == before
