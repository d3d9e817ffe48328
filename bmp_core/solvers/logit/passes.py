"""The forward and the backward pass, which give a schedule's figures and their gradient.

Forward, the mass m_t(s) of customers in each state moves by the logit policy p. Backward, for a weighted sum
of the figures with the weights w_conversion, w_spend and w_earnings,

    Q_t(a) = w_earnings earnings(a) + w_spend x(a) + sum_s' P(s' | a) U_{t+1}(s'),
    U_t(s) = sum_a p(a) Q_t(a),

and U is w_conversion in a target. By the policy gradient theorem, the derivative in the offer x(a) is

    sum_t m_t(s) p(a) [(Q_t(a) - U_t(s)) / noise + w_spend].

A *phase* is the periods for which one set of offers holds. Within it the policy is fixed, so both passes run
over edges, and only sum_t m_t(s) U_{t+1}(s') is kept for each edge. A mass of `floor` or less is dropped.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import kernel, subroutine

CONVERSION, SPEND, EARNINGS = 0, 1, 2
Indices = NDArray[np.uint32]  # unsigned, so that a kernel need not test for a negative index


class JourneyArrays(NamedTuple):
    """The n states in which somebody can have a choice to make, in the order of their first period.

    State n stands for every target, and n + 1 for every other end. A *move* is one outcome of a pair. An
    *edge* joins two states, and gathers all the moves between them.
    """

    first_pair: Indices
    first_move: Indices
    move_state: Indices
    move_chance: Floats
    move_edge: Indices
    first_edge: Indices
    edge_state: Indices
    earnings: Floats  # by pair
    reached: Ints  # by period: how many of the states can have been reached


class CustomerArrays(NamedTuple):
    """A *chain* is the customers of one segment who are shown one audience's offers."""

    rewards: Floats  # segments x pairs
    noise: Floats  # by segment
    bonus: Floats
    segment: Ints  # by chain, rising
    audience: Ints
    first_start: Ints
    start_state: Ints
    start_weight: Floats  # a share of the segment


class Scratch(NamedTuple):
    policy: Floats  # by pair
    action_value: Floats
    flow: Floats  # by edge
    onward: Floats
    visits: Floats  # by state, within a phase; 0 between phases
    gain: Floats
    values: Floats  # 2 x states


@subroutine
def _set_policy(
    journey: JourneyArrays, s: int, rewards: Floats, noise: float, bonus: float, x: Floats, scratch: Scratch
) -> None:
    policy, flow = scratch.policy, scratch.flow
    first, last = journey.first_pair[s], journey.first_pair[s + 1]
    sign, best, total = math.copysign(1.0, noise), -math.inf, 0.0
    for a in range(first, last):
        policy[a] = sign * (rewards[a] + x[a] + (bonus if x[a] > 0 else 0.0))
        best = max(best, policy[a])
    for a in range(first, last):
        lag = (policy[a] - best) / abs(noise)
        policy[a] = math.exp(lag) if lag > -230 else 0.0  # products of smaller ones are subnormal, and slow
        total += policy[a]
    for e in range(journey.first_edge[s], journey.first_edge[s + 1]):
        flow[e] = scratch.onward[e] = 0.0
    for a in range(first, last):
        policy[a] /= total
        for move in range(journey.first_move[a], journey.first_move[a + 1]):
            flow[journey.move_edge[move]] += policy[a] * journey.move_chance[move]


