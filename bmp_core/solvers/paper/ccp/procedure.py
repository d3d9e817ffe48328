"""The penalty convex-concave procedure (Lipp and Boyd, 2016), as the paper applies it.

Each iteration solves a convex model of the bilinear program in which violations are allowed at a
rising price. No iterate is trusted: the behaviour that it describes is priced again exactly, and the
cheapest valid one is the answer.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.model.problem import Problem
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Iteration, Solution
from bmp_core.solvers.paper.ccp.bilinear import Bilinear
from bmp_core.solvers.paper.ccp.effort import why_too_large
from bmp_core.solvers.shared.incentive_constraints import Options
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.shortest_paths import shortest_paths

METHOD = "ccp"


def solve_ccp(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    incumbent = Incumbent(IncentiveCosts.of(problem), settings, deadline)
    incumbent.compare_with_conservative()
    incumbent.bound_by_known_segments()
    if incumbent.done:
        return incumbent.solution(METHOD)
    if cause := why_too_large(incumbent.incentives, deadline):
        return incumbent.solution(METHOD, cause)
    procedure = _Procedure(incumbent)
    for start in range(1, settings.ccp.starts + 1):
        ending = f"start {start} met the time limit"
        with suppress(OutOfTime):
            ending = f"start {start} {procedure.descend(start)}"
        if incumbent.done:
            break
    if not incumbent.best:
        ending = f"ccp ended with nothing valid ({ending}). That proves nothing, and auto may find offers"
    return replace(incumbent.solution(METHOD, ending), iterations=tuple(procedure.iterations))


class _Procedure:
    def __init__(self, incumbent: Incumbent) -> None:
        from bmp_core.solvers.paper.ccp.convex import ConvexStep  # only this method needs Clarabel

        self._incumbent, self._settings = incumbent, incumbent.settings.ccp
        self._bilinear = Bilinear.of(Options.of(incumbent.incentives))
        self._step, self._rng = ConvexStep(self._bilinear), np.random.default_rng(incumbent.settings.seed)
        self.iterations: list[Iteration] = []

    def descend(self, start: int) -> str:
        """Iterate from a new start, and say how that ended."""
        incumbent, bilinear, settings = self._incumbent, self._bilinear, self._settings
        point = bilinear.without_offers(self._rng)
        penalties = np.full(len(bilinear.must_vanish[0]), min(settings.penalty, settings.max_penalty))
        for count in range(1, settings.max_iterations + 1):
            following, status = self._step.solve(point, penalties, incumbent.deadline)
            if following is None:
                cause = "the time limit" if incumbent.deadline.passed else f"Clarabel's {status}"
                return f"was stopped by {cause} in iteration {count}"
            before, after = (
                bilinear.payment(x) + penalties @ bilinear.violations(x) for x in (point, following)
            )
            point, violations = following, bilinear.violations(following)
            self._record(f"start {start}, iteration {count}", point, penalties)
            if incumbent.done:
                return (
                    f"{'met the bound' if incumbent.settled else 'met the time limit'} in iteration {count}"
                )
            raised = self._raised(penalties, violations)
            if before - after <= settings.tolerance and np.array_equal(raised, penalties):
                ended = "converged" if violations.sum() <= settings.violation_tolerance else "stalled"
                return f"{ended} in iteration {count}, at a violation of {violations.sum():.3g}"
            penalties = raised
        return f"reached max_iterations, at a violation of {violations.sum():.3g}"

    def _raised(self, penalties: Floats, violations: Floats) -> Floats:
        """Only what is violated gets dearer, and unevenly, so that one of two rival segments gives way.

        A penalty that rises everywhere keeps the ways round a conflict as dear as the conflict itself.
        """
        settings = self._settings
        if violations.sum() <= settings.violation_tolerance:
            return penalties
        violated = violations > min(settings.violation_tolerance, violations.max() / 2)
        growth = settings.penalty_growth ** self._rng.uniform(0, 2, len(penalties))
        return np.where(violated, np.minimum(penalties * growth, settings.max_penalty), penalties)

    def _record(self, name: str, point: Floats, penalties: Floats) -> None:
        incumbent, bilinear = self._incumbent, self._bilinear
        plan = incumbent.propose(_likeliest_choices(bilinear, point, incumbent.deadline), METHOD)
        detail = (
            f"{name}: penalty up to {penalties.max():.4g}, violation {bilinear.violations(point).sum():.3g}, "
            f"payment {bilinear.payment(point) * bilinear.unit:.6g}, "
            + (f"priced at {plan.cost:.6g}" if plan else "no valid offers")
        )
        self.iterations.append(
            Iteration(incumbent.deadline.elapsed, METHOD, incumbent.cost, incumbent.bound, detail)
        )


def _likeliest_choices(bilinear: Bilinear, point: Floats, deadline: Deadline) -> Ints:
    """Of the behaviours that end the journey, each segment's nearest to its flow, which may be split."""
    options, incentives = bilinear.options, bilinear.options.incentives
    visits = point[bilinear.visits] + 1e-12
    share = visits / np.bincount(options.stop, visits)[options.stop]
    unlikeliness = np.full(incentives.prices.shape, np.inf)
    unlikeliness[options.segment, options.pair] = np.abs(np.log(share))
    return np.array([shortest_paths(incentives, row, deadline).policy for row in unlikeliness])
