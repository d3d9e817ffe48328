"""From a day's inputs to the problem that is solved."""

from bmp_core.model.inputs import Inputs
from bmp_core.model.problem import Problem
from bmp_core.model.reachability import analyse_reach


def build(inputs: Inputs) -> Problem:
    """Find the live states, the highest reach probability and the actions that keep it."""
    return Problem(inputs.mdp, inputs.segments, inputs.rules, analyse_reach(inputs.mdp), inputs.horizon)
