"""A strategy as the tables that a shop looks up, with an answer for every action that a customer can take."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.graph import reachable
from bmp_core.mdp.process import NO_PAIR
from bmp_core.mdp.shortest_paths import ShortestPaths
from bmp_core.model.pricing import tidy
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.solvers.adaptive.menus import Belief, Candidates, Menus, members
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.shortest_paths import shortest_paths

EMPTY: Candidates = 0  # of a customer who has acted as no segment would
_REFUSAL = 1000  # what a segment that turns an offer down counts as, in the largest offers
_MOVE = np.dtype([("candidates", "i8"), ("pair", "i8"), ("amount", "f8"), ("takers", "i8")])


class PricedPolicy(NamedTuple):
    """One offer in each state, for candidates who will not split again."""

    policy: Ints  # by state
    prices: Floats  # by pair


def fallback_policy(
    incentives: IncentiveCosts, conservative: ShortestPaths, deadline: Deadline
) -> PricedPolicy:
    """For `EMPTY`: the conservative offers, which move any segment, wherever the caps allow them.

    Elsewhere it is the way on that the fewest would turn down, at the highest price that the others ask.
    """
    allowed, capped = np.isfinite(incentives.prices), conservative.policy == NO_PAIR
    offers = incentives.prices.max(axis=0, where=allowed, initial=0.0)
    if not (capped & incentives.problem.reach.live).any():
        return PricedPolicy(conservative.policy, offers)
    refusals = (~allowed).sum(axis=0) * _REFUSAL * (offers.max() + incentives.problem.rules.margin)
    nearest = shortest_paths(incentives, np.where(incentives.usable, offers + refusals, np.inf), deadline)
    return PricedPolicy(np.where(capped, nearest.policy, conservative.policy), offers)


def without_memory(problem: Problem, schedule: Schedule) -> Controller:
    """The schedule as it is, in a controller that rules no segment out."""
    pairs = np.flatnonzero(problem.reach.live[problem.mdp.pair_state])
    same = np.zeros(len(pairs), dtype=np.int64)
    return Controller((tuple(range(len(problem.segments))),), same, pairs, schedule.amounts[0, pairs], same)


def build_controller(
    problem: Problem, roots: list[Belief], menus: Menus, policies: Mapping[Candidates, PricedPolicy]
) -> Controller:
    """Candidates without menus follow their policy from wherever they arise. `EMPTY` needs one too."""
    mdp, everyone = problem.mdp, (1 << len(problem.segments)) - 1
    moves = _expected_moves(problem, roots, menus, policies)
    # Everyone starts in the set of all segments, which takes a root's menu unless it has its own there.
    state, full = mdp.pair_state[moves["pair"]], moves["candidates"] == everyone
    root = np.full(mdp.n_states, EMPTY)
    root[[start for _, start in roots]] = [candidates for candidates, _ in roots]
    root[state[full]] = EMPTY
    first = moves[moves["candidates"] == root[state]]
    first["candidates"] = everyone
    moves = np.concatenate([moves, first])

    arising = {everyone, EMPTY, *np.union1d(moves["candidates"], moves["takers"]).tolist()}
    sets = sorted(arising, key=lambda candidates: (-candidates.bit_count(), members(candidates)))
    order, empty_set = np.argsort(sets), len(sets) - 1
    owner, after = (order[np.searchsorted(sets, moves[of], sorter=order)] for of in ("candidates", "takers"))
    served, state = np.divmod(np.unique(owner * mdp.n_states + mdp.pair_state[moves["pair"]]), mdp.n_states)
    row_set, row_pair = np.repeat(served, np.diff(mdp.first_pair)[state]), mdp.pairs_of(state)
    taken = np.searchsorted(row_set * mdp.n_pairs + row_pair, owner * mdp.n_pairs + moves["pair"])
    amounts, next_set = np.zeros(len(row_pair)), np.full(len(row_pair), empty_set)
    amounts[taken], next_set[taken] = moves["amount"], after

    # The empty set has rows in every state that a customer can come to after an unexpected action.
    anywhere, (policy, prices) = np.flatnonzero(problem.reach.live[mdp.pair_state]), policies[EMPTY]
    strayed = mdp.transitions[np.unique(row_pair[next_set == empty_set])].indices
    pairs = anywhere[reachable(mdp, anywhere, strayed)[mdp.pair_state[anywhere]]]
    amounts = np.append(amounts, np.where(policy[mdp.pair_state[pairs]] == pairs, prices[pairs], 0.0))
    row_pair, empty = np.append(row_pair, pairs), np.full(len(pairs), empty_set)
    return Controller(
        tuple(tuple(members(candidates)) for candidates in sets),
        np.append(row_set, empty),
        row_pair,
        np.minimum(tidy(amounts), problem.caps[row_pair]),
        np.append(next_set, empty),
    )


def _expected_moves(
    problem: Problem, roots: list[Belief], menus: Menus, policies: Mapping[Candidates, PricedPolicy]
) -> np.typing.NDArray[np.void]:
    """Every move that some segment can make."""
    mdp = problem.mdp
    parts = [listed := np.array([(who, *move) for (who, _), menu in menus.items() for move in menu], _MOVE)]
    arising = {*listed["takers"].tolist(), *(candidates for candidates, _ in roots)}
    for candidates in policies.keys() & arising - {candidates for candidates, _ in menus}:
        policy, prices = policies[candidates]
        starts = np.array([state for who, state in roots if who == candidates], dtype=np.int64)
        entered = np.append(mdp.transitions[listed["pair"][listed["takers"] == candidates]].indices, starts)
        pairs = policy[reachable(mdp, policy[policy != NO_PAIR], entered) & problem.reach.live]
        same = np.full(len(pairs), candidates)
        parts.append(np.rec.fromarrays([same, pairs, prices[pairs], same], dtype=_MOVE))
    return np.concatenate(parts)
