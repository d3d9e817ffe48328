"""Gauss-Seidel value iteration for one customer."""

import numpy as np
from numpy.typing import NDArray

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import kernel

Unsigned = NDArray[np.uint32]  # spares the check for a negative index


@kernel
def sweep_costs(
    first_pair: Unsigned,
    first_outcome: Unsigned,
    outcome: Unsigned,
    probability: Floats,
    prices: Floats,
    order: Ints,
    sweeps: int,
    cost: Floats,
    choices: Ints,
) -> float:
    """Update `cost` and `choices` in place, and return the last sweep's largest change.

    `cost` is by state. The pairs and `choices` follow `order`, so that a sweep reads them end to end.
    """
    change = 0.0
    for _ in range(sweeps):
        change = 0.0
        for place, state in enumerate(order):
            least = np.inf
            for pair in range(first_pair[place], first_pair[place + 1]):
                onward = prices[pair]
                for i in range(first_outcome[pair], first_outcome[pair + 1]):
                    onward += probability[i] * cost[outcome[i]]
                if onward < least:
                    least, choices[place] = onward, pair
            change = max(change, abs(cost[state] - least))
            cost[state] = least
    return change
