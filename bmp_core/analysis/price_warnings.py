"""Offers that rest on prices which no customer in the data has seen."""

import numpy as np

from bmp_core.base.faults import quoted
from bmp_core.model.inputs import Inputs
from bmp_core.model.result import Result
from bmp_core.model.schedule import Controller

_NAMED = 5  # offers named one by one; the rest are counted
_ROUNDING = 1e-9


def price_warnings(inputs: Inputs, result: Result) -> tuple[str, ...]:
    """A warning for each offer that takes a price below the lowest in the purchases, the furthest first."""
    seen = inputs.seen_discounts
    if seen is None:
        return ()
    schedule = result.schedule
    if isinstance(schedule, Controller):
        offers = np.zeros(inputs.mdp.n_pairs)
        np.maximum.at(offers, schedule.row_pair, schedule.amounts)
    else:
        offers = schedule.amounts.max(axis=0)

    beyond = np.flatnonzero((offers > 0) & (offers > seen + _ROUNDING))
    beyond = beyond[np.argsort(seen[beyond] - offers[beyond], kind="stable")]
    warnings = []
    for pair in beyond[:_NAMED]:
        state, action = inputs.mdp.label(pair)
        warnings.append(
            f"The offer of {offers[pair]:.6g} on {quoted(action)} in state {quoted(state)} takes the price "
            f"{offers[pair] - seen[pair]:.6g} below the lowest ever charged, so its effect is extrapolated."
        )
    if len(beyond) > _NAMED:
        warnings.append(f"Further offers that take a price below any charged: {len(beyond) - _NAMED}.")
    return tuple(warnings)
