"""The charts of cost: beside the baselines, by segment, and over time."""

import math
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
from markupsafe import Markup
from matplotlib import dates
from matplotlib.axes import Axes

from bmp_core.report.canvas import ACCENT, FULL, HALF, INK, MUTED, colours, inline, new_axes, shortened
from bmp_core.report.facts import DRAWN_SEGMENTS, Facts
from bmp_core.report.numbers import money, percent

BOUND = "#b9c4d2"


def baselines_chart(facts: Facts) -> Markup:
    def cost(name: str) -> float | None:
        return facts.baselines[name].worst_case_cost if name in facts.baselines else None

    rows = [
        ("No offers", 0.0, MUTED),
        ("Flat discount", cost("flat_discount"), MUTED),
        ("Conservative", cost("conservative"), MUTED),
        ("These offers", facts.run.worst_case_cost, ACCENT),
        ("Segment known", cost("known_segment_bound"), BOUND),
    ]
    axes = bars(*zip(*rows, strict=True))
    unaided = facts.baselines.get("no_offers")
    if unaided and unaided.reach_probability < facts.run.reach_probability - 1e-9:
        axes.texts[0].set_text(f"0.00, but the reach falls to {percent(unaided.reach_probability)}")
    return inline(axes, "Worst-case cost beside the baselines")


def segments_chart(facts: Facts) -> Markup:
    rows, colour = facts.segments[:DRAWN_SEGMENTS], colours(facts.drawn)
    axes = bars(
        [shortened(row.segment, 20) + " (left out)" * row.left_out for row in rows],
        [row.expected_cost for row in rows],
        [colour[row.segment] for row in rows],
        [row.simulated_cost_high or 0.0 for row in rows],
    )
    for y, row in enumerate(rows):
        if row.simulated_cost is not None:
            axes.plot(
                [row.simulated_cost_low, row.simulated_cost_high], [y, y], "|-", color=INK, lw=1.2, ms=8
            )
            axes.plot(row.simulated_cost, y, "o", color=INK, mfc="white", ms=4.5)
    return inline(axes, "Expected cost of each segment, with its simulated interval")


def history_chart(facts: Facts) -> Markup:
    axes, days = new_axes(FULL, 2.7), [row.as_of for row in facts.days]
    for label, column, colour, line, width in (
        ("Worst-case cost", "worst_case_cost", ACCENT, "-", 2.2),
        ("Lower bound", "lower_bound", ACCENT, ":", 1.2),
        ("Conservative", "conservative", MUTED, "--", 1.2),
    ):
        costs = np.array([getattr(row, column) for row in facts.days], dtype=float)
        marker = "o" if len(days) <= 45 and line == "-" else ""
        axes.plot(
            days,
            costs,
            line,
            color=colour,
            lw=width,
            marker=marker,
            ms=4,
            label=label,
            drawstyle="steps-post",
        )
    mark_days(axes, days, most=9)
    return inline(axes, "Worst-case cost on each published day")


def mark_days(axes: Axes, days: Sequence[date], most: int) -> None:
    # Left to itself, the axis would mark hours on a short history.
    span = (days[-1] - days[0]).days
    axes.set_xticks(dates.date2num([days[0] + timedelta(n) for n in range(0, span + 1, 1 + span // most)]))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(dates.DateFormatter("%Y-%m-%d"))  # type: ignore[no-untyped-call]
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.grid(axis="y")
    axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)


def bars(
    labels: Sequence[str],
    costs: Sequence[float | None],
    fills: Sequence[str],
    reaching: Sequence[float] = (),
    *,
    texts: Sequence[str] = (),
) -> Axes:
    """`reaching` is how far something else is drawn on each bar, which its figure must clear."""
    axes = new_axes(HALF, 0.45 + 0.36 * 5 + 0.24 * max(len(labels) - 7, 0))
    lengths = [cost if cost is not None and math.isfinite(cost) else 0.0 for cost in costs]
    ends = np.maximum(lengths, reaching or 0.0)
    axes.barh(range(len(labels)), lengths, color=fills, height=0.62)
    for y, (cost, end) in enumerate(zip(costs, ends, strict=True)):
        text = texts[y] if texts else "none is valid" if cost is None else money(cost)
        axes.annotate(text, (end, y), (7, 0), textcoords="offset points", va="center")
    axes.set_yticks(range(len(labels)), labels)
    spare = max(5 - len(labels), 0) / 2
    axes.set(
        xlim=(1.05 * min(*lengths, 0.0), 1.2 * ends.max() or 1),
        ylim=(len(labels) - 0.4 + spare, -0.6 - spare),
    )
    axes.locator_params(axis="x", nbins=5)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
    return axes