@kernel
def forward(
    journey: JourneyArrays,
    customers: CustomerArrays,
    chains: tuple[int, int],
    offers: Floats,  # audiences x phases x pairs
    floor: float,
    scratch: Scratch,
    masses: Floats,  # out: chains x (periods + 1) x states
    figures: Floats,  # out: 3 x chains
) -> None:
    n, periods = len(journey.first_pair) - 1, len(journey.reached)
    length = periods // offers.shape[1]
    visits, flow = scratch.visits, scratch.flow
    first_edge, edge_state = journey.first_edge, journey.edge_state
    for c in range(chains[0], chains[1]):
        k, mass = customers.segment[c], masses[c - chains[0]]
        rewards, noise, bonus = customers.rewards[k], customers.noise[k], customers.bonus[k]
        spend = earned = 0.0
        for s in range(n + 2):
            mass[0, s] = 0.0
        for i in range(customers.first_start[c], customers.first_start[c + 1]):
            mass[0, customers.start_state[i]] += customers.start_weight[i]
        for t in range(periods):
            x, now, then = offers[customers.audience[c], t // length], mass[t], mass[t + 1]
            for s in range(journey.reached[min(t + 1, periods - 1)]):
                then[s] = 0.0
            then[n], then[n + 1] = now[n], 0.0
            for s in range(journey.reached[t]):
                m = now[s]
                if m > floor:
                    if visits[s] == 0:
                        _set_policy(journey, s, rewards, noise, bonus, x, scratch)
                    visits[s] += m
                    for e in range(first_edge[s], first_edge[s + 1]):
                        then[edge_state[e]] += m * flow[e]
            if (t + 1) % length == 0:
                for s in range(journey.reached[t]):
                    if visits[s] > 0:
                        for a in range(journey.first_pair[s], journey.first_pair[s + 1]):
                            spend += visits[s] * scratch.policy[a] * x[a]
                            earned += visits[s] * scratch.policy[a] * journey.earnings[a]
                        visits[s] = 0.0
        figures[CONVERSION, c], figures[SPEND, c], figures[EARNINGS, c] = mass[periods, n], spend, earned


@kernel
def backward(
    journey: JourneyArrays,
    customers: CustomerArrays,
    chains: tuple[int, int],
    offers: Floats,
    floor: float,
    scratch: Scratch,
    masses: Floats,
    weights: Floats,  # 3 x chains
    gradient: Floats,  # added to, as is the curvature
    curvature: Floats,
) -> None:
    n, periods = len(journey.first_pair) - 1, len(journey.reached)
    length = periods // offers.shape[1]
    visits, flow = scratch.visits, scratch.flow
    first_edge, edge_state = journey.first_edge, journey.edge_state
    onward, gain = scratch.onward, scratch.gain
    for c in range(chains[0], chains[1]):
        k, audience, mass = customers.segment[c], customers.audience[c], masses[c - chains[0]]
        rewards, noise, bonus = customers.rewards[k], customers.noise[k], customers.bonus[k]
        pays, earns = weights[SPEND, c], weights[EARNINGS, c]
        for s in range(n + 2):
            scratch.values[0, s] = scratch.values[1, s] = weights[CONVERSION, c] if s == n else 0.0
        for t in range(periods - 1, -1, -1):
            phase, now, later = t // length, scratch.values[t % 2], scratch.values[1 - t % 2]
            x, present = offers[audience, phase], mass[t]
            for s in range(journey.reached[t]):
                value = 0.0
                m = present[s]
                if m > floor:
                    if visits[s] == 0:
                        _set_policy(journey, s, rewards, noise, bonus, x, scratch)
                        gain[s] = 0.0
                        for a in range(journey.first_pair[s], journey.first_pair[s + 1]):
                            gain[s] += scratch.policy[a] * (earns * journey.earnings[a] + pays * x[a])
                    visits[s] += m
                    value = gain[s]
                    for e in range(first_edge[s], first_edge[s + 1]):
                        after = later[edge_state[e]]
                        value += flow[e] * after
                        onward[e] += m * after
                now[s] = value
            if t % length == 0:
                slope, bend = gradient[audience, phase], curvature[audience, phase]
                for s in range(journey.reached[t + length - 1]):
                    if visits[s] > 0:
                        _add_derivatives(journey, s, noise, pays, earns, x, scratch, slope, bend)
                        visits[s] = 0.0


@subroutine
def _add_derivatives(
    journey: JourneyArrays,
    s: int,
    noise: float,
    pays: float,
    earns: float,
    x: Floats,
    scratch: Scratch,
    gradient: Floats,
    curvature: Floats,
) -> None:
    """The curvature's first term is the whole Hessian at a known segment's optimum, where the slope is 0."""
    policy, q, visits, value = scratch.policy, scratch.action_value, scratch.visits[s], 0.0
    for a in range(journey.first_pair[s], journey.first_pair[s + 1]):
        total = visits * (earns * journey.earnings[a] + pays * x[a])
        for move in range(journey.first_move[a], journey.first_move[a + 1]):
            total += journey.move_chance[move] * scratch.onward[journey.move_edge[move]]
        q[a] = total
        value += policy[a] * total
    for a in range(journey.first_pair[s], journey.first_pair[s + 1]):
        slope = (q[a] - value) / noise + pays * visits
        gradient[a] += policy[a] * slope
        curvature[a] += policy[a] * (abs(pays) * visits + abs(slope)) / abs(noise)
