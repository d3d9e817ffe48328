"""The two steps of the policy iteration in `policies`: improvement and evaluation."""

from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.jit import kernel, subroutine
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.stationary.compiled.journey import MdpArrays, expected, follow, send
from bmp_core.solvers.stationary.compiled.pricing import PricingArrays, price_menu

_PATIENCE = 300  # partial menus tried in one state


class PolicyState(NamedTuple):
    """All are states x segments."""

    menus: Ints  # where a segment is absent, the pair that it would take
    to_go: Floats
    visits: Floats
    present: Bools


class Scratch(NamedTuple):
    onward: Floats  # actions x segments: the cost after each action of the state in hand
    weights: Floats
    ranking: Ints  # the segments, heaviest first
    rest: Floats  # the least that the segments from each rank on can add
    menu: Ints
    paid: Floats
    best_paid: Floats
    queue: Ints
    inflow: Floats
    spent: Floats  # what the segments before each rank cost
    trial: Ints


def scratch_for(journey: MdpArrays, count: int) -> Scratch:
    n_states, widest = len(journey.first_pair) - 1, np.diff(journey.first_pair).max()
    return Scratch(
        onward=np.zeros((widest, count)),
        weights=np.zeros(count),
        ranking=np.zeros(count, np.int64),
        rest=np.zeros(count + 1),
        menu=np.zeros(count, np.int64),
        paid=np.zeros(count),
        best_paid=np.zeros(count),
        queue=np.zeros(n_states, np.int64),
        inflow=np.zeros(n_states),
        spent=np.zeros(count),
        trial=np.zeros(count, np.int64),
    )


@subroutine
def _best_menu(
    pricing: PricingArrays, repeats: Floats, scratch: Scratch, first: int, last: int, best: Ints, keep: bool
) -> float:
    """Improve `best` for the segments with weight, by branch and bound. Return its weighted cost to go.

    If `keep`, a menu that is possible stays as it is.
    """
    weights, ranking, menu, onward = scratch.weights, scratch.ranking, scratch.menu, scratch.onward
    count = 0
    for k in range(len(weights)):
        menu[k] = best[k] if weights[k] > 0 else NO_PAIR
        if weights[k] > 0:
            i = count
            while i and weights[ranking[i - 1]] < weights[k]:
                ranking[i] = ranking[i - 1]
                i -= 1
            ranking[i] = k
            count += 1
    least = 0.0 if price_menu(pricing, menu, scratch.best_paid) else np.inf
    scratch.rest[count] = 0.0
    for rank in range(count - 1, -1, -1):
        k, alone = ranking[rank], np.inf
        for pair in range(first, last):
            alone = min(alone, pricing.prices[pair, k] * repeats[pair] + onward[pair - first, k])
        scratch.rest[rank] = scratch.rest[rank + 1] + weights[k] * alone
        least += weights[k] * (scratch.best_paid[k] * repeats[menu[k]] + onward[menu[k] - first, k])
        menu[k] = NO_PAIR
    depth, patience = min(count - 1, 0), 0 if keep and least < np.inf else _PATIENCE
    scratch.spent[0] = 0.0
    while depth >= 0 and patience:
        k = ranking[depth]
        menu[k] = max(menu[k] + 1, first)
        if menu[k] == last:
            menu[k] = NO_PAIR
            depth -= 1
            continue
        threshold = least * (1 - 1e-13) - scratch.rest[depth + 1]
        alone = pricing.prices[menu[k], k] * repeats[menu[k]] + onward[menu[k] - first, k]
        if scratch.spent[depth] + weights[k] * alone >= threshold:
            continue
        patience -= 1
        score = 0.0 if price_menu(pricing, menu, scratch.paid) else np.inf
        for j in ranking[: depth + 1]:
            score += weights[j] * (scratch.paid[j] * repeats[menu[j]] + onward[menu[j] - first, j])
        if score < threshold and depth + 1 < count:
            depth += 1
            scratch.spent[depth] = score
        elif score < threshold:
            least = score
            for j in ranking[:count]:
                best[j], scratch.best_paid[j] = menu[j], scratch.paid[j]
    return least


