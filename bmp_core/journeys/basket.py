"""The paper's discount planning: a state is the set of products owned, and a step buys one more, or waits.

State number s owns product i if bit i of s is set. Action 0 waits, and action i + 1 buys product i.
"""

from collections import Counter
from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from bmp_core.base import limits
from bmp_core.base.faults import Faults, listed, refusal
from bmp_core.journeys.journey import Journey, JourneySection, certain_moves, checked_mdp
from bmp_core.tables.settings import Label, LabelList

EMPTY = "empty"


class BasketJourney(JourneySection):
    kind: Literal["basket"]
    products: LabelList = Field(min_length=1)
    start: Label = EMPTY
    targets: LabelList | None = Field(default=None, min_length=1)  # by default, owning everything

    @field_validator("products")
    @classmethod
    def _are_few_and_distinct(cls, products: tuple[str, ...]) -> tuple[str, ...]:
        if len(products) > limits.BASKET_PRODUCTS:
            raise ValueError(
                f"{len(products)} products are over the limit of {limits.BASKET_PRODUCTS},"
                " since each one doubles the states"
            )
        if repeated := _repeated(products):
            raise ValueError(f"{listed(repeated)} is listed twice")
        return products


def basket_journey(settings: BasketJourney, faults: Faults) -> Journey:
    states = _state_names(settings.products)
    bits = np.array([0, *(1 << product for product in range(len(settings.products)))])
    # The full basket has nothing left to do, not even to wait.
    pair_state, pair_action = np.nonzero(np.arange(len(states) - 1)[:, None] & bits == 0)
    mdp = checked_mdp(
        states,
        ("wait", *(f"buy {product}" for product in settings.products)),
        pair_state,
        np.ascontiguousarray(pair_action),
        certain_moves(pair_state | bits[pair_action], len(states)),
        start=settings.start,
        targets=settings.targets or states[-1:],
        faults=faults,
    )
    return Journey(mdp)


def _state_names(products: tuple[str, ...]) -> tuple[str, ...]:
    names = [EMPTY]
    for product in products:
        names += [product, *(f"{owned}+{product}" for owned in names[1:])]
    if len(set(names)) < len(names):
        raise refusal("journey.products", f"{listed(_repeated(tuple(names)))} would name two baskets")
    return tuple(names)


def _repeated(names: tuple[str, ...]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]
