"""A last descent from the best offers, and then 0 in place of every offer that makes no difference."""

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.solvers.logit.augmented_lagrangian import LocalOptimum, LocalSolver
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.program import Rank
from bmp_core.solvers.logit.rounding import GridSearch

_NEGLIGIBLE = 3e-7  # of the cost; with the cutoff's share it stays within the tolerance of a proof
_SMALL_WORK = 1_000_000


def polish(incumbent: Incumbent, optimum: LocalOptimum | None, to_beat: Rank) -> None:
    """`to_beat` is the rank of the best baseline, which the offers must still match."""
    model, program, deadline = incumbent.model, incumbent.program, incumbent.deadline
    if incumbent.rank.violation or not incumbent.offers.any():
        return
    if not model.floors.any():  # what all of a state's actions get alike moves nobody
        incumbent.propose(incumbent.offers + model.state_max(-incumbent.offers), "tidying")
    offers, tolerance = incumbent.offers, 1e-10 if model.work < _SMALL_WORK else 1e-7
    soon = deadline.share(0.3)
    local = LocalSolver(program, offers, optimum)
    optimum = local.run(1e-5 if model.step else tolerance, lambda: soon.passed, steps=100)
    if not model.step:
        incumbent.propose(local.feasible_offers(lambda: deadline.passed), "tidying")
    elif program.n_groups > 1 and not model.floors.any():  # spend less on those who are not the dearest
        GridSearch(incumbent, optimum, deadline.share(0.3)).improve(offers)

    allowance = _NEGLIGIBLE * abs(incumbent.cost)
    offers = _without_negligible(incumbent, optimum, allowance / 2)
    if program.constrained and not model.step:
        local = LocalSolver(program, offers, optimum, fixed=offers == 0)
        soon = deadline.share(0.5)
        local.run(tolerance, lambda: soon.passed, steps=100)
        offers = model.allowed(local.feasible_offers(lambda: deadline.passed))
    if program.rank_of(offers)[:2] <= min((0.0, incumbent.cost + allowance), to_beat[:2]):
        incumbent.replace(offers)


def _without_negligible(incumbent: Incumbent, optimum: LocalOptimum, allowance: float) -> Floats:
    """Drop as many of the least influential offers as lose no more than the allowance together."""
    model, program, offers = incumbent.model, incumbent.program, incumbent.offers
    weights = program.weights(optimum.multipliers)
    # The uses of a pair, times what is paid for it. A small offer at its optimum matters only by its square.
    influence = program.uses(offers) * offers * np.minimum(offers, model.noise)
    order = np.flatnonzero(offers)
    order = order[np.argsort(influence.flat[order], kind="stable")]

    def without(count: int) -> Floats:
        rest = offers.copy()
        rest.flat[order[:count]] = 0.0
        return rest

    def harmless(count: int) -> bool:
        figures = model.figures(without(count))
        violation, cost, _ = program.rank(program.totals(figures))
        if model.step or not program.constrained:
            return not violation and cost <= incumbent.cost + allowance
        # The offers that are left can mend a small violation, at the cost that the multipliers tell.
        loss = float((weights * (figures - incumbent.figures)).sum())
        return violation <= 1e-4 * abs(program.limit) and loss <= allowance

    low, high = 0, len(order) + 1
    while high - low > 1 + low // 1000 and not incumbent.deadline.passed:
        middle = (low + high) // 2
        low, high = (middle, high) if harmless(middle) else (low, middle)
    return without(low)