class SweepWeights(NamedTuple):
    """How one sweep weighs the segments."""

    multipliers: Floats  # by segment
    rerouted: int  # a segment that is treated as absent everywhere, and so routed afresh; or -1
    assumed_visits: float  # the visits that an absent segment expects to make, where it goes
    floor: float  # added to the visits of every segment that is present
    negligible: float  # a state with fewer visits keeps its menu
    toll: float  # on every step, so that no loop is free
    penalty: float  # the cost to go of a segment that no menu can serve


@kernel
def improve(
    pricing: PricingArrays,
    journey: MdpArrays,
    policy: PolicyState,
    scratch: Scratch,
    states: Ints,
    weighting: SweepWeights,
) -> None:
    """One backward sweep: give each state its best menu, and update the costs to go."""
    count, weights, onward = len(weighting.multipliers), scratch.weights, scratch.onward
    for state in states:
        first, last, menu = journey.first_pair[state], journey.first_pair[state + 1], policy.menus[state]
        for pair in range(first, last):
            for k in range(count):
                onward[pair - first, k] = weighting.toll + expected(journey, pair, policy.to_go[:, k])
        busiest, visitors = 0.0, 0
        for k in range(count):
            here = policy.present[state, k] and k != weighting.rerouted
            visits = policy.visits[state, k] + weighting.floor if here else 0.0
            weights[k] = weighting.multipliers[k] * visits
            busiest, visitors = max(busiest, policy.visits[state, k]), visitors + (weights[k] > 0)
        base, keep = np.inf, busiest < weighting.negligible
        while base == np.inf:
            base = _best_menu(pricing, journey.repeats, scratch, first, last, menu, keep)
            if base == np.inf:  # under the caps not all can be served here, so the lightest must go elsewhere
                weights[scratch.ranking[visitors - 1]] = 0.0
                visitors -= 1
        for k in range(count):
            if weights[k]:
                paid = scratch.best_paid[k] * journey.repeats[menu[k]]
                policy.to_go[state, k] = paid + onward[menu[k] - first, k]
        for k in range(count):
            if not weights[k] and menu[k] >= 0:  # what it would cost, to itself and the others, if it came
                for j in range(count):
                    scratch.trial[j] = menu[j]
                weights[k] = weighting.multipliers[k] * weighting.assumed_visits
                joined = _best_menu(
                    pricing, journey.repeats, scratch, first, last, scratch.trial, not weights[k]
                )
                policy.to_go[state, k] = min((joined - base) / weights[k], weighting.penalty)
                menu[k], weights[k] = scratch.trial[k], 0.0


@kernel
def evaluate(
    pricing: PricingArrays,
    journey: MdpArrays,
    policy: PolicyState,
    scratch: Scratch,
    sweeps: int,
    tolerance: float,
    costs: Floats,
) -> None:
    """Find where each segment goes under the menus, how often, and what it is paid."""
    for k in range(len(costs)):
        costs[k] = 0.0
        for state in journey.order:
            scratch.inflow[state] = state == journey.start
        reached = scratch.queue[: follow(journey, policy.menus[:, k], policy.present[:, k], scratch.queue)]
        for source in reached:
            send(journey, policy.menus[source, k], policy.visits[source, k], scratch.inflow)
        for _ in range(sweeps):
            moved = 0.0
            for source in reached:
                change = scratch.inflow[source] - policy.visits[source, k]
                if abs(change) > tolerance / len(reached):
                    policy.visits[source, k] += change
                    moved += abs(change)
                    send(journey, policy.menus[source, k], change, scratch.inflow)
            if moved < tolerance:
                break
        for waiting in reached:  # those not yet moved on are counted at their cost to go
            costs[k] += (scratch.inflow[waiting] - policy.visits[waiting, k]) * policy.to_go[waiting, k]
    for state in journey.order:
        for k in range(len(costs)):
            scratch.menu[k] = policy.menus[state, k] if policy.present[state, k] else NO_PAIR
            policy.visits[state, k] = max(policy.visits[state, k], 0.0) * policy.present[state, k]
        possible = price_menu(pricing, scratch.menu, scratch.paid)
        for k in range(len(costs)):
            paid = scratch.paid[k] * journey.repeats[scratch.menu[k]]
            costs[k] += paid * policy.visits[state, k] if possible else np.inf
