"""The solver for customers who choose with noise."""

from dataclasses import replace

import numpy as np

from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.model.objective import ObjectiveKind
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.logit.baselines import flat_discount, worst_case_offers
from bmp_core.solvers.logit.goal import Goal
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.local import optimise
from bmp_core.solvers.logit.model import LogitModel
from bmp_core.solvers.logit.relaxation import Relaxation


def solve_logit(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    """The best offers found in time for `profit`, `budget` or `assured`, with a true bound."""
    model = LogitModel(problem, settings.threads)
    goal = Goal(model)
    incumbent, relaxation = Incumbent(model, goal, settings, deadline), Relaxation(model, goal, deadline)
    if not model.upper.any() or (goal.kind is ObjectiveKind.BUDGET and not goal.limit):
        incumbent.raise_bound(incumbent.cost, "nothing to offer")
    try:
        if problem.segments.bonus is None:
            if goal.kind is ObjectiveKind.ASSURED:
                most = relaxation.highest_conversion(*relaxation.everything)[0]
                if most.min() < -goal.limit * (1 - 1e-10):
                    incumbent.raise_bound(np.inf, "known segments")
                    name = problem.segments.names[most.argmin()]
                    message = f"Segment {name!r} converts at most {most.min():.6g}, whatever is offered."
                    return replace(incumbent.solution(), message=message)
            guess = np.full((1, goal.n_groups), 10 * model.noise)
            incumbent.raise_bound(relaxation.solve(*relaxation.everything, guess).bound[0], "known segments")
    except OutOfTime:
        pass
    flat = flat_discount(incumbent, deadline.share(0.1))
    alternatives = (*([flat] if flat else []), *worst_case_offers(incumbent, deadline.share(0.1, 1.0)))
    for start in (incumbent.offers, *(model.offers(other.schedule) for other in alternatives)):
        if not incumbent.done():
            found = optimise(model, goal, start, 1e-9, 300, incumbent.done, feasible=True)
            for bias in (0.5, 0.0, 1.0):
                incumbent.propose(model.allowed(found.offers, bias), "descent")
    return replace(incumbent.solution(), alternatives=alternatives)


def refine(problem: Problem, schedule: Schedule, max_evaluations: int = 200) -> Schedule:
    """A local optimum near the given offers, within the caps but off the grid. It reads no clock."""
    model = LogitModel(replace(problem, rules=replace(problem.rules, step=None)))
    goal, offers = Goal(model), model.offers(schedule)
    if goal.kind is ObjectiveKind.BUDGET and not goal.limit:
        return model.schedule(0 * offers)
    # A floor parts an offer from none at all, and no small step crosses it.
    floors = problem.floors[model.pairs]
    upper = np.where((floors > 0) & (offers == 0), 0.0, model.upper)
    limits = np.minimum(floors, upper), upper

    def spent() -> bool:
        return model.passes >= 2 * max_evaluations

    found = optimise(model, goal, offers, 1e-7, max_evaluations, spent, limits=limits, feasible=True)
    return model.schedule(min(offers, found.offers, key=lambda x: goal.rank(model.figures(x))))
