"""The known-segment bound: no offers do better than those of a seller who sees each customer's segment.

Backward induction gives D(v), the most that such a seller can make if a conversion is worth v. That bounds
the profit. Any offers have v conversion - spend <= D(v), so for every v > 0

    conversion <= (D(v) + budget) / v     and, for each segment,     spend >= v conversion - D(v).

The best v is where the seller's own offers just meet the constraint. D is convex, and each trial gives one
of its tangents, so the next trial is where the nearest tangents on the two sides cross (Kelley's method).
All of this holds as well within a *box*, which gives each offer a lower and an upper limit.
"""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.model.objective import ObjectiveKind
from bmp_core.solvers.logit.goal import Goal
from bmp_core.solvers.logit.kernels.induction import CONVERSION, SPEND, VALUE, induct
from bmp_core.solvers.logit.model import LogitModel

_LARGE_WORK = 5_000_000  # where a proof is out of the question, and a bound may be less sharp
_MOST_TRIALS = 60
_BOX_WORK = 100  # what it takes to keep a box, beside its passes
OUT_OF_REACH = 1e-10  # the share by which an assured conversion must be missed for a proof


@dataclass(frozen=True, eq=False)
class Dual:
    """For each box."""

    bound: Floats  # on the cost; infinite where no offers keep the constraints
    below: Floats  # by group too: the highest worth tried whose offers give too little
    above: Floats  # and the lowest whose offers give too much

    @property
    def worth(self) -> Floats:
        """The nearest to the best, on the side that gives enough where there is one."""
        return np.where(self.above < np.inf, self.above, np.where(self.below > 0, self.below, 1.0))


def shares_offers(model: LogitModel) -> bool:
    """Whether two segments or two periods must have the same offers. If not, the seller knows all."""
    return model.shape[1] < model.periods or len(set(model.customers.audience.tolist())) < model.n_chains


