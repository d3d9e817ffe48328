"""The trials of the annealing in `offers`, which states the formula that scores them."""

import math
import random
from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.jit import inlined, kernel, subroutine
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.stationary.compiled.journey import MdpArrays, expected, follow
from bmp_core.solvers.stationary.compiled.pricing import (
    NOBODY,
    PricingArrays,
    best_response,
    price_marginals,
)
from bmp_core.solvers.stationary.search.annealing import smooth_maximum

_CLOSED = 1e-5  # a loop that is left less often counts as closed
_REPAIRS = 5  # of one trial
_UNMOVED = -1  # the last row of the tables by action


class AnnealingState(NamedTuple):
    stop_cost: Floats  # segments x states: with the penalty, what it costs to leave a segment there
    marginal: Ints  # by pair
    choices: Ints  # segments x states; `NO_PAIR` where the segment is not moved
    costs: Floats  # segments x states: of one step
    fundamental: Floats  # segments x states x states
    to_go: Floats  # segments x states
    present: Bools  # segments x states
    best: Ints  # the cheapest valid choices that were seen


class Scratch(NamedTuple):
    onward: Floats  # actions x segments: the cost to go after each action of the state in hand
    visits: Floats  # actions x segments: to that state; negative if the action closes a loop
    least: Floats  # by segment: its cost to go from there if it were alone
    totals: Floats  # by segment
    trial: Ints  # by pair: marginal segments
    row: Floats  # by state
    queue: Ints


class Stage(NamedTuple):
    """One step of the cooling. All but `floor` are amounts of money."""

    temperature: float
    softness: float  # of the maximum
    floor: float  # visits assumed in every state, so that offers are sensible before anyone comes
    assumed_loss: float  # the most that such a visit counts
    penalty: float


def empty_state(journey: MdpArrays, stop_cost: Floats) -> tuple[AnnealingState, Scratch]:
    """With no offers, and nobody moved."""
    (count, n_states), n_pairs = stop_cost.shape, len(journey.repeats)
    shape, by_action = (count, n_states), (np.diff(journey.first_pair).max() + 1, count)
    current = AnnealingState(
        stop_cost,
        marginal=np.full(n_pairs, NOBODY),
        choices=np.full(shape, NO_PAIR),
        costs=np.zeros(shape),
        fundamental=np.tile(np.eye(n_states), (count, 1, 1)),
        to_go=np.zeros(shape),
        present=np.zeros(shape, bool),
        best=np.full(shape, NO_PAIR),
    )
    scratch = Scratch(
        onward=np.zeros(by_action),
        visits=np.zeros(by_action),
        least=np.zeros(count),
        totals=np.zeros(count),
        trial=np.full(n_pairs, NOBODY),
        row=np.zeros(n_states),
        queue=np.zeros(n_states, np.int64),
    )
    return current, scratch


@subroutine
def _look_ahead(
    pricing: PricingArrays,
    journey: MdpArrays,
    current: AnnealingState,
    scratch: Scratch,
    stage: Stage,
    state: int,
) -> None:
    first = journey.first_pair[state]
    for k in range(len(scratch.least)):
        column, stopped = current.fundamental[k, :, state], current.stop_cost[k, state] + stage.penalty
        least = stopped
        arrivals = max(column[journey.start], 0.0)
        for pair in range(first, journey.first_pair[state + 1]):
            if pricing.prices[pair, k] < np.inf:
                onward = expected(journey, pair, current.to_go[k])
                escape = column[state] - expected(journey, pair, column)
                scratch.onward[pair - first, k] = onward
                closes_loop = not escape > _CLOSED * column[state]
                scratch.visits[pair - first, k] = -1.0 if closes_loop else arrivals / escape
                least = min(least, onward + pricing.prices[pair, k] * journey.repeats[pair])
        scratch.onward[_UNMOVED, k], scratch.visits[_UNMOVED, k] = stopped, arrivals / column[state]
        scratch.least[k] = least


