"""Campaigns on simulated raw data, and what their offers earn from the customers who really made the data."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from bmp_core import build, ingest, load_campaign, solve
from bmp_core.campaign.synthetic.shop import Shop
from bmp_core.campaign.synthetic.site import Site
from bmp_core.campaign.synthetic.trial import Trial
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.inputs import Inputs
from bmp_core.model.problem import Segments
from bmp_core.model.settings import SolverSettings
from bmp_core.verification.logit.expectation import expectations

DAY = date(2026, 6, 1)
NEVER = -40.0  # the utility of what the true customers cannot choose

ORDERS = """name = "orders"
[journey]
kind = "loyalty"
product = "house blend"
streak = 3
[customers]
orders = "orders.parquet"
[objective]
kind = "profit"
periods = 6
value = 12
[offers]
vary = ["period"]
"""
RESPONSES = """name = "responses"
[journey]
kind = "decision"
[customers]
responses = "responses.parquet"
[objective]
kind = "profit"
value = 30
[offers]
vary = ["audience"]
"""
EVENTS = """name = "events"
[journey]
kind = "events"
events = "events.parquet"
targets = ["purchase"]
[customers]
shown = "shown.parquet"
[objective]
kind = "profit"
periods = 30
value = 30
"""


def write(folder: Path, settings: str, **tables) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "campaign.toml").write_text(settings)
    for name, table in tables.items():
        pq.write_table(table, folder / f"{name}.parquet")
    return folder


def fitted(folder: Path, day: date = DAY) -> Inputs:
    return ingest(load_campaign(folder), day)


def true_shoppers(shop: Shop, inputs: Inputs) -> Segments:
    """At the regular prices. They start as the fit's customers do."""
    mdp, utility = inputs.mdp, np.full((len(shop.shares), inputs.mdp.n_pairs), NEVER)
    for pair in range(mdp.n_pairs):
        state, action = mdp.label(pair)
        product = action.removeprefix("buy ")
        if product in shop.products:
            index = shop.products.index(product)
            again = state == f"last {product}" or (state.startswith("streak") and index == 0)
            utility[:, pair] = np.array(shop.price) * shop.prices[index] + np.array(shop.liking)[:, index]
            utility[:, pair] += again * np.array(shop.loyalty)
        elif product == "nothing":
            utility[:, pair] = shop.nothing
    customers = np.array(inputs.members.customers, int)
    segment = shop.segments(int(customers.max()))[customers - 1]
    # Each true segment starts as the fitted segment does that most of its members are in.
    like = [np.bincount(inputs.members.segment[segment == own]).argmax() for own in range(len(shop.shares))]
    starts = inputs.segments.cohorts.starts(mdp.n_states)[like]
    cohorts = Cohorts.alike(len(like), mdp.start).redrawn(mdp.start, starts)
    return _segments(utility, -np.array(shop.price), shop.shares, cohorts)


def true_visitors(site: Site, inputs: Inputs) -> Segments:
    mdp, count = inputs.mdp, len(site.shares)
    utility, actions = np.zeros((count, mdp.n_pairs)), [*(f"to {event}" for event in site.events), "leave"]
    for pair in range(mdp.n_pairs - 1):
        state, action = mdp.label(pair)
        chance = np.array(site.moves)[:, site.events.index(state), actions.index(action)]
        utility[:, pair] = np.log(np.maximum(chance, np.exp(NEVER)))
    starts = [mdp.states.index(event) for event in site.events[: len(site.starts)]]
    segment = np.repeat(np.arange(count), len(starts))
    cohorts = Cohorts.counted(segment, 0 * segment, np.tile(starts, count), np.tile(site.starts, count))
    return _segments(utility, np.array(site.offer), site.shares, cohorts)


def _segments(utility, money, shares, cohorts: Cohorts) -> Segments:
    names = tuple(map(str, range(len(shares))))
    return Segments(names, utility / money[:, None], np.array(shares), 1 / money, cohorts)


def share_of_gain(inputs: Inputs, truth: Segments) -> float:
    """The true gain in profit of the fit's offers, over that of the offers that are solved for the truth."""
    problem, settings = build(inputs), SolverSettings(time_limit=20)
    real = replace(problem, segments=truth)
    ours, best, none = (
        expectations(real, schedule).overall.profit
        for schedule in (solve(problem, settings).schedule, solve(real, settings).schedule, None)
    )
    return (ours - none) / (best - none)


def trial_share_of_gain(trial: Trial, inputs: Inputs, offers: dict[str, float]) -> float:
    """The same for offers by audience, against every cent within the amounts tried."""
    tried = [amount for amount in trial.amounts if amount]
    amounts, value = np.append(0, np.arange(min(tried), max(tried) + 0.005, 0.01)), inputs.objective.value
    ours = best = 0.0
    for audience, (name, share) in enumerate(zip(trial.audiences, trial.shares, strict=True)):
        candidates = np.append(amounts, offers.get(name, 0.0))
        profit = trial.conversion(audience, candidates) * (value - candidates)
        ours, best = ours + share * (profit[-1] - profit[0]), best + share * (profit[:-1].max() - profit[0])
    return ours / best
