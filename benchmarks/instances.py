"""The seeded benchmark campaigns.

grid    SIZE x SIZE streets, corner to corner; moves are certain
drift   the same, but one move in five ends on another neighbour
basket  buy all SIZE products; what is owned changes what is wanted
funnel  SIZE stages of 4 states; each step loses 2% of customers for good
winback SIZE stages; customers slip back or lapse, and can be won back
sticky  the same, but a step repeats itself 999 times in 1,000
churn   a funnel counted from 2,000 trials an action; in truth all actions move and lose alike
dense   smoothed counts: two likely outcomes, and every other state at 1e-4 to 1e-9
hub     a home page with SIZE products, from which some go back home
sparse  a random graph with two outcomes an action
roads   short hops, with certain moves

Published figures belong to these exact draws, so the order of the random calls must not change.
"""

import csv
import random
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from bmp_core.campaign.ingest import ingest
from bmp_core.campaign.loading import load_campaign
from bmp_core.model.build import build
from bmp_core.model.problem import Problem

Transition = tuple[str, str, str, float]  # state, action, next state, probability
Reward = tuple[str, str, str, float]  # segment, state, action, reward
Case = tuple[list[Transition], list[Reward], str, str, float]  # ..., start, target, margin
Moves = dict[tuple[str, str], dict[str, float]]  # (state, action) -> next state -> weight
Family = Callable[[int, list[str], random.Random], Case]

MOVES = {"north": (1, 0), "south": (-1, 0), "east": (0, 1), "west": (0, -1)}


def grid(size: int, segments: list[str], rng: random.Random, drift: float = 0.0) -> Case:
    transitions: list[Transition] = []
    rewards: list[Reward] = []
    for cell in range(size * size - 1):
        row, col = divmod(cell, size)
        state = f"r{row}c{col}"
        transitions.append((state, "stay", state, 1.0))
        rewards += [(segment, state, "stay", 0.0) for segment in segments]
        neighbours = {
            move: f"r{row + down}c{col + across}"
            for move, (down, across) in MOVES.items()
            if 0 <= row + down < size and 0 <= col + across < size
        }
        for move, goal in neighbours.items():
            transitions.append((state, move, goal, 1.0 - drift))
            others = [other for other in neighbours.values() if other != goal] if drift else []
            transitions += [(state, move, other, drift / len(others)) for other in others]
            rewards += [(segment, state, move, -round(rng.uniform(1, 10), 2)) for segment in segments]
    return transitions, rewards, "r0c0", f"r{size - 1}c{size - 1}", 0.1


def drift(size: int, segments: list[str], rng: random.Random) -> Case:
    return grid(size, segments, rng, drift=0.2)


def basket(size: int, segments: list[str], rng: random.Random) -> Case:
    def name(owned: int) -> str:
        return "+".join(f"p{i}" for i in range(size) if owned >> i & 1) or "empty"

    products = range(size)
    reluctance = {k: [rng.uniform(2, 8) for _ in products] for k in segments}
    affinity = {k: [[rng.uniform(-1.7, 1.7) for _ in products] for _ in products] for k in segments}
    transitions: list[Transition] = []
    rewards: list[Reward] = []
    for owned in range(2**size - 1):
        state = name(owned)
        transitions.append((state, "wait", state, 1.0))
        rewards += [(segment, state, "wait", 0.0) for segment in segments]
        for i in (i for i in products if not owned >> i & 1):
            transitions.append((state, f"buy p{i}", name(owned | 1 << i), 1.0))
            for k in segments:
                pull = sum(affinity[k][i][j] for j in products if owned >> j & 1)
                rewards.append((k, state, f"buy p{i}", -round(max(0.25, reluctance[k][i] - pull), 2)))
    return transitions, rewards, name(0), name(2**size - 1), 0.01


def funnel(size: int, segments: list[str], rng: random.Random) -> Case:
    transitions: list[Transition] = []
    rewards: list[Reward] = []
    for stage in range(size):
        for state in (f"s{stage}_{i}" for i in range(4)):
            transitions.append((state, "wait", state, 1.0))
            rewards += [(segment, state, "wait", 0.0) for segment in segments]
            for action in ("a", "b", "c"):
                transitions.append((state, action, "lost", 0.02))
                if stage == size - 1:
                    transitions.append((state, action, "won", 0.98))
                else:
                    likely, unlikely = rng.sample(range(4), 2)
                    transitions.append((state, action, f"s{stage + 1}_{likely}", 0.68))
                    transitions.append((state, action, f"s{stage + 1}_{unlikely}", 0.3))
                rewards += [(k, state, action, -round(rng.uniform(1, 10), 2)) for k in segments]
    return transitions, rewards, "s0_0", "won", 0.05


def stage(i: int, size: int) -> str:
    return "won" if i >= size else f"s{max(i, 0)}"


def mix(*outcomes: tuple[str, float]) -> dict[str, float]:
    weights: dict[str, float] = {}
    for state, weight in outcomes:
        weights[state] = weights.get(state, 0) + weight
    return weights


