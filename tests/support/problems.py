"""Problems for tests: written out by hand, drawn at random, or read from the shared cases."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy import sparse

from bmp_core.mdp.process import Mdp
from bmp_core.mdp.reachability import analyse_reach
from bmp_core.model.problem import Problem, Rules, Segments, Style

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"


def shared_case(name):
    folder = SHARED / "cases" / name
    if not folder.is_dir():
        pytest.skip(f"the case {name} is not part of this repository, and ../shared is absent")
    return folder


def make_problem(moves, *, start="s", targets=("won",), margin=0.1, cap=None, horizon=1, **rules):
    """`moves` maps (state, action) to (where it leads, each segment's reward).

    Where it leads is a state, or a dict of probabilities. `cap` is a number, or a dict by (state, action).
    The segments are named a, b, c and so on.
    """
    leads = {pair: {to: 1.0} if isinstance(to, str) else to for pair, (to, _) in moves.items()}
    named = [state for state, _ in moves] + [state for to in leads.values() for state in to]
    states = {name: i for i, name in enumerate(dict.fromkeys([*named, start, *targets]))}
    actions = {name: i for i, name in enumerate(dict.fromkeys(action for _, action in moves))}
    pairs = sorted(moves, key=lambda pair: states[pair[0]])
    entries = [(p, row, states[to]) for row, pair in enumerate(pairs) for to, p in leads[pair].items()]
    probabilities, rows, columns = zip(*entries, strict=True)
    mdp = Mdp(
        tuple(states),
        tuple(actions),
        np.searchsorted([states[state] for state, _ in pairs], np.arange(len(states) + 1)),
        np.array([actions[action] for _, action in pairs]),
        sparse.csr_array((probabilities, (rows, columns)), shape=(len(pairs), len(states)), dtype=float),
        states[start],
        np.array([state in targets for state in states]),
    )
    rewards = np.array([moves[pair][1] for pair in pairs], dtype=float).T.copy()
    segments = Segments(tuple(chr(ord("a") + k) for k in range(len(rewards))), rewards)
    if isinstance(cap, dict):
        rules["caps"] = np.array([cap.get(pair, np.inf) for pair in pairs], dtype=float)
    elif cap is not None:
        rules["caps"] = np.full(len(pairs), float(cap))
    reach = analyse_reach(mdp, rules.get("reach_tolerance", 0.0))
    return Problem(mdp, segments, Rules(margin, **rules), reach, horizon)


def random_problem(seed, *, chance=True, styles=(Style.MENU, Style.SINGLE), states=4, segments=3, horizon=1):
    """A tiny problem with loops, ties, dead ends, steps and caps, whose target can be reached."""
    rng = np.random.default_rng(seed)
    while True:
        names = [f"s{i}" for i in range(rng.integers(max(1, states - 2), states + 1))]
        places = [*names, "won"] + ["lost"] * (rng.random() < 0.4)
        count = rng.integers(max(1, segments - 2), segments + 1) if rng.random() < 0.4 else segments
        risk = rng.choice([0.0, 0.3, 0.7]) if chance else 0.0
        moves = {}
        for state in names:
            for action in "xyz"[: rng.choice([1, 2, 3], p=[0.1, 0.3, 0.6])]:
                first, second = map(str, rng.choice(places, 2, replace=False))
                p = rng.choice([0.25, 0.5, 0.875])
                to = {first: p, second: 1 - p} if rng.random() < risk else first
                moves[state, action] = (to, rng.integers(-8, 3, count) / 2)
        caps = {pair: rng.choice([0, 1, 2.5, 4]) for pair in moves if rng.random() < 0.3}
        problem = make_problem(
            moves,
            start="s0",
            margin=rng.choice([0.1, 0.25, 0.5]),
            style=styles[rng.integers(len(styles))],
            step=[None, None, 0.3, 1.0][rng.integers(4)],
            cap=[None, None, None, 3.0, caps][rng.integers(5)],
            horizon=horizon,
        )
        if problem.reach.live[problem.mdp.start]:
            return problem


def tiny_problems(**shape):
    return st.integers(0, 2**32).map(lambda seed: random_problem(seed, **shape))
