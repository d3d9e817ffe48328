"""When no valid offers exist: why not, and the option to give up the segments that cannot be moved."""

from dataclasses import replace

import numpy as np

from bmp_core.base.deadline import Deadline
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Controller
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution, Status
from bmp_core.solvers.planning.shortfall import planner_shortfall
from bmp_core.solvers.shared.common_start import Solver, with_common_start
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.joint_policy import pairs_taken
from bmp_core.solvers.shared.shortest_paths import shortest_paths

_NAMED_STATES = 3


class InfeasibilityDiagnosis:
    """Asks the solver about groups of segments, for a problem that has no valid offers."""

    def __init__(
        self, solver: Solver, problem: Problem, settings: SolverSettings, deadline: Deadline
    ) -> None:
        self._solver, self._problem, self._settings, self._deadline = solver, problem, settings, deadline
        self._everyone = list(range(len(problem.segments)))
        self._immovable = [k for k in self._everyone if self._status([k]) is Status.INFEASIBLE]

    def explain(self) -> str:
        if self._immovable:
            return "\n".join(self._shortfall(segment) for segment in self._immovable)
        conflict = self._everyone
        for segment in self._everyone:
            rest = [k for k in conflict if k != segment]
            if len(rest) > 1 and self._status(rest) is Status.INFEASIBLE:
                conflict = rest
        return f"The segments {self._names(conflict)} conflict: no offers within the rules move them all."

    def solve_without(self) -> Solution | None:
        """Serve as many segments together as can be, the largest first. None if none can be served."""
        movable = [k for k in self._everyone if k not in self._immovable]
        kept = movable
        if movable and (not self._immovable or self._status(movable) is Status.INFEASIBLE):
            sizes, kept = self._problem.segments.sizes, []
            for segment in movable if sizes is None else sorted(movable, key=lambda k: -sizes[k]):
                if self._status([*kept, segment]) is not Status.INFEASIBLE:
                    kept = sorted([*kept, segment])
        if not kept:
            return None
        solution = self._solver(self._problem.with_segments(kept), self._settings, self._deadline)
        if isinstance(controller := solution.schedule, Controller):
            candidates = tuple(tuple(kept[k] for k in members) for members in controller.candidates)
            solution = replace(solution, schedule=replace(controller, candidates=candidates))
        left_out = tuple(k for k in self._everyone if k not in kept)
        reasons = [self._shortfall(k) for k in self._immovable]
        if conflicting := [k for k in left_out if k not in self._immovable]:
            reasons.append(f"No offers move {self._names(conflicting)} together with {self._names(kept)}.")
        return replace(solution, left_out=left_out, message="\n".join([*reasons, solution.message]).strip())

    def _status(self, segments: list[int]) -> Status:
        if self._deadline.passed:
            return Status.UNKNOWN
        any_plan = self._settings.model_copy(update={"gap": 1 - 1e-9})
        return self._solver(
            self._problem.with_segments(segments), any_plan, self._deadline.share(0.25)
        ).status

    def _names(self, segments: list[int]) -> str:
        return ", ".join(self._problem.segments.names[k] for k in segments)

    def _shortfall(self, segment: int) -> str:
        """Name the offers that the segment lacks on the route that exceeds the caps by the least."""
        problem, name = self._problem.with_segments([segment]), self._names([segment])
        if problem.horizon > 1:
            return planner_shortfall(problem, self._deadline)
        problem = with_common_start(problem)
        uncapped = IncentiveCosts.of(replace(problem, rules=replace(problem.rules, caps=None)))
        needed = uncapped.prices[0]
        excess = np.where(np.isfinite(needed), np.maximum(np.nan_to_num(needed) - problem.caps, 0.0), np.inf)
        pairs = pairs_taken(uncapped, shortest_paths(uncapped, excess).policy)
        assert pairs is not None, "with no caps, a segment alone can always be moved"
        short = sorted((pair for pair in pairs if excess[pair] > 0), key=lambda pair: -excess[pair])
        places = []
        for pair in short[:_NAMED_STATES]:
            (state, action), cap = problem.mdp.label(pair), problem.caps[pair]
            places.append(f"{needed[pair]:.10g} in state {state} for {action}, where the cap is {cap:.10g}")
        more = (
            f"; and more than the cap in {len(short) - len(places)} other states"
            if len(short) > len(places)
            else ""
        )
        return f"Segment {name} needs {'; '.join(places)}{more}."
