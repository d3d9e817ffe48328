"""Hostile tie-breaking: the paper's two examples, and equality with trying every tied behaviour."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmp_core.model.schedule import Schedule
from bmp_core.verification.max_reachability import find_max_reach
from bmp_core.verification.product import build_product
from bmp_core.verification.replay import replay
from bmp_core.verification.verify import score
from bmp_core.verification.violations import find_losses
from tests.support.enumeration import behaviours
from tests.support.problems import make_problem, random_problem
from tests.support.schedules import schedule

FIGURE_LEFT = {("s", "a1"): ("s", [0]), ("s", "a2"): ("won", [-1])}
FIGURE_RIGHT = {**FIGURE_LEFT, ("s", "a3"): ({"s": 0.5, "won": 0.5}, [-1])}


def figures(moves, offers):
    problem = make_problem(moves)
    verdict = score(problem, schedule(problem, offers))
    assert not verdict.passed
    return verdict.outcomes[0].reach_probability, verdict.outcomes[0].expected_cost


def test_the_papers_tied_customer_misses_the_target_if_it_can():
    assert figures(FIGURE_LEFT, {("s", "a2"): 1}) == (0, 0)


def test_the_papers_tied_customer_otherwise_costs_the_most():
    assert figures(FIGURE_RIGHT, {("s", "a2"): 2, ("s", "a3"): 2}) == (1, 4)


def test_a_tie_that_rounding_has_blurred_is_still_a_tie():
    moves = {("s", "wait"): ("s", [0]), ("s", "buy"): ("won", [-0.3])}
    assert figures(moves, {("s", "buy"): 0.1 + 0.2}) == (0, 0)


def test_of_two_ways_to_miss_the_dearer_is_taken():
    moves = {("s", "wait"): ("s", [0]), ("s", "on"): ("t", [0]), ("s", "buy"): ("won", [-9])}
    moves |= {("t", "back"): ("s", [-1]), ("t", "buy"): ("won", [0])}
    assert figures(moves, {("s", "buy"): 9, ("t", "back"): 1}) == (0, math.inf)


def best_actions(problem, amounts, reward):
    """For each stage and state, the pairs that are worth the most, by plain recursion."""
    mdp, moves = problem.mdp, problem.mdp.transitions.toarray()

    @cache
    def worth(stage, state):
        if stage == problem.horizon or mdp.is_target[state]:
            return {}
        ahead = [max(worth(stage + 1, to).values(), default=0) for to in range(mdp.n_states)]
        return {pair: reward[pair] + amounts[stage, pair] + moves[pair] @ ahead for pair in mdp.pairs(state)}

    places = itertools.product(range(problem.horizon), range(mdp.n_states))
    return {
        place: [pair for pair, value in worth(*place).items() if value > max(worth(*place).values()) - 1e-9]
        for place in places
    }


def most_hostile(problem, amounts, reward):
    """The least reach probability and, with it, the highest cost, by 2**24 steps of every behaviour."""
    mdp, moves, size = problem.mdp, problem.mdp.transitions.toarray(), problem.mdp.n_states
    best, results = best_actions(problem, amounts, reward), []
    for choices in itertools.product(*(pairs or [None] for pairs in best.values())):
        chain, paid = np.eye(len(best)), np.zeros(len(best))
        for place, ((stage, _), pair) in enumerate(zip(best, choices, strict=True)):
            if pair is not None:
                chain[place] = np.kron(np.eye(problem.horizon)[(stage + 1) % problem.horizon], moves[pair])
                paid[place] = amounts[stage, pair]
        for _ in range(24):
            before, paid, chain = paid, paid + chain @ paid, chain @ chain
        cost = paid[mdp.start] if paid[mdp.start] < before[mdp.start] + 1e-6 else math.inf
        results.append((round(chain[mdp.start].reshape(-1, size).sum(axis=0) @ mdp.is_target, 10), -cost))
    reach, saving = min(results)
    return reach, -saving


@settings(max_examples=250)
@given(st.integers(0, 2**32), st.sampled_from([1, 1, 2, 3]))
def test_the_replay_equals_the_most_hostile_of_all_tied_behaviours(seed, horizon):
    problem = random_problem(seed, horizon=horizon, segments=1, states=6 // horizon)
    rng, reward = np.random.default_rng(seed), problem.segments.rewards[0]
    levelling = problem.mdp.state_max(reward)[problem.mdp.pair_state] - reward  # makes every action tie
    amounts = levelling * (rng.random((horizon, len(reward))) < 0.6)
    max_reach = find_max_reach(problem.mdp)
    journey = replay(build_product(problem, Schedule(amounts), max_reach), 0)
    assert (journey.reach[0], journey.cost[0]) == pytest.approx(most_hostile(problem, amounts, reward))
    shortfall = max_reach.probability[problem.mdp.start] - journey.reach[0]
    assert find_losses(journey).share.sum() == pytest.approx(shortfall, abs=1e-9)


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_the_highest_reach_probability_equals_that_of_enumeration(seed):
    mdp = random_problem(seed, states=5).mdp
    highest = max(reach for *_, reach in behaviours(mdp))
    assert find_max_reach(mdp).probability[mdp.start] == pytest.approx(highest)