def winback(size: int, rng: random.Random, stay: float = 0.3) -> Moves:
    moves: Moves = {}
    for i in range(size):
        here, lapsed = f"s{i}", f"lapsed{i}"
        moves[here, "wait"] = {here: 0.9, lapsed: 0.1}
        for action in ("email", "coupon", "call"):
            moves[here, action] = mix(
                (stage(i + 1, size), rng.uniform(0.3, 0.6)),
                (stage(i + 2, size), rng.uniform(0.01, 0.1)),
                (here, stay),
                (stage(i - 1, size), rng.uniform(0.02, 0.1)),
                (lapsed, rng.uniform(0.02, 0.1)),
            )
        moves[lapsed, "wait"] = {lapsed: 1}
        for action, back in (("return", i), ("restart", i - 2)):
            moves[lapsed, action] = mix((stage(back, size), rng.uniform(0.2, 0.7)), (lapsed, 0.5))
    return moves


def sticky(size: int, rng: random.Random) -> Moves:
    return winback(size, rng, stay=700)


def churn(size: int, rng: random.Random) -> Moves:
    moves: Moves = {}
    for i in range(size):
        moves[f"s{i}", "wait"] = {f"s{i}": 0.95, "lost": 0.05}
        outcomes = [stage(i + 1, size), f"s{i}", stage(i - 1, size), "lost"]
        for action in ("email", "coupon", "call"):
            moves[f"s{i}", action] = dict(Counter(rng.choices(outcomes, [0.6, 0.28, 0.1, 0.02], k=2000)))
    return moves


def dense(size: int, rng: random.Random) -> Moves:
    moves: Moves = {}
    for i in range(size):
        moves[f"s{i}", "wait"] = {f"s{i}": 1}
        for action in "abc":
            rare = [(stage(j, size), 10 ** -rng.uniform(4, 9)) for j in range(size + 1)]
            likely = (stage(i + rng.randint(1, 3), size), 0.6), (stage(i + rng.randint(-2, 2), size), 0.4)
            moves[f"s{i}", action] = mix(*rare, *likely)
    return moves


def hub(size: int, rng: random.Random) -> Moves:
    moves: Moves = {("s0", "wait"): {"s0": 1}, ("cart", "wait"): {"cart": 1}}
    for i in range(size):
        moves["s0", f"view{i}"] = {f"p{i}": 1}
        moves[f"p{i}", "wait"] = {"s0": 1}
        for action in ("buy", "bundle"):
            chance = rng.uniform(0.3, 0.9)
            moves[f"p{i}", action] = {"cart": chance, "s0": 1 - chance}
    return moves | {("cart", action): {"won": 0.7, "s0": 0.3} for action in ("card", "invoice")}


def sparse(size: int, rng: random.Random) -> Moves:
    moves: Moves = {}
    for i in range(size):
        moves[f"s{i}", "wait"] = {f"s{i}": 1}
        for action in "abc":
            likely = i + rng.randint(1, 4) if action == "a" else rng.randrange(size)
            moves[f"s{i}", action] = mix((stage(likely, size), 0.8), (stage(rng.randrange(size), size), 0.2))
    return moves


def roads(size: int, rng: random.Random) -> Moves:
    moves: Moves = {}
    for i in range(size):
        moves[f"s{i}", "wait"] = {f"s{i}": 1}
        for action in "abc":
            moves[f"s{i}", action] = {stage(i + rng.randint(1 if action == "a" else -3, 4), size): 1}
    return moves


def with_rewards(journey: Callable[[int, random.Random], Moves]) -> Family:
    """Waiting is worth 0, and any other action between -1 and -10."""

    def family(size: int, segments: list[str], rng: random.Random) -> Case:
        moves = journey(size, rng)
        transitions = [
            (*pair, state, weight / sum(out.values()))
            for pair, out in moves.items()
            for state, weight in out.items()
        ]
        rewards = [
            (segment, state, action, 0.0 if action == "wait" else -round(rng.uniform(1, 10), 2))
            for state, action in moves
            for segment in segments
        ]
        return transitions, rewards, "s0", "won", 0.05

    return family


FAMILIES: dict[str, Family] = {
    **{family.__name__: family for family in (grid, drift, basket, funnel)},
    **{
        journey.__name__: with_rewards(journey)
        for journey in (winback, sticky, churn, dense, hub, sparse, roads)
    },
}


def write_instance(parent: Path, name: str, seed: int = 1) -> Path:
    """Write the campaign called, say, `grid 10 3` (family, size, segments), and return its folder."""
    family, size, count = name.split()
    segments = [f"seg{k + 1}" for k in range(int(count))]
    transitions, rewards, start, target, margin = FAMILIES[family](int(size), segments, random.Random(seed))
    folder = parent / f"{family}-{size}-{count}-{seed}"
    folder.mkdir(parents=True, exist_ok=True)
    for table, header, rows in (
        ("transitions", ("state", "action", "next_state", "probability"), transitions),
        ("rewards", ("segment", "state", "action", "reward"), rewards),
    ):
        with (folder / f"{table}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows([header, *rows])
    (folder / "campaign.toml").write_text(
        f'name = "{folder.name}"\n\n'
        f'[journey]\ntransitions = "transitions.csv"\nstart = "{start}"\ntargets = ["{target}"]\n\n'
        f'[customers]\nrewards = "rewards.csv"\n\n'
        f"[offers]\nmargin = {margin}\n",
        encoding="utf-8",
    )
    return folder


def load_problem(folder: Path) -> Problem:
    return build(ingest(load_campaign(folder)))


def instance(name: str, seed: int = 1) -> Problem:
    with tempfile.TemporaryDirectory() as parent:
        return load_problem(write_instance(Path(parent), name, seed))
