"""The page's pictures of the gain's interval, the backtest and the measured lift."""

import math
from collections.abc import Sequence
from dataclasses import fields
from types import SimpleNamespace as Row
from typing import Any

import duckdb
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bmp_core.model.evidence import Gain, Prediction
from bmp_core.report.canvas import ACCENT, FULL, HALF, INK, MUTED, inline, new_axes, shortened
from bmp_core.report.evidence import describe_gain, group_title, in_points
from bmp_core.report.numbers import money

_DRAWN_GROUPS = 12  # of one grouping; the largest


def evidence_parts(connection: duckdb.DuckDBPyConnection, run: Row) -> dict[str, Any]:
    """What `evidence.html` shows. Outcomes come in late, so the lift is of the latest run with one."""

    def select(query: str, *values: object) -> list[Row]:
        found = connection.execute(query, values)
        names = [column[0] for column in found.description]
        return [Row(**dict(zip(names, row, strict=True))) for row in found.fetchall()]

    parts: dict[str, Any] = {}
    if run.gain is not None:
        columns = ("gain", "gain_low", "gain_high", "chance_of_gain", "gain_as_fitted", "gain_measure")
        gain = Gain(*(getattr(run, name) for name in (*columns, "gain_periods")))
        parts["gain"] = Row(
            text=describe_gain(gain), picture=gain_chart(gain) if gain.low < gain.high else ""
        )

    groups = 'breakdown AS "grouping", label AS "group"'
    names = ", ".join(field.name for field in fields(Prediction)[2:])
    query = f"SELECT {groups}, {names} FROM history.backtest WHERE run_id = ?"
    if rows := select(f"{query} {_largest('customers')}", run.run_id):
        parts["backtest"] = backtest_chart([Prediction(**vars(row)) for row in rows])

    latest = (
        "SELECT arg_max(run_id, (as_of, measured_at)) FROM measurements WHERE campaign = ? AND as_of <= ?"
    )
    query = f"SELECT {groups}, * FROM measurements WHERE run_id = ({latest})"
    if rows := select(f"{query} {_largest('treated')}", run.campaign, run.as_of):
        pictures = [
            lift_chart(rows, name) for name in ("lift", "profit") if getattr(rows[0], name) is not None
        ]
        parts["measured"] = Row(**vars(rows[0]), pictures=pictures)
    return parts


def _largest(size: str) -> str:
    rank = f"row_number() OVER (PARTITION BY breakdown ORDER BY {size} DESC, position)"
    return f"QUALIFY {rank} <= {_DRAWN_GROUPS} ORDER BY position"


def gain_chart(gain: Gain) -> Markup:
    axes, profit = _rows(FULL, [""]), gain.measure == "profit"
    scale, show = (1, money) if profit else (100, in_points)
    _interval(
        axes, 0, gain.low * scale, gain.mean * scale, gain.high * scale, "The gain, with its 95% interval"
    )
    axes.plot(gain.as_fitted * scale, 0, "D", color=INK, mfc="white", ms=6, label="If the fit were exact")
    for end, side, offset in ((gain.low, "right", -7), (gain.high, "left", 7)):
        axes.annotate(
            show(end), (end * scale, 0), (offset, 0), textcoords="offset points", ha=side, va="center"
        )
    axes.axvline(0, color=INK, lw=0.8)
    axes.margins(x=0.1)
    axes.set_xlabel("Profit gained, a customer" if profit else "Conversion gained, in points")
    return _finished(axes, "The gain over no offers, with its 95% interval")


def backtest_chart(predictions: Sequence[Prediction]) -> Markup:
    axes = _rows(FULL, [f"{shortened(group_title(each), 30)} ({each.customers:,})" for each in predictions])
    for y, each in enumerate(predictions):
        low, high = (each.predicted + sign * 1.96 * each.standard_error for sign in (-1, 1))
        _interval(axes, y, max(low, 0), each.predicted, min(high, 1), "Predicted, with its 95% range")
    rows = range(len(predictions))
    axes.plot(
        [each.observed for each in predictions], rows, "D", color=INK, mfc="white", ms=6, label="Observed"
    )
    axes.plot([each.naive for each in predictions], rows, "x", color=MUTED, ms=6, label="Naive rule")
    axes.xaxis.set_major_formatter(PercentFormatter(1.0))
    axes.set_xlabel("Conversion of the held-out customers")
    return _finished(axes, "Predicted and observed conversion of held-out customers")


def lift_chart(lifts: Sequence[Row], name: str) -> Markup:
    """`name` is lift or profit."""
    axes = _rows(HALF, [shortened(group_title(row), 22) for row in lifts])
    scale, title = (
        (100, "Conversion gained, in points") if name == "lift" else (1, "Profit gained, a customer")
    )
    for y, row in enumerate(lifts):
        low, mean, high = (scale * getattr(row, name + end) for end in ("_low", "", "_high"))
        if math.isfinite(low):
            _interval(axes, y, low, mean, high, "Measured, with its 95% interval")
        else:
            axes.annotate("too few customers", (0, y), (5, 0), textcoords="offset points", va="center")
    known = enumerate(getattr(row, f"forecast_{name}") for row in lifts)
    forecasts = {y: each * scale for y, each in known if each is not None}
    if forecasts:
        axes.plot(
            list(forecasts.values()), list(forecasts), "D", color=INK, mfc="white", ms=6, label="Forecast"
        )
    axes.axvline(0, color=INK, lw=0.8)
    axes.set_xlabel(title)
    return _finished(axes, f"{title}, over the holdout")


def _rows(width: float, labels: Sequence[str]) -> Axes:
    axes = new_axes(width, 1.1 + 0.3 * len(labels))
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")
    return axes


def _interval(axes: Axes, y: int, low: float, middle: float, high: float, label: str) -> None:
    axes.plot([low, high], [y, y], color=ACCENT, alpha=0.3, lw=9, solid_capstyle="butt")
    axes.plot(middle, y, "o", color=ACCENT, ms=6, label="" if y else label)


def _finished(axes: Axes, description: str) -> Markup:
    if (handles := axes.get_legend_handles_labels()[0]) and axes.figure:
        axes.figure.legend(handles=handles, ncols=3, loc="outside upper right")
    return inline(axes, description)
