"""Which segments cannot be moved, alone or together, and which to serve instead.

A group is judged by solving for it. Offers show that it can be moved, and only a proof that it cannot: where
the time runs out first, it is undecided, and is never reported as either.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from bmp_core.base.deadline import Deadline
from bmp_core.model.problem import Problem
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution, Status
from bmp_core.solvers.leaving_out.cap_search import solve_for
from bmp_core.solvers.planning.backward import conservative_offers
from bmp_core.solvers.planning.unrolling import Unrolled
from bmp_core.solvers.shared.common_start import Solver, with_common_start
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.joint_policy import pairs_taken
from bmp_core.solvers.shared.shortest_paths import shortest_paths

_NAMED_STATES, _NAMED_SEGMENTS = 3, 10
_MOVED = (Status.OPTIMAL, Status.FEASIBLE)


class InfeasibilityDiagnosis:
    """Asks the solver about groups of segments, for a problem that has no valid offers."""

    def __init__(
        self, solver: Solver, problem: Problem, settings: SolverSettings, deadline: Deadline
    ) -> None:
        self._solver, self._problem, self._settings, self._deadline = solver, problem, settings, deadline
        self._asking = deadline.share(0.7) if problem.rules.leave_out else deadline
        self._everyone = list(range(len(problem.segments)))
        self._immovable = [k for k in self._everyone if self._status([k]) is Status.INFEASIBLE]

    def explain(self) -> str:
        if self._immovable:
            return "\n".join(self._why_immovable())
        conflict = self._everyone
        for segment in self._everyone:
            if self._asking.passed:
                break
            rest = [k for k in conflict if k != segment]
            if len(rest) > 1 and self._status(rest) is Status.INFEASIBLE:
                conflict = rest
        return f"The segments {self._names(conflict)} conflict: no offers within the rules move them all."

    def solve_without(self) -> Solution | None:
        """Serve as many segments together as can be, the largest first. None if none can be served."""
        sizes = self._problem.segments.shares
        movable = [k for k in self._everyone if k not in self._immovable]
        if not movable:
            return None
        together, conflicting = self._together(sorted(movable, key=lambda k: -sizes[k]))
        served, solution = together, self._serve(together, 0.8)
        if solution is None:  # fewer segments need fewer offers, which the others could collect
            served = []
            for position, segment in enumerate(together):
                if found := self._serve([*served, segment], 1 / (len(together) - position)):
                    served, solution = [*served, segment], found
        if solution is not None:
            reasons = self._reasons(served, together, conflicting)
            return replace(solution, message="\n".join([*reasons, solution.message]).strip())
        cause = "No offers were found that move some segments while the others collect none for ever."
        cause = "No offers for the other segments were found in time." if self._deadline.passed else cause
        return Solution(self._settings.method.value, None, math.inf, 0.0, f"{self.explain()}\n{cause}")

    def _serve(self, served: list[int], share: float) -> Solution | None:
        if not served or self._deadline.passed:
            return None
        deadline = self._deadline.share(share)
        solution = solve_for(self._solver, self._problem, sorted(served), self._settings, deadline)
        return None if solution.schedule is None else solution

    def _together(self, movable: list[int]) -> tuple[list[int], list[int]]:
        """Those that offers were found for together, and those that are proven not to fit with them."""
        if self._immovable and self._status(sorted(movable)) in _MOVED:
            return movable, []
        together: list[int] = []
        conflicting = []
        for segment in movable:
            status = self._status(sorted([*together, segment]))
            if status in _MOVED:
                together.append(segment)
            elif status is Status.INFEASIBLE:
                conflicting.append(segment)
        return together, conflicting

    def _reasons(self, served: list[int], together: list[int], conflicting: list[int]) -> Iterator[str]:
        yield from self._why_immovable()
        undecided = set(self._everyone) - {*self._immovable, *together, *conflicting}
        if conflicting:
            yield f"No offers move {self._names(conflicting)} together with {self._names(together)}."
        if undecided:
            yield f"It is unknown whether {self._names(undecided)} could be moved too: time ran out."
        if dropped := set(together) - set(served):
            yield f"All offers found for {self._names(dropped)} would have another segment collect for ever."

    def _why_immovable(self) -> Iterator[str]:
        for segment in self._immovable[:_NAMED_SEGMENTS]:
            alone = self._problem.with_segments([segment])
            yield _myopic_needs(alone) if alone.horizon == 1 else _planner_needs(alone, self._deadline)
        if others := self._immovable[_NAMED_SEGMENTS:]:
            yield f"Nor can {self._names(others)} be moved within the caps."

    def _status(self, segments: list[int]) -> Status:
        if self._asking.passed:
            return Status.UNKNOWN
        any_offers = self._settings.model_copy(update={"gap": 1 - 1e-9})
        return self._solver(
            self._problem.with_segments(segments), any_offers, self._asking.share(0.25)
        ).status

    def _names(self, segments: Collection[int]) -> str:
        names = [self._problem.segments.names[k] for k in sorted(segments)]
        more = f" and {len(names) - _NAMED_SEGMENTS:,} more" if len(names) > _NAMED_SEGMENTS else ""
        return ", ".join(names[:_NAMED_SEGMENTS]) + more


def _myopic_needs(alone: Problem) -> str:
    """Name the offers that the one segment needs, on the path that exceeds the caps by the least."""
    problem = with_common_start(alone)
    uncapped = IncentiveCosts.of(replace(problem, rules=replace(problem.rules, caps=None)))
    needed = uncapped.prices[0]
    excess = np.where(np.isfinite(needed), np.maximum(np.nan_to_num(needed) - problem.caps, 0.0), np.inf)
    pairs = pairs_taken(uncapped, shortest_paths(uncapped, excess).policy)
    assert pairs is not None, "with no caps, a segment alone can always be moved"
    over, needs = sorted(pairs[excess[pairs] > 0], key=lambda pair: -excess[pair]), []
    for pair in over[:_NAMED_STATES]:
        (state, action), cap = problem.mdp.label(pair), problem.caps[pair]
        needs.append(f"{needed[pair]:.10g} in state {state} for {action}, where the cap is {cap:.10g}")
    if len(over) > _NAMED_STATES:
        needs.append(f"and more than the cap in {len(over) - _NAMED_STATES} other states")
    return f"Segment {alone.segments.names[0]} needs {'; '.join(needs)}."


def _planner_needs(alone: Problem, deadline: Deadline) -> str:
    """Name the offer that is furthest over its cap on the one segment's cheapest path."""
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
