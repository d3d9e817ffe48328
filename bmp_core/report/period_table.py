"""Offers that vary by period, with a column for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

MOST_PERIODS = 12


@dataclass(frozen=True)
class PeriodTable:
    titles: tuple[str, ...]
    rows: dict[tuple[str, ...], list[float]]  # each period's amount, by the labels under `titles`


def by_period(offers: Sequence[Any], periods: int | None) -> PeriodTable | None:
    """Of `Offer`s or rows of the view `offers`. None unless they vary by a few periods."""
    if not offers or offers[0].period is None or not periods or periods > MOST_PERIODS:
        return None
    keys = ("state", "action") if offers[0].audience is None else ("audience", "state", "action")
    rows: dict[tuple[str, ...], list[float]] = {}
    for offer in offers:
        labels = tuple(getattr(offer, key) for key in keys)
        rows.setdefault(labels, [0.0] * periods)[offer.period - 1] = offer.amount
    return PeriodTable(tuple(map(str.capitalize, keys)), dict(sorted(rows.items())))
