import logging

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
