"""Runs each bound for chance moves alone, where no other can hide that it overshoots."""

import math

import numpy as np

from bmp_core.solvers.shared.joint_policy import conservative_policy
from bmp_core.solvers.stationary.bounds.deepening import deepen
from bmp_core.solvers.stationary.bounds.information.delayed import DelayedProgram
from bmp_core.solvers.stationary.bounds.information.layered import LayeredProgram
from bmp_core.solvers.stationary.bounds.information.layers import DistanceLayers
from bmp_core.solvers.stationary.bounds.information.members import GroupCosts
from bmp_core.solvers.stationary.bounds.lagrangian import LagrangianDual
from bmp_core.solvers.stationary.bounds.menu_search import MenuSearch
from bmp_core.solvers.stationary.bounds.presolve import presolve
from tests.support.exact import exact_optimum
from tests.support.incumbents import finish, incumbent_for
from tests.support.solving import assert_no_false_claim, assert_proven


def returned(steps):
    while True:
        try:
            next(steps)
        except StopIteration as finished:
            return finished.value


def _relaxed(layering, program_for):
    def steps(incumbent, presolved):
        layers, count = layering(presolved), incumbent.incentives.n_segments
        if layers.height and (program := program_for(layers)).work(count, math.inf) < math.inf:
            group = GroupCosts(presolved, list(range(count)), layers.actions)
            for favourite in range(-1, count):
                weights = 1 + 4.0 * (np.arange(count) == favourite)
                weights /= weights.sum()
                incumbent.raise_bound(weights @ group.alone + (yield from program.solve(group, weights)), "")

    return steps


BOUNDS = {
    "by steps": _relaxed(DistanceLayers.by_steps, lambda layers: LayeredProgram(layers, depth=2)),
    "by cost": _relaxed(DistanceLayers.by_cost, LayeredProgram),
    "delayed": _relaxed(DistanceLayers.by_steps, DelayedProgram),
    "lagrangian": lambda *given: LagrangianDual(*given).maximise(rounds=8),
    "menu search": lambda incumbent, presolved: deepen(incumbent, MenuSearch(incumbent, presolved)),
}


def check_every_bound(problem, *, seeded, optimum=None):
    """Return the names of the bounds that rose above the forced prices'."""
    incumbent = incumbent_for(problem)
    if seeded and (policy := conservative_policy(incumbent.incentives)):
        incumbent.keep(policy, "conservative")
    if incumbent.settled or len(incumbent.alone) < len(problem.segments):
        return set()
    optimum = exact_optimum(problem) if optimum is None else optimum
    presolved, raised = returned(presolve(incumbent)), set()
    forced = incumbent.bound
    for name, steps in BOUNDS.items() if presolved else ():
        incumbent.bound = forced
        finish(incumbent, steps(incumbent, presolved))
        assert_no_false_claim(incumbent.solution(name), optimum)
        if incumbent.bound > forced * (1 + 1e-6):
            raised.add(name)
    assert_proven(incumbent.solution("auto"), optimum)
    return raised
