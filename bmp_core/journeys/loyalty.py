"""Winning a run of purchases of one product.

In state `last P` the customer last bought P, and in `streak N` has bought the campaign's product N times in
a row since the campaign began. Action `buy P` lengthens the streak, or leads to `last P`.
Where buying nothing is a choice, it takes a period and leaves the state, and so a streak, as it is. Unless
the start is set, one more state draws it, in the shares of the customers' last purchases.
"""

from collections import Counter
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bmp_core.base.arrays import Bools, Ints
from bmp_core.base.faults import Faults, listed, quoted, suggestion
from bmp_core.base.limits import MAX_PRODUCTS
from bmp_core.estimation.shelf import LOYALTY, PRICE, Shelf, product_term
from bmp_core.journeys.journey import (
    Features,
    Journey,
    JourneySection,
    certain_moves,
    checked_mdp,
    with_drawn_start,
)
from bmp_core.journeys.shelf import explain_shelf
from bmp_core.tables.settings import Label, LabelList

MAX_STREAK = 100
START, DRAW = "start", "last purchase"


class LoyaltyJourney(JourneySection):
    kind: Literal["loyalty"]
    product: Label
    streak: int = Field(ge=1, le=MAX_STREAK)
    start: Label | None = None  # the product bought last; by default, each in its share of the customers
    products: LabelList | None = Field(default=None, max_length=MAX_PRODUCTS)  # by default, all known
    prices: dict[Label, Annotated[float, Field(ge=0)]] = Field(default={}, max_length=MAX_PRODUCTS)
    rival_offers: bool = True  # whether buying another product may be paid for, as a way to ours


def loyalty_journey(
    settings: LoyaltyJourney, shelf: Shelf | None, faults: Faults, nothing: str | None = None
) -> Journey:
    """`shelf` is what the campaign's purchases say, if it has any. Raises where no journey can be built.

    `nothing` is the shelf's name for buying none of the products, where that is a choice.
    """
    known = shelf.products if shelf else tuple(dict.fromkeys([*(settings.products or ()), *settings.prices]))
    products = tuple(dict.fromkeys(settings.products or _still_sold(settings, known, shelf, faults)))
    _check(settings, products, known, shelf, fewest=2 if nothing is None else 1)
    explain_shelf(shelf, products, settings.prices, faults)
    shelf = _priced(shelf or _bare_shelf(known, bool(settings.prices)), settings.prices)
    options = products if nothing is None else (*products, nothing)
    on_shelf = np.array([known.index(option) for option in options])

    # Only a start can have the campaign's product as its last without a streak.
    lasts = [last for last in products if last != settings.product or settings.start in (None, last)]
    states = (*(f"last {last}" for last in lasts), *(f"streak {n + 1}" for n in range(settings.streak)))
    actions, target = tuple(f"buy {option}" for option in options), states[-1]
    pair_state, pair_action = np.divmod(np.arange((len(states) - 1) * len(options)), len(options))
    ours, idle = pair_action == products.index(settings.product), pair_action == len(products)
    won = np.maximum(pair_state + 1, len(lasts))
    lapse = np.array([lasts.index(option) if option in lasts else 0 for option in options])
    next_state = np.select([ours, idle], [won, pair_state], lapse[pair_action])
    last_bought = np.array([known.index(last) for last in [*lasts, *[settings.product] * settings.streak]])
    features = _features(shelf, on_shelf[pair_action], last_bought[pair_state], idle)
    if settings.start is not None:
        start, after_buying, moves = f"last {settings.start}", None, certain_moves(next_state, len(states))
    else:
        start, after_buying = START, {product: state for state, product in enumerate(lasts)}
        pair_state, pair_action = np.append(pair_state, len(states)), np.append(pair_action, len(actions))
        states, actions, ours = (*states, START), (*actions, DRAW), np.append(ours, False)
        customers = np.pad(shelf.last_bought[on_shelf[: len(lasts)]], (0, len(states) - len(lasts)))
        moves = with_drawn_start(certain_moves(next_state, len(states)), customers)
        features = Features(features.names, np.pad(features.values, ((0, 1), (0, 0))))
    mdp = checked_mdp(
        states, actions, pair_state, pair_action, moves, start=start, targets=[target], faults=faults
    )
    return Journey(mdp, features, ours, after_buying)


def _still_sold(
    settings: LoyaltyJourney, known: tuple[str, ...], shelf: Shelf | None, faults: Faults
) -> list[str]:
    """A delisted product is no rival, unless a setting names it."""
    named = {settings.product, settings.start, *settings.prices}
    gone = {name: day for name, day in (shelf.delisted if shelf else {}).items() if name not in named}
    if len(known) - len(gone) < 2:
        return list(known)
    for name, day in gone.items():
        faults.warn(
            f"journey: {quoted(name)} was last on offer on {day}, so it is left off the shelf; "
            "list the products in journey.products to decide otherwise."
        )
    return [name for name in known if name not in gone]


def _check(
    settings: LoyaltyJourney,
    products: tuple[str, ...],
    known: tuple[str, ...],
    shelf: Shelf | None,
    fewest: int,
) -> None:
    faults = Faults()

    def require(setting: str, names: list[str], among: tuple[str, ...]) -> None:
        for name in names:
            if name not in among:
                hint = suggestion(name, among) or f": {listed(among)}"
                faults.add(f"journey.{setting}", f"{quoted(name)} is not one of the products{hint}")

    if len(products) < fewest:
        faults.add("journey.products", "two products or more are needed; list them here or in journey.prices")
    else:
        require("product", [settings.product], products)
        require("start", [settings.start] if settings.start else [], products)
        require("products", list(products), known)
        require("prices", list(settings.prices), known)
    terms = Counter(map(product_term, known))
    if alike := [name for name in known if terms[product_term(name)] > 1]:
        faults.add("journey.products", f"{listed(alike)} differ only in letter case or spacing")
    if shelf is None and settings.prices and (unpriced := [p for p in products if p not in settings.prices]):
        faults.add("journey.prices", f"there is no price for {listed(unpriced)}")
    if settings.start is None:
        if shelf is None:
            faults.add("journey.start", "name the product bought last, since there are no purchases to tell")
        elif not faults.found and not any(shelf.last_bought[known.index(product)] for product in products):
            faults.add(
                "journey.start", "name the product bought last: none of these is anyone's last purchase"
            )
    faults.check()


def _bare_shelf(products: tuple[str, ...], priced: bool) -> Shelf:
    nothing = np.zeros(len(products))
    return Shelf(products, {PRICE: nothing} if priced else {}, True, nothing, nothing)


def _priced(shelf: Shelf, prices: dict[str, float]) -> Shelf:
    if not prices:
        return shelf
    merged = dict(zip(shelf.products, shelf.terms[PRICE], strict=True)) | prices
    return replace(shelf, terms=shelf.terms | {PRICE: np.array(list(merged.values()))})


def _features(shelf: Shelf, bought: Ints, last: Ints, idle: Bools) -> Features:
    """`bought` and `last` give each pair's product, and the one before it, by their places on the shelf."""
    columns = [(term, np.where(idle, 0.0, values[bought])) for term, values in shelf.terms.items()]
    if shelf.loyalty:
        columns.append((LOYALTY, (bought == last).astype(float)))
    columns += [(product_term(name), (bought == i).astype(float)) for i, name in enumerate(shelf.products)]
    return Features(tuple(name for name, _ in columns), np.column_stack([values for _, values in columns]))
