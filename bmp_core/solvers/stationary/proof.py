"""Which bounds and exact searches a problem gets, and in what order.

An exact search gets a share of the time first, since it settles most small problems. The relaxations follow,
and the exact search resumes unless they have left it far behind. Kernels are imported late, so that a
small solve never loads Numba.
"""

import itertools
import math
from collections.abc import Generator, Iterator

import numpy as np

from bmp_core.base.deadline import Deadline
from bmp_core.model.solution import relative_gap
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.joint_policy import JointPolicy
from bmp_core.solvers.shared.portfolio import run_portfolio
from bmp_core.solvers.stationary.bounds.branching import branch_on_choices

_TINY = 60  # segments x usable pairs
_TINY_NODES = 60
_TRIAL = 0.12  # of the time left
_STALE = 0.97  # of the cost that a presolve knew
_FEW_SEGMENTS = 6  # up to here, the Lagrangian dual raises no bound that the others do not
_WIDE_GAP = 0.08  # with certain moves, nor does it where conflicts leave less
_PROVABLE_STATES = 50  # up to here, the menu search gets the rest of the time even if it is behind
_DENSE_STATES = 400  # the most for a table of states x states
_NODE_WORK = 1e8, 4e6  # the most that the menu search may spend on a sweep of those tables, and of the offers


def prove_or_refute(incumbent: Incumbent, deadline: Deadline) -> None:
    """Settle what an engine has only proposed, or come as close as the time allows."""
    settle_tiny(incumbent, deadline)
    run_portfolio(incumbent, [raise_bound(incumbent)], deadline)


def settle_tiny(incumbent: Incumbent, deadline: Deadline) -> None:
    """A few nodes of plain branching take less time than loading a kernel."""
    incentives = incumbent.incentives
    if incentives.n_segments * incentives.usable.sum() <= _TINY:
        nodes = itertools.islice(branch_on_choices(incumbent, "branching"), _TINY_NODES)
        run_portfolio(incumbent, [nodes], deadline.share(0.3))


def raise_bound(incumbent: Incumbent) -> Iterator[None]:
    """Ends early only where the time is better spent on the cost."""
    if len(incumbent.alone) == incumbent.incentives.n_segments:
        steps = _with_certain_moves if incumbent.incentives.certain else _with_chance
        gave_up = yield from steps(incumbent)
        if not gave_up and incumbent.best:
            return
    yield from branch_on_choices(incumbent, "branching")


def _with_certain_moves(incumbent: Incumbent) -> Generator[None, None, bool]:
    """Return whether the exact search gave up."""
    from bmp_core.solvers.stationary.bounds.conflicts import ConflictSearch
    from bmp_core.solvers.stationary.bounds.deepening import deepen

    assert incumbent.incentives.certain
    exact = deepen(incumbent, ConflictSearch(incumbent, incumbent.incentives.certain))
    yield from _trial(exact, incumbent.deadline.share(_TRIAL / 2), incumbent)
    by_search, part = incumbent.bound, _listable(incumbent)
    if part.incentives.n_segments > _FEW_SEGMENTS and relative_gap(incumbent.cost, by_search) > _WIDE_GAP:
        from bmp_core.solvers.stationary.bounds.lagrangian import LagrangianDual
        from bmp_core.solvers.stationary.bounds.presolve import presolve

        if presolved := (yield from presolve(part)):
            yield from LagrangianDual(part, presolved).maximise()
    if _overtaken(incumbent, by_search):
        return False
    yield from exact
    return True


def _with_chance(incumbent: Incumbent) -> Generator[None, None, bool]:
    """Return whether the exact search gave up."""
    from bmp_core.solvers.stationary.bounds.deepening import deepen
    from bmp_core.solvers.stationary.bounds.information.relaxation import InformationRelaxation
    from bmp_core.solvers.stationary.bounds.lagrangian import LagrangianDual
    from bmp_core.solvers.stationary.bounds.menu_search import MenuSearch
    from bmp_core.solvers.stationary.bounds.presolve import presolve

    part, mdp, deadline = _listable(incumbent), incumbent.incentives.problem.mdp, incumbent.deadline
    count, small = part.incentives.n_segments, mdp.n_states <= _DENSE_STATES
    if count < 2:
        return False
    while True:  # a lower cost lets the presolve drop more, which can decide whether the search ends
        stale = _STALE * part.cost
        if not (presolved := (yield from presolve(part))):
            return False
        work = count * mdp.n_states * mdp.jumps.nnz, count * len(presolved.lists.offers)
        searchable = small and all(np.less_equal(work, _NODE_WORK))
        few_nodes = int(np.clip(3e6 / sum(work), 2, 100))
        exact = deepen(part, MenuSearch(part, presolved), few_nodes) if searchable else iter(())
        yield from _trial(exact, deadline.share(_TRIAL), part, stale)
        if not searchable or part.cost >= stale:
            break
    by_search = incumbent.bound
    if small and count > _FEW_SEGMENTS and not part.settled:
        yield from LagrangianDual(part, presolved).maximise()
    if not part.settled:
        yield from InformationRelaxation(part, presolved).maximise(deadline)
    if not searchable or (mdp.n_states > _PROVABLE_STATES and _overtaken(incumbent, by_search)):
        return False
    yield from exact
    return part is incumbent


def _trial(
    steps: Iterator[None], trial: Deadline, incumbent: Incumbent, stale: float = 0.0
) -> Iterator[None]:
    """Take steps until the trial is over or the cost is below `stale`. The rest can be taken later."""
    while not trial.passed and incumbent.cost >= stale and next(steps, StopIteration) is None:
        yield


def _overtaken(incumbent: Incumbent, by_search: float) -> bool:
    """Whether a relaxation has passed the exact search by too much for it to catch up."""
    return incumbent.bound - by_search > 0.5 * (incumbent.cost - incumbent.bound)


def _listable(incumbent: Incumbent) -> Incumbent:
    from bmp_core.solvers.stationary.bounds.offer_lists import listable_segments

    count = max(listable_segments(incumbent.incentives), 1)
    return incumbent if count == incumbent.incentives.n_segments else DearestSegments(incumbent, count)


class DearestSegments(Incumbent):
    """The problem for some of the segments. Serving fewer costs no more, so its bounds hold for all."""

    def __init__(self, whole: Incumbent, count: int) -> None:
        problem = whole.incentives.problem
        kept = np.argsort([-alone.cost[problem.mdp.start] for alone in whole.alone])[:count].tolist()
        incentives = IncentiveCosts(problem.with_segments(kept), whole.incentives.prices[kept])
        super().__init__(incentives, whole.settings, whole.deadline)
        self._whole, self._own_cost = whole, math.inf
        self.alone, self.bound = [whole.alone[k] for k in kept], whole.bound

    @property
    def cost(self) -> float:
        return min(self._own_cost, self._whole.cost)

    def keep(self, policy: JointPolicy, step: str) -> None:
        self._own_cost = min(self._own_cost, policy.cost)

    def raise_bound(self, bound: float, step: str) -> None:
        self.bound = max(self.bound, min(float(bound), self.cost))
        self._whole.raise_bound(self.bound, step)
