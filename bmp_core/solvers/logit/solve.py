"""The solver for customers who choose with noise.

It states the objective as a `program`, and values the `baselines`. It then bounds the cost (`known_segment`)
and descends (`augmented_lagrangian`) from many starts (`search`). A small problem is given a proof by
`branch_and_bound`, and a `single_choice` has an exact method of its own. `polishing` comes last.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.model.objective import ObjectiveKind
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.logit.augmented_lagrangian import LocalOptimum, LocalSolver
from bmp_core.solvers.logit.baselines import flat_discount, worst_case_offers
from bmp_core.solvers.logit.branch_and_bound import branch_and_bound
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.infeasibility import out_of_reach, why_none
from bmp_core.solvers.logit.known_segment import Dual, KnownSegmentBound
from bmp_core.solvers.logit.model import LogitModel
from bmp_core.solvers.logit.polishing import polish
from bmp_core.solvers.logit.program import MinimaxProgram
from bmp_core.solvers.logit.search import IteratedLocalSearch
from bmp_core.solvers.logit.single_choice.curves import Curves
from bmp_core.solvers.logit.single_choice.solve import solve_single_choice

_PATIENCE = 10, 400  # fruitless rounds of the search: for the smallest journeys, and at most
_KNOWN_STARTS = 4  # segments whose own best offers are tried on everybody


def solve_logit(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    """The best offers found in time for `profit`, `budget` or `assured`, with a true bound."""
    model = LogitModel(problem, settings.threads)
    incumbent = Incumbent(MinimaxProgram(model), settings, deadline)
    if message := out_of_reach(incumbent):
        incumbent.raise_bound(np.inf, "known segments")
        return replace(incumbent.solution(), message=message)
    flat = flat_discount(incumbent, deadline.share(0.1))
    alternatives = (*([flat] if flat else []), *worst_case_offers(incumbent, deadline.share(0.15)))
    to_beat = incumbent.rank
    starts = sorted(alternatives, key=lambda other: other.name == "flat_discount")
    best = improve(incumbent, [model.offers(other.schedule) for other in starts])
    polish(incumbent, best, to_beat)
    solution = replace(incumbent.solution(), alternatives=alternatives)
    return solution if solution.schedule else replace(solution, message=why_none(incumbent, solution.status))


def improve(incumbent: Incumbent, starts: Sequence[Floats], thorough: bool = True) -> LocalOptimum | None:
    """Lower the incumbent's cost and raise its bound. Returns the best local optimum, if any was sought.

    Unless it is `thorough`, the search is short, trusts the given starts, and does not branch.
    """
    model, program, deadline = incumbent.model, incumbent.program, incumbent.deadline
    if not program.can_offer:
        incumbent.raise_bound(incumbent.cost, "nothing to offer")
    if incumbent.done():
        return None
    if curves := Curves.of(program):
        return solve_single_choice(incumbent, curves, thorough)
    assert not model.floors.any(), "only a single choice has floors or a bonus"

    search, searching = IteratedLocalSearch(incumbent), deadline.share(0.9)  # the rest is for polishing
    standard = search.standard_starts()
    if thorough or not starts:
        waiting = itertools.chain(itertools.islice(standard, 2), starts, standard)
    else:
        waiting = itertools.chain(starts, itertools.islice(standard, 1))
    if model.shares_offers:  # some good offers first, as the bound can take long
        search.try_starts(itertools.islice(waiting, 1), searching.share(0.6))
    dual = _bound(incumbent, search.best, searching.share(0.7))
    search.try_starts(_known_segment_starts(incumbent, dual), searching)
    if search.best and not (model.shares_offers or model.step or incumbent.done()):
        # The bound's own offers are all but the best, so a precise descent may end the solve.
        local = LocalSolver(program, search.best.offers, search.best)
        local.run(1e-10, incumbent.done, steps=100)
        incumbent.propose(local.feasible_offers(incumbent.done), "search")
    search.try_starts(waiting, searching)
    patience = min(_PATIENCE[0] + 3 * model.n_states, _PATIENCE[1])
    search.iterate(patience if thorough else patience // 8, searching)
    if thorough and dual and search.best and not incumbent.done():
        branch_and_bound(incumbent, search.best, dual.worth)
    return search.best


def refine(problem: Problem, schedule: Schedule, max_evaluations: int = 200) -> Schedule:
    """A local optimum near the given offers, within the caps but off the grid. No clock limits it.

    A single choice is solved anew, since an offer there may have to jump between 0 and its floor.
    """
    model = LogitModel(replace(problem, rules=replace(problem.rules, step=None)))
    program, offers = MinimaxProgram(model), model.offers(schedule)
    if not program.can_offer:
        return model.schedule(0 * offers)
    if curves := Curves.of(program):
        incumbent = Incumbent(program, SolverSettings(gap=1e-5), Deadline.after(math.inf), quiet=True)
        incumbent.propose(offers, "given")
        solve_single_choice(incumbent, curves, thorough=False)
        return model.schedule(incumbent.offers)
    local = LocalSolver(program, offers)
    local.run(1e-7, lambda: model.passes >= 2 * max_evaluations)
    found = local.feasible_offers(lambda: model.passes >= 3 * max_evaluations)
    return model.schedule(min(offers, model.allowed(found), key=program.rank_of))


def _bound(incumbent: Incumbent, optimum: LocalOptimum | None, deadline: Deadline) -> Dual | None:
    model, program = incumbent.model, incumbent.program
    known, guess = KnownSegmentBound(program, deadline), np.full((1, program.n_groups), 10 * model.noise)
    if optimum and (load := float(optimum.multipliers.load.sum())) > 0:
        guess[:] = np.clip(1 / load if program.kind is ObjectiveKind.BUDGET else load, model.noise, 1e100)
    with contextlib.suppress(OutOfTime):
        dual = known.solve(*known.everything, guess)
        incumbent.raise_bound(dual.bound[0], "known segments")
        return dual
    return None


def _known_segment_starts(incumbent: Incumbent, dual: Dual | None) -> Iterator[Floats]:
    """Offers by period that are best for one segment: each audience's largest, and then each in turn."""
    model, program = incumbent.model, incumbent.program
    if dual is None or model.shape[1] < model.periods:
        return
    known, audience = KnownSegmentBound(program, incumbent.deadline), model.customers.audience
    size = program.share * np.add.reduceat(model.customers.start_weight, model.customers.first_start[:-1])
    members = [sorted(np.flatnonzero(audience == a), key=lambda c: -size[c]) for a in np.unique(audience)]
    for rank in range(min(max(map(len, members)), _KNOWN_STARTS)):
        # With a step, the offers on either side of the best worth are on the grid, and one is feasible.
        for worth in (dual.below, dual.worth) if model.step and dual.below.all() else (dual.worth,):
            offers = np.zeros(model.shape)
            for chains in members:
                if incumbent.done():
                    return
                c = int(chains[rank % len(chains)])
                offers[audience[c]] = known.offers(*known.everything, worth, (c, c + 1))[0, 0]
            incumbent.propose(offers, "known segments")
        yield offers
