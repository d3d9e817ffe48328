"""Offers that a seller should look at twice: at prices that nobody has seen, or on a rival's product."""

from collections.abc import Callable, Iterator

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.faults import quoted
from bmp_core.model.inputs import Inputs
from bmp_core.model.result import Result
from bmp_core.model.schedule import Controller

_NAMED = 5  # offers named one by one; the rest are counted
_ROUNDING = 1e-9


def price_warnings(inputs: Inputs, result: Result) -> tuple[str, ...]:
    schedule = result.schedule
    if isinstance(schedule, Controller):
        offers = np.zeros(inputs.mdp.n_pairs)
        np.maximum.at(offers, schedule.row_pair, schedule.amounts)
    else:
        offers = schedule.amounts.max(axis=0)
    return (*_extrapolated(inputs, offers), *_for_rivals(inputs, offers))


def _extrapolated(inputs: Inputs, offers: Floats) -> Iterator[str]:
    """Those that take a price below the lowest in the purchases, the furthest first."""
    if (seen := inputs.seen_discounts) is None:
        return
    beyond = np.flatnonzero((offers > 0) & (offers > seen + _ROUNDING))
    yield from _name_some(
        inputs,
        offers,
        beyond[np.argsort(seen[beyond] - offers[beyond], kind="stable")],
        lambda pair: (
            f"takes the price {offers[pair] - seen[pair]:.6g} below the lowest ever charged, "
            "so its effect is extrapolated"
        ),
        "take a price below any charged",
    )


def _for_rivals(inputs: Inputs, offers: Floats) -> Iterator[str]:
    if inputs.rivals is not None:
        cause = "pays toward a rival's product, as a way to ours; journey.rival_offers = false forbids that"
        pairs = np.flatnonzero((offers > 0) & inputs.rivals)
        yield from _name_some(inputs, offers, pairs, lambda _: cause, "pay toward a rival's product")


def _name_some(
    inputs: Inputs, offers: Floats, pairs: Ints, cause: Callable[[int], str], kind: str
) -> Iterator[str]:
    for pair in pairs[:_NAMED]:
        state, action = inputs.mdp.label(pair)
        yield f"The offer of {offers[pair]:.6g} on {quoted(action)} in state {quoted(state)} {cause(pair)}."
    if len(pairs) > _NAMED:
        yield f"Further offers that {kind}: {len(pairs) - _NAMED}."
