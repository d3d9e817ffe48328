"""The amount of money in which temperatures and smoothing are measured."""

from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incumbent import Incumbent


def typical_step(incumbent: Incumbent) -> float:
    """What it costs, on average, to move the dearest segment from one state of its own route to the next."""
    problem = incumbent.incentives.problem
    dearest = max(incumbent.alone, key=lambda routes: routes.cost[problem.mdp.start])
    pairs = dearest.policy[dearest.policy != NO_PAIR]
    jumps = MarkovChain(problem.mdp, pairs).occupancy() @ problem.mdp.leaving[pairs]
    return max(float(dearest.cost[problem.mdp.start] / jumps), problem.rules.margin)
