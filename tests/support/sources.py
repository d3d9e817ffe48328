"""One table in many places: its rows, and what a campaign makes of them."""

import io
import json
from datetime import date

import pandas as pd

from bmp_core.campaign.ingest import Ingester
from bmp_core.campaign.loading import load_campaign
from tests.support.campaigns import REWARDS, SETTINGS
from tests.support.purchases import shoppers

DAYS = (date(2026, 1, 15), date(2026, 2, 15), date(2026, 3, 1))
PURCHASE_SETTINGS = """name = "shop"
[journey]
kind = "loyalty"
product = "b"
streak = 1
[fit]
segments = 1
[customers]
purchases = {}
"""


def dated_rewards():
    """Three snapshots that all differ, one for each of DAYS."""
    frame = pd.read_csv(io.StringIO(REWARDS))
    months = [frame.assign(reward=frame.reward * 1.125 * n, as_of=f"2026-0{n}-01") for n in (1, 2, 3)]
    return pd.concat(months, ignore_index=True)


def purchase_log():
    return shoppers(customers=30, occasions=8).astype({"date": str})


def naming(rewards):
    return SETTINGS.replace('"rewards.csv"', rewards)


def query(sql, **more):
    return (
        "{" + ", ".join(f"{key} = {json.dumps(value)}" for key, value in {"sql": sql, **more}.items()) + "}"
    )


def put(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def fingerprints(folder, days=DAYS):
    reader = Ingester(load_campaign(folder))
    return [reader.fingerprint(day) for day in days]
