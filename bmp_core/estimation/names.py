"""Names for learned segments that last from night to night, with no memory outside the purchases.

A name is the segment's favourite product and a number, which is 1 for the most devoted of the segments that
share it. It owes nothing to a segment's size or to the order of the rows.

That alone would rename, night after night, a segment that likes two products almost equally. So dated
purchases are also fitted as they stood on the days on which their count doubled. Later purchases cannot
change those fits, and each hands its names on to the next, for as long as they still suit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from bmp_core.base.arrays import Floats
from bmp_core.base.errors import InputError
from bmp_core.estimation.panel import Choices
from bmp_core.estimation.panel_logit import PanelLogit, chooser_memberships
from bmp_core.estimation.settings import FitSettings

_FIRST_CHECKPOINT = 128  # purchases for each segment
_CHECKPOINT_STARTS = 10
_TIED = 0.8  # of the favourite's purchases; a tie goes to the first product, not to chance

Name = tuple[int, int]  # a product, and a number


class _Tolerance(NamedTuple):
    """How ill a name may suit its segment and still be kept."""

    liking: float  # for its product
    behind: float  # in devotion, after a segment with a higher number


_AT_CHECKPOINTS = _Tolerance(liking=0.25, behind=0.3)
_TODAY = _Tolerance(liking=0.05, behind=np.inf)  # today's fit moves every night, and must not be near a limit


def name_segments(model: PanelLogit, parameters: Floats, settings: FitSettings) -> tuple[str, ...]:
    if len(parameters) == 1:
        return ("all",)
    names: list[Name | None] = [None] * len(parameters)
    earlier = None
    for known, fitted in _checkpoints(model, parameters, settings):
        membership = chooser_memberships(known, fitted)
        if earlier is not None:
            names = [names[segment] for segment in _matching(membership, chooser_memberships(known, earlier))]
        tolerance = _TODAY if known is model.choices else _AT_CHECKPOINTS
        current = _Profiles.of(known, fitted, membership).names(names, tolerance)
        names, earlier = list(current), fitted
    return tuple(f"{known.products[product]}-{number}" for product, number in current)


def _checkpoints(model: PanelLogit, today: Floats, settings: FitSettings) -> Iterator[tuple[Choices, Floats]]:
    """The purchases and their fit on each day on which their count doubled, and last today's."""
    choices = model.choices
    if choices.day is not None:
        days = np.sort(choices.day)
        counts = _FIRST_CHECKPOINT * len(today) * 2 ** np.arange(32)
        brief = settings.model_copy(update={"starts": min(settings.starts, _CHECKPOINT_STARTS)})
        for day in np.unique(days[counts[counts < np.searchsorted(days, days[-1])]]):
            known = choices.take(choices.day <= day)
            if known.occasions_each.mean() < 2:  # segments hardly show in single purchases
                continue
            try:
                mixture = replace(model, choices=known).fit(brief, len(today))
            except InputError:  # too early to tell
                continue
            yield known, mixture.posterior.mean
    yield choices, today


def _matching(now: Floats, then: Floats) -> list[int]:
    """The earlier segment that has most nearly the same members as each present one."""
    overlap = now @ then.T / np.sqrt(1 + np.outer(now.sum(axis=1), then.sum(axis=1)))
    return list(linear_sum_assignment(overlap, maximize=True)[1])


@dataclass(frozen=True, eq=False)
class _Profiles:
    """Both are segments x products."""

    liking: Floats  # purchases, as a share of the favourite's
    devotion: Floats

    @classmethod
    def of(cls, choices: Choices, parameters: Floats, membership: Floats) -> Self:
        bought = (membership + 1e-12) @ choices.bought.T
        mix = bought / bought.sum(axis=1, keepdims=True)
        # Segments that buy a product equally often still differ in something, so everything counts a
        # little: indifference to price, the other terms, and what else they buy.
        effects = parameters[:, 1 : len(choices.terms)] * choices.scales[1:]
        rest = (
            -0.1 * np.log(-parameters[:, 0])
            + 0.05 * effects @ 0.5 ** np.arange(effects.shape[1])
            + 0.2 * mix @ np.linspace(1, 0, mix.shape[1])
        )
        return cls(mix / mix.max(axis=1, keepdims=True), mix + rest[:, None])

    def names(self, inherited: list[Name | None], tolerance: _Tolerance) -> list[Name]:
        """The inherited names that still suit, and for the other segments the first that are free."""
        liked = {
            segment: name
            for segment, name in enumerate(inherited)
            if name and self.liking[segment, name[0]] >= tolerance.liking
        }
        names = {
            segment: name
            for segment, name in liked.items()
            if self._disorder(name[0], liked) < tolerance.behind
        }
        favourite = (self.liking >= _TIED).argmax(axis=1)
        for segment in np.argsort(-self.devotion[np.arange(len(favourite)), favourite], kind="stable"):
            candidates = ((int(favourite[segment]), number) for number in count(1))
            names.setdefault(segment, next(name for name in candidates if name not in names.values()))
        return [names[segment] for segment in range(len(inherited))]

    def _disorder(self, product: int, names: dict[int, Name]) -> float:
        """The most that devotion rises from one of a product's segments to the next by number."""
        segments = sorted((each for each in names if names[each][0] == product), key=names.__getitem__)
        return float(np.diff(self.devotion[segments, product]).max(initial=0.0))
