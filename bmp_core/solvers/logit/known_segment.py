"""The known-segment bound: no offers do better than those of a seller who sees each customer's segment.

**Backward induction** finds that seller's offers, period by period. Let Q(a) be what action a is worth before
its offer, of which each unit costs `price`. The state's value is the highest sum_a p(a) (Q(a) - price x(a))
over the offers x. It exceeds a trial value u exactly if

    max_x sum_a exp((R(a) + x(a)) / noise) (Q(a) - price x(a) - u) > 0,

and that sum splits by action (Dinkelbach's method). Each term has one peak, at

    x(a) = (Q(a) - u) / price - noise,

which is clipped to the offer's limits. On a grid, the peak is the next multiple of the step above
(Q(a) - u) / price - step / (1 - exp(-step / noise)). The value that is kept is a trial that no offers
exceed, so it errs upwards only.

**Multipliers.** This gives D(v), the most that the seller can make if a conversion has the *worth* v, which
bounds the profit. Any offers have v conversion - spend <= D(v), so for every v > 0

    conversion <= (D(v) + budget) / v     and, for each segment,     spend >= v conversion - D(v).

The best v is where the seller's own offers just meet the constraint. D is convex, and each trial gives one
of its tangents, so the next trial is where the nearest tangents on the two sides cross (Kelley's method).
All of this holds as well within a *box*, which gives each offer a lower and an upper limit.
"""

import math
from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.base.jit import kernel, subroutine
from bmp_core.model.objective import ObjectiveKind
from bmp_core.solvers.logit.passes import CONVERSION, SPEND, CustomerArrays, JourneyArrays
from bmp_core.solvers.logit.program import OUT_OF_REACH, MinimaxProgram

_LARGE_WORK = 5_000_000  # where a proof is out of the question, and a bound may be less sharp
_MOST_WORTHS, _MOST_TRIALS = 60, 200  # in Kelley's method, and in Dinkelbach's
_BOX_WORK = 100  # what it takes to keep a box, beside its passes
_VALUE = 2  # in results, it follows CONVERSION and SPEND
_Q, _OFFER, _POLICY = 0, 1, 2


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


