"""Offers for some segments under which none of the others collects for ever.

The solver sees only the served segments, so its bound holds whatever the others do. Where one of those would
collect for ever, it is steered away if that can be done. Otherwise an offer that lures it is capped, and the
solver is asked again: a depth-first search over caps. A cap that `dooms` proves to be needed loses no valid
schedule, so the bound under it still holds.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline
from bmp_core.model.pricing import asking_prices, tidy
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.adaptive.controller import admit_left_out
from bmp_core.solvers.leaving_out.endless import Response, dooms, steered
from bmp_core.solvers.shared.common_start import Solver

_SOLVES, _SOLVES_AFTER_SUCCESS = 200, 20


def serve(
    solver: Solver, problem: Problem, served: Sequence[int], settings: SolverSettings, deadline: Deadline
) -> Solution:
    """The solution has no schedule where none was found, and its bound then says whether one can exist."""
    left_out = tuple(k for k in range(len(problem.segments)) if k not in served)
    first = solver(problem.with_segments(served), settings, deadline.share(0.7))
    if isinstance(controller := first.schedule, Controller):
        candidates = tuple(tuple(served[k] for k in members) for members in controller.candidates)
        controller = admit_left_out(problem, replace(controller, candidates=candidates), left_out)
        first = replace(first, schedule=controller)
    elif first.schedule is not None:
        first = _CapSearch(solver, problem, served, left_out, settings, deadline).run(first)
    return replace(first, left_out=left_out)


class _CapSearch:
    def __init__(
        self,
        solver: Solver,
        problem: Problem,
        served: Sequence[int],
        left_out: Sequence[int],
        settings: SolverSettings,
        deadline: Deadline,
    ) -> None:
        self._solver, self._problem, self._settings, self._deadline = solver, problem, settings, deadline
        self._served, self._left_out = served, left_out

    def run(self, first: Solution) -> Solution:
        best, bound = replace(first, schedule=None, cost=math.inf), first.lower_bound
        waiting, seen, allowance = [(self._problem.caps, True)], set[bytes](), _SOLVES
        while waiting and allowance and not (seen and self._deadline.passed):
            caps, needed = waiting.pop()
            if caps.tobytes() in seen:
                continue
            found = self._solve(caps) if seen else first
            seen.add(caps.tobytes())
            allowance, bound = allowance - 1, max(bound, found.lower_bound if needed else 0.0)
            if found.schedule is None or found.cost >= best.cost:
                continue
            amounts = found.schedule.amounts.ravel()
            lured = self._lured(amounts)
            if (mended := self._steered(found) if lured else found) and mended.cost < best.cost:
                best, allowance = mended, min(allowance, _SOLVES_AFTER_SUCCESS)
            if lured and best.cost > found.cost * (1 + 1e-9):
                lower = list(self._lower_caps(caps, amounts, *lured))
                waiting += [(caps, needed and proven) for caps, proven in reversed(lower)]
        return replace(
            best,
            lower_bound=min(bound, best.cost),
            known_segment_bound=first.known_segment_bound,
            conservative_cost=first.conservative_cost if best is first else None,
        )

    def _solve(self, caps: Floats) -> Solution:
        problem = replace(self._problem, rules=replace(self._problem.rules, caps=caps))
        return self._solver(problem.with_segments(self._served), self._settings, self._deadline.share(0.1))

    def _lured(self, amounts: Floats) -> tuple[int, Response] | None:
        """A segment that collects for ever."""
        responses = ((k, Response.of(self._problem, k, amounts)) for k in self._left_out)
        return next(((k, response) for k, response in responses if response.endless.any()), None)

    def _steered(self, found: Solution) -> Solution | None:
        assert found.schedule is not None
        problem = self._problem
        amounts = (
            steered(problem, found.schedule.amounts[0], self._left_out) if problem.horizon == 1 else None
        )
        if amounts is None or self._lured(amounts):
            return None
        cost = max(Response.of(problem, k, amounts).cost(amounts) for k in self._served)
        return replace(found, schedule=Schedule(amounts[None]), cost=cost)

    def _lower_caps(
        self, caps: Floats, amounts: Floats, segment: int, response: Response
    ) -> Iterator[tuple[Floats, bool]]:
        """Caps with one luring offer lowered, and whether that is proven to be needed."""
        problem, paid = self._problem, np.flatnonzero(response.taken & (amounts > 0))
        paid = paid[np.lexsort((-amounts[paid], ~response.endless[paid]))].tolist()  # those on the loop first

        def lowered(pair: int, cap: float) -> Floats:
            lower, own = caps.copy(), pair % problem.mdp.n_pairs
            lower[own] = min(caps[own], float(tidy(np.array(max(cap, 0.0)))))
            return lower

        if problem.horizon == 1:
            asked = asking_prices(problem.with_segments(self._served)).min(axis=0)
            for pair in paid:
                # An offer below what any served segment asks is of no use to them.
                if asked[pair] > 0 and dooms(problem, segment, pair, asked[pair]):
                    yield lowered(pair, asked[pair] * (1 - 1e-6)), True
                    return
        for pair in paid:
            yield lowered(pair, amounts[pair] - response.lead(pair) - problem.rules.margin), False
