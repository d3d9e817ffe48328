"""From a day's inputs to the problem that is solved."""

from bmp_core.mdp.reachability import analyse_reach
from bmp_core.model.inputs import Inputs
from bmp_core.model.problem import Problem


def build(inputs: Inputs) -> Problem:
    """Find the live states, the highest reach probability and the actions that keep it."""
    reach = analyse_reach(inputs.mdp, inputs.rules.reach_tolerance)
    return Problem(inputs.mdp, inputs.segments, inputs.rules, reach, inputs.horizon, inputs.objective)
