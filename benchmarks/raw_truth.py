"""How much of the gain that a known truth allows is earned by offers fitted to simulated raw data."""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import truth
from benchmarks.measure import print_table
from bmp_core import solve_campaign
from bmp_core.campaign.synthetic.shop import Shop
from bmp_core.campaign.synthetic.site import Site
from bmp_core.campaign.synthetic.trial import Trial

QUICK = "[analysis]\nbacktest = false\n"
NO_PURCHASE = truth.ORDERS.replace("streak = 3", f"streak = 3\nproducts = {list(Shop.products)}") + (
    "[fit]\nno_purchase = true\n"
)
SHOPS = {
    "3 stores, coupons on 10% of lines": (Shop(), truth.ORDERS),
    "coupons on 40% of lines": (Shop(coupons=0.4), truth.ORDERS),
    "40 stores, 10 lines a store and week": (Shop(stores=40), truth.ORDERS),
    "half of the orders have none of the products": (Shop(nothing=(-7.0, -1.5)), NO_PURCHASE),
}
TRIALS = {
    "3 audiences": Trial(),
    "30 audiences": Trial(
        tuple(map(str, range(30))),
        (1 / 30,) * 30,
        tuple(np.linspace(-2.6, 0.6, 30)),
        tuple(np.tile([0.22, 0.12, 0.17], 10)),
        (0.6,) * 30,
    ),
}
SITES = {
    "5 amounts": Site(),
    "each customer has amounts of their own": Site(amounts=tuple(np.arange(1000) / 100)),
}


def orders(folder: Path, shop: Shop, settings: str, seed: int) -> float:
    inputs = truth.fitted(truth.write(folder, settings + QUICK, orders=shop.lines(1000, 20, seed)))
    return truth.share_of_gain(inputs, truth.true_shoppers(shop, inputs))


def responses(folder: Path, trial: Trial, seed: int) -> float:
    truth.write(folder, truth.RESPONSES + QUICK, responses=trial.responses(20_000, seed))
    offers = {offer.audience: offer.amount for offer in solve_campaign(folder, truth.DAY).offers}
    return truth.trial_share_of_gain(trial, truth.fitted(folder), offers)


def events(folder: Path, site: Site, seed: int) -> float:
    log, shown = site.log(5000, 3, seed)
    inputs = truth.fitted(truth.write(folder, truth.EVENTS + QUICK, events=log, shown=shown))
    return truth.share_of_gain(inputs, truth.true_visitors(site, inputs))


def gains(folder: Path, seeds: range) -> Iterator[tuple[str, str, str]]:
    def row(name: str, shares: list[float]) -> tuple[str, str, str]:
        return name, f"{np.mean(shares):.1%}", f"{min(shares):.1%}"

    for name, (shop, settings) in SHOPS.items():
        yield row(f"20,000 orders; {name}", [orders(folder, shop, settings, seed) for seed in seeds])
    for name, trial in TRIALS.items():
        yield row(f"20,000 responses; {name}", [responses(folder, trial, seed) for seed in seeds])
    for name, site in SITES.items():
        yield row(f"15,000 visits; {name}", [events(folder, site, seed) for seed in seeds])


def false_alarms(folder: Path, seeds: range) -> Iterator[tuple[str, str]]:
    """Any allowed offer counts, since a budget would be spent on it."""
    shop = replace(Shop(), price=(0.0, 0.0), coupons=0.4, stores=40)
    trial, site = Trial(offer=(0, 0, 0), any_offer=(0, 0, 0)), Site(offer=(0, 0))
    kinds = {
        "Orders, with coupons on 40% of lines": (
            truth.ORDERS,
            lambda seed: {"orders": shop.lines(300, 15, seed)},
        ),
        "Responses": (truth.RESPONSES, lambda seed: {"responses": trial.responses(5000, seed)}),
        "Events": (
            truth.EVENTS,
            lambda seed: dict(zip(("events", "shown"), site.log(1000, 2, seed), strict=True)),
        ),
    }
    for name, (settings, tables) in kinds.items():
        fits = (truth.fitted(truth.write(folder, settings + QUICK, **tables(seed))) for seed in seeds)
        yield name, f"{sum(fit.rules.caps.any() for fit in fits)} of {len(seeds)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = parser.parse_args().seeds
    with tempfile.TemporaryDirectory() as folder:
        print_table(("Data", "Share of the gain: mean", "Least"), gains(Path(folder), range(seeds)))
        print_table(
            ("Money has no effect", "Fits that allow an offer"), false_alarms(Path(folder), range(10 * seeds))
        )


if __name__ == "__main__":
    main()
