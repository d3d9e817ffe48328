"""Names for learned segments that follow from how they buy, so that they last from night to night.

A name owes nothing to a segment's size, to the order of the rows or to an earlier run. It is the
segment's favourite product and a number, which is 1 for the most devoted of the segments that share it.
"""

import numpy as np

from bmp_core.customers.purchases.choices import Choices
from bmp_core.customers.purchases.likelihood import memberships
from bmp_core.model.arrays import Floats

# Products bought nearly as often as the favourite tie with it, and the first in sorted order wins.
# Otherwise chance would rename, night after night, a segment that likes two products equally.
_NEARLY = 0.8


def name_segments(choices: Choices, parameters: Floats) -> tuple[str, ...]:
    if len(parameters) == 1:
        return ("all",)
    bought = (memberships(choices, parameters) + 1e-12) @ choices.bought.T
    mix = bought / bought.sum(axis=1, keepdims=True)
    favourite = (mix >= _NEARLY * mix.max(axis=1, keepdims=True)).argmax(axis=1)

    # Segments that buy their favourite equally often still differ in something, so everything counts a
    # little: indifference to price, the other terms, and what else they buy.
    effects = parameters[:, 1 : len(choices.terms)] * choices.spread[1:]
    devotion = (
        mix[np.arange(len(mix)), favourite]
        - 0.1 * np.log(-parameters[:, 0])
        + 0.05 * effects @ 0.5 ** np.arange(effects.shape[1])
        + 0.2 * mix @ np.linspace(1, 0, mix.shape[1])
    )
    order = np.argsort(np.argsort(-devotion, kind="stable"))
    ahead = (favourite[:, None] == favourite) & (order < order[:, None])
    return tuple(
        f"{choices.products[product]}-{number}"
        for product, number in zip(favourite, ahead.sum(axis=1) + 1, strict=True)
    )
