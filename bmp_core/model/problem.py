"""The behaviour modification problem of Savas, Gupta and Topcu (arXiv 2007.08548).

A customer of segment k in state s takes the action a with the highest R_k(s, a) + offer(s, a), and is
paid that offer. A schedule is *valid* if every segment reaches a target with the highest probability
that any behaviour can and, in each live state that it can visit, has one action that beats all others
by the margin. The problem is to find the valid schedule whose dearest segment costs the least.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Self

import numpy as np

from bmp_core.model.arrays import Bools, Floats
from bmp_core.model.mdp import Mdp


class Style(StrEnum):
    MENU = "menu"  # any offers in a state: the paper's N-BMP
    SINGLE = "single"  # one offer in a state: NS-BMP
    ADAPTIVE = "adaptive"  # offers that follow what the customer has done: BMP


@dataclass(frozen=True, eq=False)
class Segments:
    """The kinds of customer, each with a reward in money for every pair."""

    names: tuple[str, ...]
    rewards: Floats  # segments x pairs
    sizes: Floats | None = None  # customers in each segment, where known
    noise: Floats | None = None  # each segment's logit scale in money, where fitted

    def __len__(self) -> int:
        return len(self.names)

    def subset(self, kept: Sequence[int]) -> "Segments":
        rows = list(kept)
        return Segments(
            tuple(self.names[row] for row in rows),
            self.rewards[rows],
            None if self.sizes is None else self.sizes[rows],
            None if self.noise is None else self.noise[rows],
        )


@dataclass(frozen=True, eq=False)
class Rules:
    """What the seller may offer."""

    margin: float
    style: Style = Style.MENU
    step: float | None = None
    caps: Floats | None = None  # the largest offer for each pair: `max`, the caps table and shelf prices
    leave_out: bool = False  # whether segments that cannot be moved may be given up


@dataclass(frozen=True, eq=False)
class Reach:
    """What the journey allows, whatever is offered."""

    live: Bools  # states that are no target and have a path to one
    probability: Floats  # each state's highest probability of reaching a target
    keeps: Bools  # pairs of live states that lose none of that probability


@dataclass(frozen=True, eq=False)
class Problem:
    mdp: Mdp
    segments: Segments
    rules: Rules
    reach: Reach
    horizon: int = 1  # stages that a customer plans ahead

    @cached_property
    def caps(self) -> Floats:
        """Each pair's cap; infinite where it has none."""
        return np.full(self.mdp.n_pairs, np.inf) if self.rules.caps is None else self.rules.caps

    def with_segments(self, kept: Sequence[int]) -> Self:
        return replace(self, segments=self.segments.subset(kept))

    def with_style(self, style: Style) -> Self:
        return replace(self, rules=replace(self.rules, style=style))

    def with_margin(self, margin: float) -> Self:
        return replace(self, rules=replace(self.rules, margin=margin))
