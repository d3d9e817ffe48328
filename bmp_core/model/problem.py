"""The behaviour modification problem of Savas, Gupta and Topcu (arXiv 2007.08548).

A customer of segment k in state s takes the action a with the highest R_k(s, a) + offer(s, a), and is
paid that offer. A schedule is *valid* if every segment reaches a target with the highest probability
that any behaviour can and, in each live state that it can visit, has one action that beats all others
by the margin. The problem is to find the valid schedule whose dearest segment costs the least.

`model.objective` states the problems for customers who choose with noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats
from bmp_core.mdp.process import Mdp, Reach
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.objective import ChoiceModel, Objective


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
    noise: Floats | None = None  # each segment's logit scale in money, where known
    cohorts: Cohorts | None = None  # where segments have starts or audiences of their own
    bonus: Floats | None = None  # what any offer at all is worth to a logit segment, beyond its amount

    def __len__(self) -> int:
        return len(self.names)

    def subset(self, kept: Sequence[int]) -> "Segments":
        rows = list(kept)
        return Segments(
            tuple(self.names[row] for row in rows),
            self.rewards[rows],
            None if self.sizes is None else self.sizes[rows],
            None if self.noise is None else self.noise[rows],
            None if self.cohorts is None else self.cohorts.of_segments(rows),
            None if self.bonus is None else self.bonus[rows],
        )

    @property
    def shares(self) -> Floats:
        """Of all customers; equal where the sizes are unknown."""
        return np.full(len(self), 1 / len(self)) if self.sizes is None else self.sizes / self.sizes.sum()


@dataclass(frozen=True, eq=False)
class Rules:
    """What the seller may offer."""

    margin: float
    style: Style = Style.MENU
    step: float | None = None
    caps: Floats | None = None  # the largest offer for each pair: `max`, the caps table and shelf prices
    leave_out: bool = False  # whether segments that cannot be moved may be given up
    reach_tolerance: float = 0.0  # the share of its state's reach that an action may lose
    by_period: bool = False  # whether offers may vary so
    by_audience: bool = False
    floors: Floats | None = None  # the least offer above 0 for each pair
    stated_caps: Floats | None = None  # for logit customers, `caps` before the data's depth lowered them


@dataclass(frozen=True, eq=False)
class Problem:
    mdp: Mdp
    segments: Segments
    rules: Rules
    reach: Reach
    horizon: int = 1  # stages that a customer plans ahead
    objective: Objective = field(default_factory=Objective)

    @property
    def choice_model(self) -> ChoiceModel:
        return self.objective.kind.choice_model

    @cached_property
    def cohorts(self) -> Cohorts:
        return self.segments.cohorts or Cohorts.alike(len(self.segments), self.mdp.start)

    @cached_property
    def cohort_shares(self) -> Floats:
        """Each cohort's share of all customers."""
        return self.segments.shares[self.cohorts.segment] * self.cohorts.weight

    @cached_property
    def starts(self) -> sparse.csr_array:
        """Segments x states: where each segment's customers start."""
        return self.cohorts.starts(self.mdp.n_states)

    @property
    def shares_start(self) -> bool:
        """Whether every customer starts in `mdp.start`. If not, that state has no special part."""
        return bool((self.cohorts.start == self.mdp.start).all())

    @property
    def offer_shape(self) -> tuple[int, int, int]:
        """Audiences x periods x pairs, for logit customers. An axis is 1 long unless offers vary by it."""
        audiences = len(self.cohorts.audiences) if self.rules.by_audience else 1
        return audiences, self.objective.periods if self.rules.by_period else 1, self.mdp.n_pairs

    @cached_property
    def caps(self) -> Floats:
        """Each pair's cap; infinite where it has none."""
        return np.full(self.mdp.n_pairs, np.inf) if self.rules.caps is None else self.rules.caps

    @cached_property
    def floors(self) -> Floats:
        """An offer is 0, or between its pair's floor and cap."""
        return np.zeros(self.mdp.n_pairs) if self.rules.floors is None else self.rules.floors

    def with_segments(self, kept: Sequence[int]) -> Self:
        return replace(self, segments=self.segments.subset(kept))

    def with_style(self, style: Style) -> Self:
        return replace(self, rules=replace(self.rules, style=style))

    def with_margin(self, margin: float) -> Self:
        return replace(self, rules=replace(self.rules, margin=margin))
