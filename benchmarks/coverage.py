"""How often the gain's 95% interval covers the truth: `python -m benchmarks.coverage [REPEATS [CASE...]]`.

Each repeat draws fresh data from known customers, and takes it through ingestion, the solver and the
interval. The truth is the gain of the offers that came out, worked out here with no code of bmp's.
"""

import logging
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from scipy.special import softmax

from benchmarks import shoppers
from benchmarks.coupon_shop import Shop, write_campaign
from benchmarks.measure import print_table
from bmp_core.analysis.gain import estimate_gain
from bmp_core.campaign.ingest import ingest
from bmp_core.campaign.loading import load_campaign
from bmp_core.model.build import build
from bmp_core.model.evidence import Gain
from bmp_core.model.inputs import Inputs
from bmp_core.model.result import Offer, list_offers
from bmp_core.solvers.dispatch import solve

Repeat = Callable[[Path, int], tuple[Gain, float]]

NO_BACKTEST = "\n[analysis]\nbacktest = false\n"
PRICE, WORTH, STREAK, PERIODS = 3.0, 15.0, 2, 4
LOYALTY = f"""
name = "loyal"
[journey]
kind = "loyalty"
product = "b"
streak = {STREAK}
prices = {{ a = {PRICE}, b = {PRICE}, c = {PRICE}, d = {PRICE} }}
[customers]
purchases = "purchases.parquet"
[fit]
segments = 2
starts = 3
[offers]
vary = ["audience", "period"]
[objective]
kind = "profit"
periods = {PERIODS}
value = {WORTH}
[solver]
gap = 0.05
"""


def solved(folder: Path) -> tuple[Inputs, list[Offer], Gain]:
    campaign = load_campaign(folder)
    problem = build(inputs := ingest(campaign))
    schedule = solve(problem, campaign.solver).schedule
    return inputs, list_offers(problem, schedule), estimate_gain(problem, schedule, inputs.evidence)


def trial(shop: Shop, people: int, objective: str, folder: Path, seed: int) -> tuple[Gain, float]:
    write_campaign(folder, objective + NO_BACKTEST)
    pq.write_table(shop.trial(people, np.random.default_rng(seed)), folder / "trial.parquet")
    _, offers, gain = solved(folder)
    return gain, shop.gain({offer.audience: offer.amount for offer in offers}, gain.measure)


def panel(customers: int, occasions: int, folder: Path, seed: int) -> tuple[Gain, float]:
    """Each customer has its true segment, and the audience that the fit gave it."""
    segment = np.random.default_rng([seed, 1]).integers(2, size=customers) * 2 + 1
    table = shoppers.simulate(segment, occasions, seed=seed).drop_columns("date")
    pq.write_table(table, folder / "purchases.parquet")
    (folder / "campaign.toml").write_text(LOYALTY + NO_BACKTEST)
    inputs, chosen, gain = solved(folder)
    offers = {(offer.audience, offer.period, offer.state): offer.amount for offer in chosen}

    @cache
    def profit(segment: int, audience: str | None, last: int, streak: int = 0, period: int = 1) -> float:
        if streak == STREAK or period > PERIODS:
            return WORTH * (streak == STREAK)
        state = f"streak {streak}" if streak else f"last {shoppers.PRODUCTS[last]}"
        paid = np.eye(4)[1] * offers.get((audience, period, state), 0.0)
        price, loyalty, _, *constants = shoppers.COEFFICIENTS[segment]
        chances = softmax(constants + price * (PRICE - paid) + loyalty * np.eye(4)[last])
        after = [profit(segment, audience, j, (streak + 1) * (j == 1), period + 1) for j in range(4)]
        return float(chances @ (after - paid))

    last = table["chosen"].to_numpy().reshape(occasions, customers, -1)[-1].argmax(axis=1)
    members = zip(map(int, inputs.members.customers), inputs.members.segment, strict=True)
    gains = [
        profit(segment[i], inputs.segments.names[k], last[i]) - profit(segment[i], None, last[i])
        for i, k in members
    ]
    return gain, float(np.mean(gains))


PROFIT, BUDGET = 'kind = "profit"', 'kind = "budget"\nbudget = 1.0'
MANY = Shop(tuple(np.linspace(-2.0, 0.0, 8)), tuple(np.resize([0.05, 0.3, 0.15], 8)))
FUTILE = Shop((-1.0,) * 3, (0.065,) * 3)
CASES: dict[str, tuple[str, Repeat]] = {
    "trial": ("Trial, 3 audiences of 500, `profit`", partial(trial, Shop(), 1500, PROFIT)),
    "panel": ("Purchases, 2 latent segments, 100 customers x 8, `profit`", partial(panel, 100, 8)),
    "many": ("Trial, 8 audiences of 80, `profit`", partial(trial, MANY, 640, PROFIT)),
    "budget": ("Trial, 3 audiences of 500, `budget`", partial(trial, Shop(), 1500, BUDGET)),
    "futile": ("Trial, 3 audiences of 300, no offer pays", partial(trial, FUTILE, 900, PROFIT)),
}


def rows(repeats: int, names: list[str], folder: Path) -> Iterator[tuple[str, ...]]:
    """A run with no offers gains exactly 0, and would flatter the coverage, so it does not count."""
    for title, repeat in map(CASES.get, names):
        runs = [run for seed in range(repeats) if (run := repeat(folder, seed))[0].as_fitted]
        truth = np.array([truth for _, truth in runs])
        low, high, mean, fitted = np.array([(g.low, g.high, g.mean, g.as_fitted) for g, _ in runs]).T
        shares = ((low <= truth) & (truth <= high)).mean(), (truth < low).mean(), (truth > high).mean()
        means = truth.mean(), mean.mean(), fitted.mean()
        yield title, f"{len(runs)}", *(f"{share:.1%}" for share in shares), *(f"{each:.3f}" for each in means)


def main() -> None:
    logging.disable(logging.WARNING)
    repeats, names = int(sys.argv[1]) if sys.argv[1:] else 500, sys.argv[2:] or list(CASES)
    shares, means = ("Covered", "Truth below", "Truth above"), ("True gain", "`gain`", "As fitted")
    with tempfile.TemporaryDirectory() as folder:
        print_table(("Data", "Runs with offers", *shares, *means), rows(repeats, names, Path(folder)))


if __name__ == "__main__":
    main()