@inlined
def _response(
    pricing: PricingArrays, journey: MdpArrays, scratch: Scratch, state: int, k: int
) -> tuple[int, int, float]:
    """The segment's pair under the offers last priced, its row in the tables, and its cost to go."""
    first = journey.first_pair[state]
    pair = best_response(pricing, first, journey.first_pair[state + 1], k)
    if pair == NO_PAIR or scratch.visits[pair - first, k] < 0:
        return NO_PAIR, _UNMOVED, scratch.onward[_UNMOVED, k]
    return pair, pair - first, pricing.offers[pair] * journey.repeats[pair] + scratch.onward[pair - first, k]


@subroutine
def _score(
    pricing: PricingArrays,
    journey: MdpArrays,
    current: AnnealingState,
    scratch: Scratch,
    stage: Stage,
    state: int,
    threshold: float,
) -> float:
    """The smooth maximum of the costs under the offers last priced; infinite once it is over `threshold`."""
    totals = scratch.totals
    for k in range(len(totals)):
        pair, row, to_go = _response(pricing, journey, scratch, state, k)
        total = current.to_go[k, journey.start] + scratch.visits[row, k] * (to_go - current.to_go[k, state])
        total += stage.floor * min(to_go - scratch.least[k], stage.assumed_loss)
        if pair == NO_PAIR and current.present[k, state]:  # however rarely it comes
            total += 0.01 * stage.penalty
        if total > threshold:
            return np.inf
        totals[k] = total
    return smooth_maximum(totals, stage.softness)


@subroutine
def _draw_trial(pricing: PricingArrays, first: int, last: int, marginal: Ints, trial: Ints) -> None:
    """Give one action another marginal segment, or none. Each other action may lose its own."""
    changed, segment = first + int(random.random() * (last - first)), NOBODY
    if random.random() < 0.85:
        segment = int(random.random() * len(pricing.visitors))
    dropping = 0.5 if random.random() < 0.3 else 0.0
    for pair in range(first, last):
        kept = marginal[pair] != segment and not (dropping and random.random() < dropping)
        trial[pair] = marginal[pair] if kept else NOBODY
    trial[changed] = segment


@subroutine
def _repair(
    pricing: PricingArrays,
    journey: MdpArrays,
    current: AnnealingState,
    scratch: Scratch,
    state: int,
    tolerance: float,
) -> bool:
    """Price the trial, after making marginal whoever loses more than `tolerance` by its response.

    The one that needs the largest rise goes first, since that moves others too. False if there are no such
    offers.
    """
    first, last, everyone = journey.first_pair[state], journey.first_pair[state + 1], random.random() < 0.5
    for _ in range(_REPAIRS):
        if not price_marginals(pricing, first, last, scratch.trial):
            return False
        largest, segment, wanted = 0.0, NOBODY, NO_PAIR
        for k in range(len(scratch.least) if tolerance < np.inf else 0):
            if not (everyone or current.present[k, state]):
                continue
            least = _response(pricing, journey, scratch, state, k)[2] - tolerance
            if least > scratch.least[k]:
                highest, rise, best = -np.inf, 0.0, NO_PAIR
                for pair in range(first, last):
                    highest = max(highest, pricing.rewards[pair, k] + pricing.offers[pair] + pricing.margin)
                for pair in range(first, last):
                    offer = highest - pricing.rewards[pair, k]
                    to_go = offer * journey.repeats[pair] + scratch.onward[pair - first, k]
                    capped = offer > pricing.caps[pair] + pricing.margin
                    allowed = pricing.prices[pair, k] < np.inf and not capped
                    if allowed and scratch.visits[pair - first, k] >= 0 and to_go < least:
                        least, rise, best = to_go, offer - pricing.offers[pair], pair
                if rise > largest:
                    largest, segment, wanted = rise, k, best
        if segment == NOBODY:
            return True
        for pair in range(first, last):
            scratch.trial[pair] = NOBODY if scratch.trial[pair] == segment else scratch.trial[pair]
        scratch.trial[wanted] = segment
    return False


