"""Fitted campaigns with known customers, and the commands around them, in this process."""

import json
import logging
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from typer.testing import CliRunner

from benchmarks.coupon_shop import Shop, write_campaign
from bmp_core.campaign.ingest import ingest
from bmp_core.campaign.loading import load_campaign
from bmp_core.pipeline import solve_inputs
from flows.cli.app import app

DAY = date(2026, 3, 1)


def command(*arguments):
    """The loggers are put back, since the command points them at a stream that closes with it."""
    loggers = [logging.getLogger(name) for name in ("bmp_core", "flows", "tasks")]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    try:
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    finally:
        for logger, (handlers, propagate) in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = handlers, propagate


def record(*arguments):
    return json.loads(command(*arguments, "--json").stdout)


def parquet(path, **columns):
    pq.write_table(pa.table(columns), path)
    return path


def trial_campaign(folder, people=1500, shop=None, objective='kind = "profit"', seed=0):
    write_campaign(folder, objective)
    pq.write_table((shop or Shop()).trial(people, np.random.default_rng(seed)), folder / "trial.parquet")
    return folder


def solved(folder, day=DAY):
    campaign = load_campaign(folder)
    inputs = ingest(campaign, day)
    return inputs, solve_inputs(inputs, campaign.solver, campaign.analysis)
