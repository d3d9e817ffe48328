"""Every kind of bound and every exact search, alone, against enumeration."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings

from benchmarks.instances import instance
from bmp_core.solvers.shared.joint_policy import conservative_policy
from bmp_core.solvers.stationary.bounds.branching import branch_on_choices
from bmp_core.solvers.stationary.bounds.conflicts import ConflictSearch
from bmp_core.solvers.stationary.bounds.deepening import deepen
from bmp_core.solvers.stationary.bounds.presolve import presolve
from tests.support.awkward import awkward_problem
from tests.support.bounds import BOUNDS, check_every_bound, returned
from tests.support.exact import exact_optimum
from tests.support.incumbents import finish, incumbent_for
from tests.support.problems import make_problem, tiny_problems
from tests.support.solving import assert_proven

pytestmark = pytest.mark.xdist_group("kernels")


def open_incumbent(problem, *, seeded):
    incumbent = incumbent_for(problem)
    if seeded and (policy := conservative_policy(incumbent.incentives)):
        incumbent.keep(policy, "conservative")
    assume(not incumbent.settled)
    return incumbent


@given(tiny_problems())
def test_the_known_segment_bound_is_the_dearest_segment_alone(problem):
    alone = [exact_optimum(problem.with_segments([k])) for k in range(len(problem.segments))]
    assert incumbent_for(problem).known_segment_bound == pytest.approx(max(alone))


@pytest.mark.parametrize("seeded", [False, True])
@settings(max_examples=80)
@given(problem=tiny_problems(chance=False, states=5))
def test_branching_on_conflicts_is_exact(seeded, problem):
    incumbent = open_incumbent(problem, seeded=seeded)
    finish(incumbent, deepen(incumbent, ConflictSearch(incumbent, incumbent.incentives.certain)))
    assert_proven(incumbent.solution("auto"), exact_optimum(problem))


@settings(max_examples=40)
@given(tiny_problems())
def test_branching_on_choices_is_exact(problem):
    incumbent = open_incumbent(problem, seeded=False)
    finish(incumbent, branch_on_choices(incumbent, "branching"))
    assert_proven(incumbent.solution("auto"), exact_optimum(problem))


def slippery_journey(seed, height=3):
    """Two states a level. A move leads one level down, or slips: aside, back up, or far down."""
    rng = np.random.default_rng(seed)
    levels = [["won"], *([f"{level}a", f"{level}b"] for level in range(1, height + 1))]
    anywhere, segments = [state for level in levels for state in level], rng.integers(2, 4)
    moves = {}
    for level, (below, states) in enumerate(itertools.pairwise(levels)):
        for state, action in itertools.product(states, "xy"):
            down, slip = rng.choice(below), rng.choice([0.125, 0.5])
            others = [other for other in anywhere[max(0, 2 * level - 2) :] if other != down]
            moves[state, action] = {down: 1 - slip, rng.choice(others): slip}, rng.integers(-8, 1, segments)
        moves.update({(state, "wait"): (state, np.zeros(segments)) for state in states})
    return make_problem(moves, start=levels[-1][0])


def leaky_funnel(seed):
    """Three stages, whose states lose different shares of their customers, under caps."""
    rng, moves = np.random.default_rng(seed), {}
    for state in ("s", "t", "u"):
        lost = {"s": 0.0, "t": 0.25, "u": 0.0}[state]
        for action in "xy":
            onward = ["t", "u"] if state == "s" else ["v", "w"]
            share = 0.5 if state == "s" else rng.choice([0.25, 0.5, 1.0])
            to = dict(
                zip([*onward, "lost"], [(1 - lost) * share, (1 - lost) * (1 - share), lost], strict=True)
            )
            moves[state, action] = {t: p for t, p in to.items() if p}, rng.integers(-8, 0, 3)
    moves |= {(state, action): ("won", rng.integers(-8, 0, 3)) for state in "vw" for action in "xy"}
    moves |= {(state, "wait"): (state, np.zeros(3)) for state in "stuvw"}
    return make_problem(moves, cap=[None, 7.5][seed % 2])


@pytest.mark.parametrize(
    ("draw", "seeds", "at_work"),
    [
        (awkward_problem, 60, {"menu search"}),
        (slippery_journey, 12, {"menu search", "lagrangian", "by steps", "by cost"}),
        (leaky_funnel, 10, set(BOUNDS)),
    ],
)
def test_no_bound_overshoots_and_the_menu_search_is_exact(draw, seeds, at_work):
    raised = set().union(*(check_every_bound(draw(seed), seeded=seed % 3 > 0) for seed in range(seeds)))
    assert raised >= at_work


@pytest.mark.parametrize(
    "name", ["drift 2 3", "drift 2 4", "funnel 2 3", "funnel 2 2", "winback 2 2", "roads 4 4"]
)
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_bounds_rise_to_the_optimum(name, seed):
    problem = instance(name, seed)
    check_every_bound(problem, seeded=False, optimum=exact_optimum(problem))


def bounds_of(name, *kinds):
    """The known-segment bound, the forced prices', and each of these alone."""
    incumbent = incumbent_for(instance(name))
    incumbent.keep(conservative_policy(incumbent.incentives), "conservative")
    found, presolved = [incumbent.bound], returned(presolve(incumbent))
    found.append(incumbent.bound)
    for kind in kinds:
        incumbent.bound = found[1]
        finish(incumbent, BOUNDS[kind](incumbent, presolved))
        found.append(incumbent.bound)
    return found


@pytest.mark.parametrize(
    ("name", "kinds", "optimum"),
    [
        ("drift 4 3", ["by steps"], 44.884163),
        ("funnel 8 3", ["by steps", "delayed"], math.inf),
        ("dense 30 3", ["by steps", "by cost"], math.inf),
        ("roads 20 10", ["lagrangian"], math.inf),
    ],
)
def test_each_bound_adds_to_the_last_where_it_is_meant_to(name, kinds, optimum):
    known, *rising = bounds_of(name, *kinds)
    assert known <= rising[0]
    assert all(low * 1.002 < high <= optimum for low, high in itertools.pairwise(rising))


def test_probing_drops_the_waiting_that_only_goes_round_a_return_loop():
    incumbent = incumbent_for(instance("sticky 6 3"))
    incumbent.keep(conservative_policy(incumbent.incentives), "conservative")
    mdp = incumbent.incentives.problem.mdp
    waiting = mdp.pair_action == mdp.actions.index("wait")
    assert incumbent.incentives.usable[waiting].sum() == 6
    assert not returned(presolve(incumbent)).incentives.usable[waiting].any()
    assert math.isfinite(incumbent.bound)
