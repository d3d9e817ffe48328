"""Campaign folders written from text, and what ingesting them gives."""

import csv
import tomllib
from datetime import date

import pytest

from bmp_core.base.errors import InputError
from bmp_core.campaign.ingest import ingest
from bmp_core.campaign.loading import load_campaign

DAY = date(2026, 6, 1)
SETTINGS = """name = "shop"
[journey]
transitions = "transitions.csv"
start = "s"
targets = ["won"]
[customers]
rewards = "rewards.csv"
"""
TRANSITIONS = """state,action,next_state,probability
s,wait,s,1
s,try,t,0.25
s,try,won,0.75
t,buy,won,1
"""
REWARDS = """segment,state,action,reward
a,s,wait,0
a,s,try,-1.5
a,t,buy,-2
b,s,wait,0
b,s,try,-3
b,t,buy,-0.25
"""


def write_campaign(folder, settings=SETTINGS, **tables):
    """Each keyword is a CSV file. There are transitions and rewards unless they are given."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "campaign.toml").write_text(settings, encoding="utf-8")
    for name, text in {"transitions": TRANSITIONS, "rewards": REWARDS, **tables}.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def inputs_of(folder, day=DAY):
    return ingest(load_campaign(folder), day)


def faults_of(folder, day=DAY):
    with pytest.raises(InputError) as caught:
        inputs_of(folder, day)
    return [str(fault).replace(f"{folder}/", "") for fault in caught.value.faults]


def moves_of(mdp):
    """{(state, action): {next state: probability}}"""
    return {
        mdp.label(pair): {mdp.states[state]: p for state, p in enumerate(row) if p}
        for pair, row in enumerate(mdp.transitions.toarray())
    }


def rewards_of(inputs):
    """{(segment, state, action): reward}"""
    return {
        (segment, *inputs.mdp.label(pair)): reward
        for segment, row in zip(inputs.segments.names, inputs.segments.rewards, strict=True)
        for pair, reward in enumerate(row)
    }


def written_rewards(folder):
    """A clean rewards table, read with none of the product's code."""
    name = tomllib.loads((folder / "campaign.toml").read_text())["customers"]["rewards"]
    with (folder / name).open(encoding="utf-8") as file:
        return {
            (row["segment"], row["state"], row["action"]): float(row["reward"])
            for row in csv.DictReader(file)
        }
