import subprocess
import sys

import pytest

from bmp_core.campaign.ingest import ingest
from bmp_core.campaign.loading import load_campaign
from bmp_core.pipeline import solve_campaign
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.services import environment
from tests.support.shop import write_shop

COMMANDS = """
import shlex, sys
from flows.cli.app import main

for words, status in [
    ("--help", 0),
    ("solve shop", 0),
    ("sql 'from runs'", 0),
    ("run shop", 0),  # nothing is new
    ("run shop --as-of 2025-01-01", 2),
    ("backfill shop --from 2025-01-01 --to 2025-01-03", 2),
]:
    sys.argv[1:] = shlex.split(words)
    try:
        main()
    except SystemExit as end:
        assert (end.code or 0) == status, words
    assert "prefect" not in sys.modules, words
"""


def test_help_solve_sql_and_bad_input_do_not_import_prefect(tmp_path):
    campaign = load_campaign(write_shop(tmp_path / "shop", {1: 2}))
    Warehouse(tmp_path / "warehouse").publish(ingest(campaign), solve_campaign(campaign))
    subprocess.run(
        [sys.executable, "-c", COMMANDS],
        cwd=tmp_path,
        env=environment(tmp_path / "home"),
        check=True,
        timeout=280,
    )


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("home/profiles.toml", 'active = "a"\n[profiles.a]\nPREFECT_API_URL = "http://127.0.0.1:1/api"'),
        ("prefect.toml", '[api]\nurl = "http://127.0.0.1:1/api"'),
    ],
)
def test_a_server_that_a_file_configures_is_noticed(tmp_path, file, text):
    (tmp_path / "home").mkdir()
    (tmp_path / file).write_text(text)
    code = "from flows.runtime.configured import server_is_configured; assert server_is_configured()"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment(tmp_path / "home"), check=True)
