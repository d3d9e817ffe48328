"""What the summaries share: amounts and shares as they are shown, notes, and a table of offers by period."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from bmp_core.base.text import figure, printable

Record = dict[str, Any]  # for JSON
_MOST_PERIODS = 12  # that each get a column


def money(amount: float) -> str:
    """Cents for an amount of 1 or more, and three digits for a smaller one."""
    return f"{amount:,.2f}" if abs(amount) >= 0.9995 or amount == 0 else figure(float(f"{amount:.3g}"))


def percent(share: float) -> str:
    """Never rounds to none or all what is neither."""
    text = f"{share:.1%}".replace(".0%", "%")
    if text == "0%" and share > 1e-9:
        return "<0.1%"
    return ">99.9%" if text == "100%" and 1 - share > 1e-9 else text


def points(change: float) -> str:
    """A difference of two shares."""
    return f"{round(100 * change, 1) + 0.0:+.1f} points"  # adding 0.0 turns -0.0 into 0.0


def in_points(share: float) -> str:
    """The same without the unit, and with two digits of a small one."""
    return f"{100 * share:+.1f}" if abs(share) >= 0.001 or share == 0 else f"{100 * share:+.2g}"


def tries(count: int) -> str:
    return "1 try" if count == 1 else f"{count:,} tries"


def signed(change: float) -> str:
    """A difference of two amounts, without the rounding error of equal ones."""
    change = change if abs(change) > 1e-9 else 0.0
    return "+" * (change > 0) + money(change)


def paragraphs(*parts: str) -> str:
    """Those that are not empty."""
    return "\n\n".join(filter(None, parts))


def wrapped(text: str) -> str:
    return textwrap.fill(text, 80)


def notes(lines: Iterable[str], warnings: Iterable[str] = ()) -> str:
    """One to a line. Any may hold a user's label."""
    return "\n".join(map(printable, (*lines, *(f"Warning: {warning}" for warning in warnings))))


@dataclass(frozen=True)
class PeriodTable:
    titles: tuple[str, ...]
    rows: dict[tuple[str, ...], list[float]]  # each period's amount, by the labels under `titles`


def by_period(offers: Sequence[Any], periods: int | None) -> PeriodTable | None:
    """Of `Offer`s or rows of the view `offers`. None unless they vary by a few periods."""
    if not offers or offers[0].period is None or not periods or periods > _MOST_PERIODS:
        return None
    keys = ("state", "action") if offers[0].audience is None else ("audience", "state", "action")
    rows: dict[tuple[str, ...], list[float]] = {}
    for offer in offers:
        labels = tuple(getattr(offer, key) for key in keys)
        rows.setdefault(labels, [0.0] * periods)[offer.period - 1] = offer.amount
    return PeriodTable(tuple(map(str.capitalize, keys)), dict(sorted(rows.items())))