class KnownSegmentBound:
    def __init__(self, program: MinimaxProgram, deadline: Deadline) -> None:
        model = self.model = program.model
        self.program, self.deadline = program, deadline
        self._sharp = model.work < _LARGE_WORK or not model.shares_offers
        self.work = 0  # so far, in the units of `LogitModel.work`
        self.everything = np.zeros((1, *model.shape)), model.upper[None]

    def _results(
        self, lower: Floats, upper: Floats, worth: Floats, price: float = 1.0, earns: float = 0.0
    ) -> Floats:
        """Boxes x 3 x groups: the best offers' conversion, spend and value. Raises `OutOfTime`."""
        model, results = self.model, np.empty((len(lower), 3, self.model.n_chains))
        worth = np.ascontiguousarray(worth[:, self.program.group])

        def run(worker: int) -> None:
            first, last = model.blocks[worker]
            size = max(1, _LARGE_WORK * model.n_chains // max(model.work * len(lower), 1))
            for chain in range(first, last, size):
                self.deadline.check()
                chains = chain, min(chain + size, last)
                self._call(chains, lower, upper, (worth, price, earns), results, np.empty((0, 0, 0, 0)))

        self.work += len(lower) * (model.work + _BOX_WORK)
        model.in_parallel(run)
        return self.program.totals(results)

    def offers(self, lower: Floats, upper: Floats, worth: Floats, chains: tuple[int, int]) -> Floats:
        """Boxes x these chains x periods x pairs: what the seller would offer each."""
        model, worth = self.model, np.ascontiguousarray(worth[:, self.program.group])
        offers = np.zeros((len(lower), chains[1] - chains[0], model.periods, len(model.pairs)))
        weights = worth, 1.0, float(not self.program.constrained)
        self._call(chains, lower, upper, weights, np.empty((len(lower), 3, model.n_chains)), offers)
        return offers

    def totals(self, offers: Floats) -> Floats:
        """Of many offers at once, each as a box of one point. The value is then just the earnings."""
        worth = np.zeros((len(offers), self.program.n_groups))
        return self._results(offers, offers, worth, price=0.0, earns=1.0)

    def highest_conversion(self, lower: Floats, upper: Floats) -> Floats:
        """Boxes x groups, whatever it costs."""
        return self._results(lower, upper, np.ones((len(lower), self.program.n_groups)), price=0.0)[:, _VALUE]

    def solve(self, lower: Floats, upper: Floats, guess: Floats, cutoff: float = np.inf) -> Dual:
        """From a guess at the worths, boxes x groups. A box is left once its bound reaches the cutoff."""
        if not self.program.constrained:
            worth = np.full((len(lower), 1), float(self.program.value))
            return Dual(-self._results(lower, upper, worth, earns=1.0)[:, _VALUE, 0], worth, worth)
        search = _CuttingPlanes(self.program, guess, 1e-9 if self._sharp else 1e-3)
        boxes = np.arange(len(lower))
        if self.program.kind is ObjectiveKind.ASSURED:
            assured = -self.program.limit
            short = self.highest_conversion(lower, upper).min(axis=1) < assured * (1 - OUT_OF_REACH)
            search.bound[short], boxes = np.inf, boxes[~short]
        elif len(lower) == 1 and self._sharp:  # no worth is best where money buys nothing
            search.bound = -self.highest_conversion(lower, upper)[:, 0]
        for _ in range(_MOST_WORTHS):
            if not len(boxes):
                break
            try:
                results = self._results(lower[boxes], upper[boxes], search.worth[boxes])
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
        _induct(model.journey, model.customers, chains, lower, upper, *terms, *scratch, results, offers)


class _CuttingPlanes:
    """Kelley's method for every box and group at once. Side 0 gives too little, and side 1 too much."""

    def __init__(self, program: MinimaxProgram, guess: Floats, precision: float) -> None:
        self._program, self._precision = program, precision
        self._budgeted = program.kind is ObjectiveKind.BUDGET
        self.worth, self._growth = guess.copy(), np.full(guess.shape, 1.25)
        self.bound = np.full(len(guess), -1.0 if self._budgeted else 0.0)
        self.worths = np.stack([np.zeros(guess.shape), np.full(guess.shape, np.inf)])
        self._points = np.zeros((2, 2, *guess.shape))  # each side's conversion and spend

    def advance(self, boxes: Ints, results: Floats, cutoff: float) -> Ints:
        """Take in the results at the present worths. Returns the boxes that another trial may help."""
        limit, worth = self._program.limit, self.worth[boxes]
        conversion, spend, value = results[:, CONVERSION], results[:, SPEND], results[:, _VALUE]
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


@kernel
def _induct(
    journey: JourneyArrays,
    customers: CustomerArrays,
    chains: tuple[int, int],
    lower: Floats,  # boxes x audiences x phases x pairs
    upper: Floats,
    step: float,  # 0 for none
    worth: Floats,  # boxes x chains: of a conversion
    price: float,
    earns: float,
    precision: float,
    values: Floats,  # scratch: 2 x states x 3
    row: Floats,  # scratch: 3 x pairs
    results: Floats,  # out: boxes x 3 x chains
    offers: Floats,  # out, unless empty: boxes x chains x periods x pairs
) -> None:
    n, periods = len(journey.first_pair) - 1, len(journey.reached)
    length = periods // lower.shape[2]
    for box in range(len(lower)):
        for c in range(chains[0], chains[1]):
            k, audience = customers.segment[c], customers.audience[c]
            rewards, noise = customers.rewards[k], customers.noise[k]
            markup = -step / math.expm1(-step / noise) if step else noise
            for side in range(2):
                for s in range(n + 2):
                    values[side, s, CONVERSION] = values[side, s, SPEND] = values[side, s, _VALUE] = 0.0
                values[side, n, CONVERSION], values[side, n, _VALUE] = 1.0, worth[box, c]
            for t in range(periods - 1, -1, -1):
                now, later = values[t % 2], values[1 - t % 2]
                least, most = lower[box, audience, t // length], upper[box, audience, t // length]
                for s in range(journey.reached[t]):
                    first, last = journey.first_pair[s], journey.first_pair[s + 1]
                    for a in range(first, last):
                        q = earns * journey.earnings[a]
                        for move in range(journey.first_move[a], journey.first_move[a + 1]):
                            q += journey.move_chance[move] * later[journey.move_state[move], _VALUE]
                        row[_Q, a] = q
                    terms = (price, noise, markup, step)
                    now[s, _VALUE] = _solve_state(
                        first, last, rewards, least, most, terms, later[s, _VALUE], precision, row
                    )
                    conversion = spend = 0.0
                    for a in range(first, last):
                        spend += row[_POLICY, a] * row[_OFFER, a]
                        for move in range(journey.first_move[a], journey.first_move[a + 1]):
                            chance = row[_POLICY, a] * journey.move_chance[move]
                            conversion += chance * later[journey.move_state[move], CONVERSION]
                            spend += chance * later[journey.move_state[move], SPEND]
                        if len(offers):
                            offers[box, c - chains[0], t, a] = row[_OFFER, a]
                    now[s, CONVERSION], now[s, SPEND] = conversion, spend
            for figure in range(3):
                total = 0.0
                for i in range(customers.first_start[c], customers.first_start[c + 1]):
                    total += customers.start_weight[i] * values[0, customers.start_state[i], figure]
                results[box, figure, c] = total


@subroutine
def _solve_state(
    first: int,
    last: int,
    rewards: Floats,
    least: Floats,
    most: Floats,
    terms: tuple[float, float, float, float],
    trial: float,
    precision: float,
    row: Floats,
) -> float:
    """The state's value. Leaves offers that attain it, and their policy, in `row`."""
    low, high, best_trial, stride = -math.inf, -math.inf, trial, math.inf
    for a in range(first, last):
        high = max(high, row[_Q, a] - terms[0] * least[a])
    for _ in range(_MOST_TRIALS):
        value, size = _respond(first, last, rewards, least, most, terms, trial, row)
        gained, slack = value - low, precision * size + 1e-300
        if value <= trial:
            high = min(high, trial)
        if value > low:
            low, best_trial = value, trial
        if high - low <= 2 * slack:
            if value < low - slack:
                _respond(first, last, rewards, least, most, terms, best_trial, row)
            break
        # Far below the value, a trial gains only one noise or step. Doubling strides cover the distance.
        crawling = value > trial and gained > 0.7 * stride
        trial, stride = low + (min(2 * gained, (high - low) / 2) if crawling else slack), max(gained, 0.0)
    return max(high, low)


@subroutine
def _respond(
    first: int,
    last: int,
    rewards: Floats,
    least: Floats,
    most: Floats,
    terms: tuple[float, float, float, float],
    trial: float,
    row: Floats,
) -> tuple[float, float]:
    """The value of the offers that are best against a trial value, and the size of its terms."""
    price, noise, markup, step = terms
    best, total, value, size = -math.inf, 0.0, 0.0, 0.0
    for a in range(first, last):
        lead = row[_Q, a] - trial
        x = 0.0 if lead <= 0 else min(lead / price - markup, most[a])
        if step and 0 < x < most[a]:
            x = min(step * -(-x // step), most[a])
        row[_OFFER, a] = max(x, least[a])
        best = max(best, rewards[a] + row[_OFFER, a])
    for a in range(first, last):
        row[_POLICY, a] = math.exp((rewards[a] + row[_OFFER, a] - best) / noise)
        total += row[_POLICY, a]
    for a in range(first, last):
        row[_POLICY, a] /= total
        value += row[_POLICY, a] * (row[_Q, a] - price * row[_OFFER, a])
        size += row[_POLICY, a] * (abs(row[_Q, a]) + price * row[_OFFER, a])
    return value, size
