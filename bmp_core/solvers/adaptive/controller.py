"""A strategy as the tables that a shop looks up, with an answer for every action that a customer can take."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.mdp.process import NO_PAIR
from bmp_core.mdp.reachability import state_graph
from bmp_core.model.pricing import DECIMALS
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Controller
from bmp_core.solvers.adaptive.menus import Group, Menus, members

NOBODY: Group = 0  # the candidates of a customer who has acted as no segment would


class Route(NamedTuple):
    """One offer in each state, for a group that will not split again."""

    policy: Ints  # by state
    prices: Floats  # by pair


class _Moves(NamedTuple):
    group: Ints
    pair: Ints
    amount: Floats
    takers: Ints


def tabulate(problem: Problem, menus: Menus, routes: Mapping[Group, Route]) -> Controller:
    """A group without menus follows its route, from wherever it arises. `NOBODY` needs a route too."""
    everyone = (1 << len(problem.segments)) - 1
    moves = _expected_moves(problem, everyone, menus, routes)
    arising = {everyone, NOBODY, *np.unique(moves.takers).tolist()}
    groups = sorted(arising, key=lambda group: (-group.bit_count(), members(group)))
    known = _known_rows(problem, moves, groups)
    strays = _stray_rows(problem, known, routes[NOBODY], len(groups) - 1)
    columns = (np.concatenate(parts) for parts in zip(known, strays, strict=True))
    row_set, row_pair, amounts, next_set = columns
    candidates = tuple(tuple(members(group)) for group in groups)
    return Controller(candidates, row_set, row_pair, amounts.round(DECIMALS), next_set)


def _expected_moves(problem: Problem, everyone: Group, menus: Menus, routes: Mapping[Group, Route]) -> _Moves:
    """Every move that some segment can make."""
    mdp = problem.mdp
    listed = [(group, *move) for (group, _), menu in menus.items() for move in menu]
    table = np.array(listed, dtype="i8, i8, f8, i8")
    parts = [spelled := _Moves(*(table[name] for name in table.dtype.names or ()))]
    for group in routes.keys() & {everyone, *spelled.takers.tolist()} - {group for group, _ in menus}:
        entered = mdp.transitions[spelled.pair[spelled.takers == group]].indices
        policy, prices = routes[group]
        entries = np.array([mdp.start]) if group == everyone else entered
        pairs = policy[_met(problem, entries, policy[policy != NO_PAIR])]
        same = np.full(len(pairs), group)
        parts.append(_Moves(same, pairs, prices[pairs], same))
    return _Moves(*map(np.concatenate, zip(*parts, strict=True)))


def _known_rows(problem: Problem, moves: _Moves, groups: list[Group]) -> _Moves:
    """A row for every action in the places of these moves, with groups as their numbers in `groups`."""
    mdp, order = problem.mdp, np.argsort(groups)

    def number(of: Ints) -> Ints:
        return np.asarray(order[np.searchsorted(groups, of, sorter=order)])

    owner = number(moves.group)
    place_set, state = np.divmod(np.unique(owner * mdp.n_states + mdp.pair_state[moves.pair]), mdp.n_states)
    row_set, pair = np.repeat(place_set, np.diff(mdp.first_pair)[state]), mdp.pairs_of(state)
    taken = np.searchsorted(row_set * mdp.n_pairs + pair, owner * mdp.n_pairs + moves.pair)
    amounts, next_set = np.zeros(len(pair)), np.full(len(pair), groups.index(NOBODY))
    amounts[taken], next_set[taken] = moves.amount, number(moves.takers)
    return _Moves(row_set, pair, amounts, next_set)


def _stray_rows(problem: Problem, known: _Moves, route: Route, nobody: int) -> _Moves:
    """The rows of the empty set, in every state that a customer can come to after an unexpected action."""
    mdp, unexpected = problem.mdp, np.zeros(problem.mdp.n_pairs)
    unexpected[known.pair[known.takers == nobody]] = 1.0
    anywhere = np.flatnonzero(problem.reach.live[mdp.pair_state])
    pair = mdp.pairs_of(np.flatnonzero(_met(problem, np.flatnonzero(unexpected @ mdp.transitions), anywhere)))
    amounts = np.where(route.policy[mdp.pair_state[pair]] == pair, route.prices[pair], 0.0)
    same = np.full(len(pair), nobody)
    return _Moves(same, pair, amounts, same)


def _met(problem: Problem, entries: Ints, pairs: Ints) -> Bools:
    """The live states that these sorted pairs can lead to from the entries."""
    graph = state_graph(problem.mdp, pairs)
    steps = csgraph.dijkstra(graph, indices=np.unique(entries), unweighted=True, min_only=True)
    return np.asarray(np.isfinite(steps) & problem.reach.live)