class Relaxation:
    def __init__(self, model: LogitModel, goal: Goal, deadline: Deadline) -> None:
        self.model, self.goal, self.deadline = model, goal, deadline
        self._sharp = model.work < _LARGE_WORK or not shares_offers(model)
        self.work = 0  # so far, in the units of `LogitModel.work`
        self.everything = np.zeros((1, *model.shape)), model.upper[None]

    def induct(
        self, lower: Floats, upper: Floats, worth: Floats, price: float = 1.0, earns: float = 0.0
    ) -> Floats:
        """Boxes x 3 x groups: the best offers' conversion, spend and value. Raises `OutOfTime`."""
        model, results = self.model, np.empty((len(lower), 3, self.model.n_chains))
        worth = np.ascontiguousarray(worth[:, self.goal.group])

        def run(worker: int) -> None:
            first, last = model.blocks[worker]
            size = max(1, _LARGE_WORK * model.n_chains // max(model.work * len(lower), 1))
            for chain in range(first, last, size):
                self.deadline.check()
                chains = chain, min(chain + size, last)
                self._call(chains, lower, upper, (worth, price, earns), results, np.empty((0, 0, 0, 0)))

        self.work += len(lower) * (model.work + _BOX_WORK)
        model.in_parallel(run)
        return self.goal.totals(results)

    def offers(self, lower: Floats, upper: Floats, worth: Floats, chains: tuple[int, int]) -> Floats:
        """Boxes x these chains x periods x pairs: what the seller would offer each."""
        model, worth = self.model, np.ascontiguousarray(worth[:, self.goal.group])
        offers = np.zeros((len(lower), chains[1] - chains[0], model.periods, len(model.pairs)))
        weights = worth, 1.0, float(not self.goal.constrained)
        self._call(chains, lower, upper, weights, np.empty((len(lower), 3, model.n_chains)), offers)
        return offers

    def totals(self, offers: Floats) -> Floats:
        """Of many offers at once, each as a box of one point. The value is then just the earnings."""
        return self.induct(offers, offers, np.zeros((len(offers), self.goal.n_groups)), price=0.0, earns=1.0)

    def highest_conversion(self, lower: Floats, upper: Floats) -> Floats:
        """Boxes x groups, whatever it costs."""
        return self.induct(lower, upper, np.ones((len(lower), self.goal.n_groups)), price=0.0)[:, VALUE]

    def solve(self, lower: Floats, upper: Floats, guess: Floats, cutoff: float = np.inf) -> Dual:
        """From a guess at the worths, boxes x groups. A box is left once its bound reaches the cutoff."""
        if not self.goal.constrained:
            worth = np.full((len(lower), 1), float(self.goal.value))
            return Dual(-self.induct(lower, upper, worth, earns=1.0)[:, VALUE, 0], worth, worth)
        search = _WorthSearch(self.goal, guess, 1e-9 if self._sharp else 1e-3)
        boxes = np.arange(len(lower))
        if self.goal.kind is ObjectiveKind.ASSURED:
            short = self.highest_conversion(lower, upper).min(axis=1) < -self.goal.limit * (1 - OUT_OF_REACH)
            search.bound[short], boxes = np.inf, boxes[~short]
        elif len(lower) == 1 and self._sharp:  # no worth is best where money buys nothing
            search.bound = -self.highest_conversion(lower, upper)[:, 0]
        for _ in range(_MOST_TRIALS):
            if not len(boxes):
                break
            try:
                results = self.induct(lower[boxes], upper[boxes], search.worth[boxes])
            except OutOfTime:
                break
            boxes = search.advance(boxes, results, cutoff)
        return Dual(search.bound, search.worths[0], search.worths[1])

    def _call(
        self,
        chains: tuple[int, int],
        lower: Floats,
        upper: Floats,
        weights: tuple[Floats, float, float],
        results: Floats,
        offers: Floats,
    ) -> None:
        model = self.model
        terms = model.step, *weights, 1e-12 if self._sharp else 1e-7
        scratch = np.empty((2, model.n_states + 2, 3)), np.empty((3, len(model.pairs)))
        lower, upper = np.ascontiguousarray(lower), np.ascontiguousarray(upper)
        induct(model.journey, model.customers, chains, lower, upper, *terms, *scratch, results, offers)


class _WorthSearch:
    """Kelley's method for every box and group at once. Side 0 gives too little, and side 1 too much."""

    def __init__(self, goal: Goal, guess: Floats, precision: float) -> None:
        self._goal, self._precision = goal, precision
        self._budgeted = goal.kind is ObjectiveKind.BUDGET
        self.worth, self._growth = guess.copy(), np.full(guess.shape, 1.25)
        self.bound = np.full(len(guess), -1.0 if self._budgeted else 0.0)
        self.worths = np.stack([np.zeros(guess.shape), np.full(guess.shape, np.inf)])
        self._points = np.zeros((2, 2, *guess.shape))  # each side's conversion and spend

    def advance(self, boxes: Ints, results: Floats, cutoff: float) -> Ints:
        """Take in the results at the present worths. Returns the boxes that another trial may help."""
        limit, worth = self._goal.limit, self.worth[boxes]
        conversion, spend, value = results[:, CONVERSION], results[:, SPEND], results[:, VALUE]
        bounds = -(value + limit) / worth if self._budgeted else -limit * worth - value
        bound = self.bound[boxes] = np.maximum(self.bound[boxes], bounds.max(axis=1))
        much = spend > limit if self._budgeted else conversion >= -limit
        where = much.astype(int), boxes[:, None], np.arange(worth.shape[1])
        self.worths[where] = worth
        self._points[CONVERSION][where], self._points[SPEND][where] = conversion, spend

        (low, high), (won, paid) = self.worths[:, boxes], self._points[:, :, boxes]
        bracketed, growth = (low > 0) & (high < np.inf), self._growth[boxes]
        with np.errstate(all="ignore"):
            slope = (paid[1] - paid[0]) / (won[1] - won[0])
            # No bound can pass the cost of the mixture of the two sides that just meets the constraint.
            mixed = (
                -won[0] - (limit - paid[0]) / slope if self._budgeted else paid[0] - (limit + won[0]) * slope
            )
            inside = (slope > low) & (slope < high)
            crossing = np.where(inside & (high < 16 * low), slope, np.sqrt(low * high))
        self.worth[boxes] = np.where(bracketed, crossing, np.where(much, worth / growth, worth * growth))
        self._growth[boxes] = np.minimum(growth**2, 1e3)
        # Where a constraint has slack even so, no bound can pass these offers' own cost.
        own = np.where(much != self._budgeted, -conversion if self._budgeted else spend, np.inf)
        ceiling = np.where(bracketed, np.where(inside, mixed, -np.inf), own).max(axis=1)
        helps = (ceiling > bound + self._precision * np.abs(bound)) & (bound < cutoff)
        return np.asarray(boxes[helps & (self.worth[boxes].max(axis=1) < 1e150)])
