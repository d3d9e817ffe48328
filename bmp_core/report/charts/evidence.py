"""The page's pictures of the gain's interval, the backtest and the measured lift."""

import math
from collections.abc import Sequence
from types import SimpleNamespace as Row

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bmp_core.model.evidence import Gain
from bmp_core.report.charts.canvas import (
    ACCENT,
    FULL,
    HALF,
    INK,
    MUTED,
    inline,
    label_rows,
    new_axes,
    shortened,
)
from bmp_core.report.evidence import describe_gain, group_title
from bmp_core.report.facts import Facts
from bmp_core.report.formatting import in_points, money

_TITLES = {"profit": "Profit gained, a customer", "conversion": "Conversion gained, in points"}


def evidence_parts(facts: Facts) -> dict[str, object]:
    """What `evidence.html` shows."""
    run, parts = facts.run, dict[str, object]()
    if run.gain is not None:
        spread = run.gain_low, run.gain_high, run.chance_of_gain
        gain = Gain(run.gain, *spread, run.gain_as_fitted, run.gain_measure, run.gain_periods)
        picture = gain_chart(gain) if gain.low < gain.high else ""
        parts["gain"] = Row(text=describe_gain(gain), picture=picture)
    if facts.backtest:
        parts["backtest"] = backtest_chart(facts.backtest)
    if lifts := facts.lifts:
        names = [name for name in ("lift", "profit") if getattr(lifts[0], name) is not None]
        parts["measured"] = Row(**vars(lifts[0]), pictures=[lift_chart(lifts, name) for name in names])
    return parts


def gain_chart(gain: Gain) -> Markup:
    axes, profit = _rows(FULL, [""]), gain.measure == "profit"
    scale, show = (1, money) if profit else (100, in_points)
    low, mean, high = gain.low * scale, gain.mean * scale, gain.high * scale
    _interval(axes, 0, low, mean, high, "The gain, with its 95% interval")
    _diamonds(axes, [gain.as_fitted * scale], [0], "If the fit were exact")
    for end, side, offset in ((gain.low, "right", -7), (gain.high, "left", 7)):
        point = end * scale, 0
        axes.annotate(show(end), point, (offset, 0), textcoords="offset points", ha=side, va="center")
    axes.axvline(0, color=INK, lw=0.8)
    axes.margins(x=0.1)
    axes.set_xlabel(_TITLES[gain.measure])
    return _finished(axes, "The gain over no offers, with its 95% interval")


def backtest_chart(predictions: Sequence[Row]) -> Markup:
    axes = _rows(FULL, [f"{shortened(group_title(each), 30)} ({each.customers:,})" for each in predictions])
    for y, each in enumerate(predictions):
        low, high = (each.predicted + sign * 1.96 * each.standard_error for sign in (-1, 1))
        _interval(axes, y, max(low, 0), each.predicted, min(high, 1), "Predicted, with its 95% range")
    rows = range(len(predictions))
    _diamonds(axes, [each.observed for each in predictions], rows, "Observed")
    axes.plot([each.naive for each in predictions], rows, "x", color=MUTED, ms=6, label="Naive rule")
    axes.xaxis.set_major_formatter(PercentFormatter(1.0))
    axes.set_xlabel("Conversion of the held-out customers")
    return _finished(axes, "Predicted and observed conversion of held-out customers")


def lift_chart(lifts: Sequence[Row], name: str) -> Markup:
    """`name` is lift or profit."""
    axes = _rows(HALF, [shortened(group_title(row), 22) for row in lifts])
    scale, title = (100, _TITLES["conversion"]) if name == "lift" else (1, _TITLES["profit"])
    for y, row in enumerate(lifts):
        low, mean, high = (scale * getattr(row, name + end) for end in ("_low", "", "_high"))
        if math.isfinite(low):
            _interval(axes, y, low, mean, high, "Measured, with its 95% interval")
        else:
            axes.annotate("too few customers", (0, y), (5, 0), textcoords="offset points", va="center")
    known = enumerate(getattr(row, f"forecast_{name}") for row in lifts)
    forecasts = {y: each * scale for y, each in known if each is not None}
    if forecasts:
        _diamonds(axes, list(forecasts.values()), list(forecasts), "Forecast")
    axes.axvline(0, color=INK, lw=0.8)
    axes.set_xlabel(title)
    return _finished(axes, f"{title}, over the holdout")


def _rows(width: float, labels: Sequence[str]) -> Axes:
    axes = new_axes(width, 1.1 + 0.3 * len(labels))
    label_rows(axes, labels)
    axes.spines["left"].set_visible(False)
    return axes


def _interval(axes: Axes, y: int, low: float, middle: float, high: float, label: str) -> None:
    axes.plot([low, high], [y, y], color=ACCENT, alpha=0.3, lw=9, solid_capstyle="butt")
    axes.plot(middle, y, "o", color=ACCENT, ms=6, label="" if y else label)


def _diamonds(axes: Axes, values: Sequence[float], rows: Sequence[int], label: str) -> None:
    axes.plot(values, rows, "D", color=INK, mfc="white", ms=6, label=label)


def _finished(axes: Axes, description: str) -> Markup:
    if (handles := axes.get_legend_handles_labels()[0]) and axes.figure:
        axes.figure.legend(handles=handles, ncols=3, loc="outside upper right")
    return inline(axes, description)
