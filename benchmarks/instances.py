"""The seeded benchmark campaigns.

grid    SIZE x SIZE streets, corner to corner; moves are certain
drift   the same, but one move in five ends on another neighbour
basket  buy all SIZE products; what is owned changes what is wanted
funnel  SIZE stages of 4 states; each step loses 2% of customers for good

Published figures belong to these exact draws, so the order of the random calls must not change.
"""

import csv
import random
import tempfile
from pathlib import Path

from bmp_core.campaign.ingest import ingest
from bmp_core.campaign.loading import load_campaign
from bmp_core.model.build import build
from bmp_core.model.problem import Problem

Transition = tuple[str, str, str, float]  # state, action, next state, probability
Reward = tuple[str, str, str, float]  # segment, state, action, reward
Case = tuple[list[Transition], list[Reward], str, str, float]  # ..., start, target, margin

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


FAMILIES = {"grid": grid, "drift": drift, "basket": basket, "funnel": funnel}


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
