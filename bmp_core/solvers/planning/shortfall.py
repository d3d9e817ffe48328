"""What a planning segment lacks, once it is proven that no offers within the caps move it."""

import math
from dataclasses import replace

import numpy as np

from bmp_core.base.deadline import Deadline
from bmp_core.model.problem import Problem
from bmp_core.solvers.planning.backward import conservative_offers
from bmp_core.solvers.planning.unrolling import Unrolled


def planner_shortfall(alone: Problem, deadline: Deadline) -> str:
    """Name the offer that is furthest over its cap on the cheapest way of the problem's one segment."""
    if deadline.overrun > 1:
        return f"No offers within the caps move the segment {alone.segments.names[0]}."
    unrolled = Unrolled.of(replace(alone, rules=replace(alone.rules, caps=None)))
    priced = conservative_offers(unrolled, Deadline.after(math.inf))[1]
    assert priced is not None, "with no caps, a segment alone can always be moved"
    amounts = priced.schedule(unrolled.mdp.n_pairs).amounts.reshape(alone.horizon, -1)
    stage, pair = divmod(int(np.argmax(amounts - alone.caps)), alone.mdp.n_pairs)
    state, action = alone.mdp.label(pair)
    return (
        f"The segment {alone.segments.names[0]} needs {amounts[stage, pair]:.10g} in state {state} at stage "
        f"{stage + 1} for {action}, where the cap is {alone.caps[pair]:.10g}, and nothing makes up for it."
    )
