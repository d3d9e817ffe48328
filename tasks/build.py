"""The second stage: the inputs become the problem to solve."""

from bmp_core.model.build import build as build_problem
from bmp_core.model.inputs import Inputs
from bmp_core.model.problem import Problem
from tasks.stage import stage


@stage()
def build(inputs: Inputs) -> Problem:
    return build_problem(inputs)
