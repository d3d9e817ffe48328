import logging
import subprocess
import sys

import pytest

from bmp_core import pipeline
from bmp_core.base.errors import InfeasibleError
from tests.support.shop import january, write_shop


def test_one_call_gives_verified_and_analysed_offers(tmp_path):
    result = pipeline.solve_campaign(str(write_shop(tmp_path, {1: 2, 3: 5})), january(2))
    assert (result.status, result.worst_case_cost) == ("optimal", 2)
    assert {each.name: each.worst_case_cost for each in result.analysis.baselines}["conservative"] == 6


def test_no_valid_offers_is_an_error(tmp_path):
    with pytest.raises(InfeasibleError):
        pipeline.solve_campaign(write_shop(tmp_path, {1: 2}, offers="max = 1"))


def test_warnings_are_logged(tmp_path, monkeypatch):
    logged = []
    monkeypatch.setattr(pipeline, "price_warnings", lambda *_: ("Below any price seen.",))
    monkeypatch.setattr(pipeline.logger, "handlers", [handler := logging.Handler()])
    handler.emit = lambda record: logged.append(record.getMessage())
    pipeline.solve_campaign(write_shop(tmp_path, {1: 2}))
    assert logged == ["Below any price seen."]


def test_given_rewards_are_read_without_the_libraries_that_are_slow_to_import(tmp_path):
    code = """
import sys
from bmp_core import ingest, load_campaign, solve_campaign

ingest(load_campaign("."))
assert not {"numba", "duckdb", "pyomo", "bmp_core.estimation.fit"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], cwd=write_shop(tmp_path, {1: 2}), check=True)