@subroutine
def _switch(journey: MdpArrays, fundamental: Floats, row: Floats, state: int, pair: int) -> None:
    """Replace one row of P by the pair's. `row` becomes (the new row - the old one) times N."""
    for j in range(len(row)):
        row[j] = -fundamental[state, j]
    row[state] += 1
    if pair != NO_PAIR:
        for i in range(journey.first_outcome[pair], journey.first_outcome[pair + 1]):
            after, chance = fundamental[journey.outcome[i]], journey.probability[i]
            for j in range(len(row)):
                row[j] += chance * after[j]
    for source in journey.order:
        visits, scale = fundamental[source], fundamental[source, state] / (1 - row[state])
        if abs(scale) > 1e-13:
            for j in range(len(row)):
                visits[j] += scale * row[j]


@subroutine
def _keep(
    pricing: PricingArrays, journey: MdpArrays, current: AnnealingState, scratch: Scratch, state: int
) -> None:
    for k in range(len(scratch.least)):
        pair, row, to_go = _response(pricing, journey, scratch, state, k)
        if pair != current.choices[k, state]:
            _switch(journey, current.fundamental[k], scratch.row, state, pair)
        cost = to_go - scratch.onward[row, k]
        if pair != current.choices[k, state] or abs(cost - current.costs[k, state]) > 1e-9 * cost:
            current.choices[k, state], current.costs[k, state] = pair, cost
            residual = to_go - current.to_go[k, state]
            for source in journey.order:
                current.to_go[k, source] += current.fundamental[k, source, state] * residual


@subroutine
def _worst_case(journey: MdpArrays, current: AnnealingState, scratch: Scratch) -> float:
    """Note where each segment can go. Infinite if one is not moved somewhere there."""
    worst = 0.0
    for k in range(len(scratch.least)):
        worst = max(worst, current.to_go[k, journey.start])
        for i in range(follow(journey, current.choices[k], current.present[k], scratch.queue)):
            worst = np.inf if current.choices[k, scratch.queue[i]] == NO_PAIR else worst
    return worst


@kernel
def anneal(
    pricing: PricingArrays,
    journey: MdpArrays,
    current: AnnealingState,
    scratch: Scratch,
    stage: Stage,
    states: Ints,
    trials: int,
    best: float,
    seed: int,
) -> float:
    """Visit these states, and return the least cost seen. Below `best`, `current.best` has its choices."""
    random.seed(seed)
    for state in states:
        first, last = journey.first_pair[state], journey.first_pair[state + 1]
        _look_ahead(pricing, journey, current, scratch, stage, state)
        score, tolerance = np.inf, np.inf
        for pair in range(first, last):  # the first trial is the offers as they stand
            scratch.trial[pair] = current.marginal[pair]
        for _ in range(trials):
            if _repair(pricing, journey, current, scratch, state, tolerance):
                threshold = score - stage.temperature * math.log(1 - random.random())
                outcome = _score(pricing, journey, current, scratch, stage, state, threshold)
                if outcome <= threshold:
                    score = outcome
                    for pair in range(first, last):
                        current.marginal[pair] = scratch.trial[pair]
            _draw_trial(pricing, first, last, current.marginal, scratch.trial)
            tolerance = stage.assumed_loss * random.random() if random.random() < 0.8 else np.inf
        price_marginals(pricing, first, last, current.marginal)
        _keep(pricing, journey, current, scratch, state)
        worst = _worst_case(journey, current, scratch) if state == states[-1] else np.inf
        if worst < best * (1 - 1e-8):
            best = worst
            for k in range(len(scratch.least)):
                for visited in journey.order:
                    current.best[k, visited] = current.choices[k, visited]
    return best
