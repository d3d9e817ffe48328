"""Tiny problems that are hard on floats: rare moves, slow loops, caps, steps, and money of every size."""

from dataclasses import replace
from decimal import Decimal

import numpy as np

from bmp_core.model.cohorts import Cohorts
from bmp_core.model.problem import Style
from tests.support.problems import make_problem

_UNITS = ["1"] * 5 + ["1e-4", "1e3", "1e7", "1e11"]


def awkward_problem(seed, *, styles=(Style.MENU, Style.MENU, Style.SINGLE), states=4, segments=3, **rules):
    """A journey of stages that can slip back. Every amount is a short decimal, as a user would write it."""
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    def money(cents):
        return float(unit * int(cents) / 100)

    size, count = rng.integers(2, states + 1), rng.integers(min(2, segments), segments + 1)
    names, unit = [*(f"s{i}" for i in range(size)), "won"], Decimal(pick(_UNITS))
    rare, slow, never = pick([0, 0.3, 0.6]), pick([0, 0, 0.3, 0.7]), pick([0, 0, 0, 0.15])
    split, leak, grain = pick([0, 0.5, 1]), pick([0, 0, 0, 0.02]), pick([1, 1, 50])
    moves = {}
    for i, state in enumerate(names[:-1]):
        if rng.random() < 0.8:
            moves[state, "wait"] = (state if rng.random() < 0.8 else pick(names[: i + 1]), [0.0] * count)
        for action in "abc"[: pick([1, 2, 2, 2, 3])]:
            to = {pick(names[i + 1 : i + 3]): rng.uniform(0.3, 1)}
            if rng.random() < split:
                to.setdefault(pick(names), rng.uniform(0.05, 0.6))
            for other in names:
                if rng.random() < rare:
                    to.setdefault(other, 10 ** -rng.uniform(3, 9))
            if leak:
                to["lost"] = leak * sum(to.values()) * pick([1, 1, 1, 2])
            if rng.random() < slow:  # round this state, or round several
                back = state if rng.random() < 0.6 else pick(names[: i + 1])
                to[back] = to.get(back, 0) + 10 ** rng.uniform(2, 9)
            rewards = [money(-grain * rng.integers(-100 // grain, 1000 // grain)) for _ in range(count)]
            rewards = [pick([-1e8, -1e12]) if rng.random() < never else reward for reward in rewards]
            moves[state, action] = ({t: weight / sum(to.values()) for t, weight in to.items()}, rewards)
    caps = {pair: money(pick([0, 255, 505, 805])) for pair in moves if rng.random() < 0.3}
    return make_problem(
        moves,
        start="s0",
        margin=pick([money(5), money(5), money(50), max(money(1) / 100, 1e-6)]),
        style=pick(styles),
        step=pick([None, None, None, money(30), money(100)]),
        cap=pick([None, None, money(700), money(805), caps]),
        **rules,
    )


def with_own_starts(problem, seed):
    """Each segment begins in one or two states of its own, which may be ends of the journey."""
    rng, segment = np.random.default_rng(seed), np.arange(len(problem.segments)).repeat(2)
    starts = rng.integers(problem.mdp.n_states, size=len(segment))
    cohorts = Cohorts.counted(segment, 0 * segment, starts, rng.choice([1.0, 3.0, 1e6], len(segment)))
    return replace(problem, segments=replace(problem.segments, cohorts=cohorts))
