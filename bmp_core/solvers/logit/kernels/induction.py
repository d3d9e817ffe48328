"""The best offers to a known segment, period by period, by backward induction.

Let Q(a) be what action a is worth to the seller before its offer, of which each unit costs `price`. The
state's value is the highest sum_a p(a) (Q(a) - price x(a)) over the offers x. It exceeds a trial value u
exactly if

    max_x sum_a exp((R(a) + x(a)) / noise) (Q(a) - price x(a) - u) > 0,

and that sum splits by action (Dinkelbach's method). Each term has one peak, at

    x(a) = (Q(a) - u) / price - noise,

which is clipped to the offer's limits. On a grid, the peak is the next multiple of the step above
(Q(a) - u) / price - step / (1 - exp(-step / noise)). The value that is kept is a trial that no offers
exceed, so it errs upwards only.
"""

import math

from bmp_core.base.arrays import Floats
from bmp_core.base.jit import kernel, subroutine
from bmp_core.solvers.logit.arrays import CustomerArrays, JourneyArrays

CONVERSION, SPEND, VALUE = 0, 1, 2
_Q, _OFFER, _POLICY = 0, 1, 2
_MOST_TRIALS = 200


@kernel
def induct(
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
                    values[side, s, CONVERSION] = values[side, s, SPEND] = values[side, s, VALUE] = 0.0
                values[side, n, CONVERSION], values[side, n, VALUE] = 1.0, worth[box, c]
            for t in range(periods - 1, -1, -1):
                now, later = values[t % 2], values[1 - t % 2]
                least, most = lower[box, audience, t // length], upper[box, audience, t // length]
                for s in range(journey.reached[t]):
                    first, last = journey.first_pair[s], journey.first_pair[s + 1]
                    for a in range(first, last):
                        q = earns * journey.earnings[a]
                        for move in range(journey.first_move[a], journey.first_move[a + 1]):
                            q += journey.move_chance[move] * later[journey.move_state[move], VALUE]
                        row[_Q, a] = q
                    terms = (price, noise, markup, step)
                    now[s, VALUE] = _solve_state(
                        first, last, rewards, least, most, terms, later[s, VALUE], precision, row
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
