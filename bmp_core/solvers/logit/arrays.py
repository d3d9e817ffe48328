"""The journey and the customers as flat arrays, which is how the kernels read them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.problem import Problem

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


def journey_arrays(problem: Problem) -> tuple[JourneyArrays, Ints, Ints]:
    """Also the problem's pairs that are kept, and the new number of each of its states."""
    mdp, periods = problem.mdp, problem.objective.periods
    counts, moves = np.diff(mdp.first_pair), mdp.transitions.tocoo()
    origin = mdp.pair_state[moves.row]
    graph = sparse.csr_array((~mdp.is_target[origin], (origin, moves.col)), shape=(mdp.n_states,) * 2)
    graph.eliminate_zeros()
    depth = csgraph.dijkstra(graph, indices=np.unique(problem.cohorts.start), unweighted=True, min_only=True)
    states = np.flatnonzero(~mdp.is_target & (counts > 0) & (depth < periods))
    states = states[np.argsort(depth[states], kind="stable")]
    n, pairs = len(states), mdp.pairs_of(states)
    number = np.where(mdp.is_target, n, n + 1)
    number[states] = np.arange(n)

    rows = mdp.transitions[pairs]
    owner = np.repeat(number[mdp.pair_state[pairs]], np.diff(rows.indptr))
    edges, move_edge = np.unique(owner * (n + 2) + number[rows.indices], return_inverse=True)
    earnings = problem.objective.earnings
    arrays = JourneyArrays(
        first_pair=np.append(0, np.cumsum(counts[states])).astype(np.uint32),
        first_move=rows.indptr.astype(np.uint32),
        move_state=number[rows.indices].astype(np.uint32),
        move_chance=rows.data.astype(float),
        move_edge=move_edge.astype(np.uint32),
        first_edge=np.searchsorted(edges, np.arange(n + 1) * (n + 2)).astype(np.uint32),
        edge_state=(edges % (n + 2)).astype(np.uint32),
        earnings=np.zeros(len(pairs)) if earnings is None else earnings[pairs].astype(float),
        reached=np.searchsorted(depth[states], np.arange(periods), side="right"),
    )
    return arrays, pairs, number


def customer_arrays(problem: Problem, pairs: Ints, number: Ints) -> CustomerArrays:
    segments, cohorts, audiences = problem.segments, problem.cohorts, problem.offer_shape[0]
    assert segments.noise is not None, "a campaign for logit customers always has a noise"
    keys = cohorts.segment * audiences + cohorts.audience % audiences
    order = np.argsort(keys, kind="stable")
    chains, first = np.unique(keys[order], return_index=True)
    return CustomerArrays(
        rewards=np.ascontiguousarray(segments.rewards[:, pairs], dtype=float),
        noise=np.array(segments.noise, dtype=float),
        bonus=np.zeros(len(segments)) if segments.bonus is None else np.array(segments.bonus, dtype=float),
        segment=chains // audiences,
        audience=chains % audiences,
        first_start=np.append(first, len(order)),
        start_state=number[cohorts.start[order]],
        start_weight=cohorts.weight[order].astype(float),
    )
