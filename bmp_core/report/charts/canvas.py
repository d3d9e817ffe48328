"""What the pictures share: their look, bars, time series, and their way into the page."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from types import SimpleNamespace as Row
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib import dates, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from rich.cells import cell_len, set_cell_size

from bmp_core.base.text import printable

INK, MUTED, FAINT, ACCENT, BOUND = "#1c2430", "#8794a5", "#e3e7ed", "#1f5fbf", "#b9c4d2"
# The first six are told apart with any common kind of colour blindness.
_PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"),
    *("#5e3c99", "#8c6d31", "#9aa800", "#444444", "#a1123f", "#00a3a3"),
)
HALF, FULL = 5.0, 10.6  # widths in inches, at which the page shows a picture at its own size

_STYLE = {
    "svg.fonttype": "none",  # text stays text, in any script that the browser has a font for
    "svg.hashsalt": "bmp",
    "text.parse_math": False,  # or a label with two dollar signs would be read as a formula
    "font.size": 9.5,
    "text.color": INK,
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 12),
    "grid.color": FAINT,
    "legend.frameon": False,
}


def colours(segments: Sequence[str]) -> dict[str, str]:
    return dict(zip(segments, _PALETTE, strict=False))


def shortened(label: str, cells: int = 24) -> str:
    """Cut in the middle, since long labels tend to start alike. The page's tables have them whole."""
    text = printable(label)
    if cell_len(text) <= cells:
        return text
    head, tail = (set_cell_size(part, (cells - 1) // 2).rstrip() for part in (text, text[::-1]))
    return f"{head}…{tail[::-1]}"


@contextmanager
def drawing() -> Iterator[None]:
    """Our style, whatever the user's matplotlibrc says."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph|Matplotlib currently does not support")
        yield


def new_axes(width: float, height: float) -> Axes:
    return Figure((width, height), layout="constrained").add_subplot()


def bars(
    labels: Sequence[str],
    values: Sequence[float | None],
    fills: Sequence[str],
    texts: Sequence[str],
    reaching: Sequence[float] = (),
) -> Axes:
    """`reaching` is how far something else is drawn on each bar, which its text must clear."""
    axes = new_axes(HALF, 0.45 + 0.36 * 5 + 0.24 * max(len(labels) - 7, 0))
    lengths = [value if value is not None and math.isfinite(value) else 0.0 for value in values]
    ends = np.maximum(lengths, reaching or 0.0)
    axes.barh(range(len(labels)), lengths, color=fills, height=0.62)
    for y, (text, end) in enumerate(zip(texts, ends, strict=True)):
        axes.annotate(text, (end, y), (7, 0), textcoords="offset points", va="center")
    label_rows(axes, labels, spare=max(5 - len(labels), 0) / 2)
    axes.set_xlim(1.05 * min(*lengths, 0.0), 1.2 * ends.max() or 1)
    axes.locator_params(axis="x", nbins=5)
    return axes


def label_rows(axes: Axes, labels: Sequence[str], spare: float = 0.0) -> None:
    """From the top down, with `spare` rows above and below."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4 + spare, -0.6 - spare)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")


def plot_days(axes: Axes, days: Sequence[Row], column: str, ls: str = "-", **look: Any) -> None:
    """A day without the figure, as under another objective, leaves a gap."""
    values = np.array([getattr(day, column) for day in days], dtype=float)
    marker = "o" if ls == "-" and len(days) <= 45 else ""
    axes.plot([day.as_of for day in days], values, ls, marker=marker, ms=4, drawstyle="steps-post", **look)


def mark_days(axes: Axes, days: Sequence[Row], most: int) -> None:
    # Left to itself, the axis would mark hours on a short history.
    first, span = days[0].as_of, (days[-1].as_of - days[0].as_of).days
    axes.set_xticks(dates.date2num([first + timedelta(n) for n in range(0, span + 1, 1 + span // most)]))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(dates.DateFormatter("%Y-%m-%d"))  # type: ignore[no-untyped-call]
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.grid(axis="y")
    axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)


def inline(axes: Axes, description: str) -> Markup:
    """The picture as an element of the page. Matplotlib escapes the labels in it."""
    figure, out = axes.get_figure(root=True), io.StringIO()
    assert figure is not None
    figure.savefig(
        out, format="svg", transparent=True, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    box, body = re.split(r'<svg [^>]*viewBox="([^"]*)"[^>]*>', out.getvalue(), maxsplit=1)[1:]
    body = re.sub(r'<g id="[^"]*">', "<g>", body)  # or the pictures' ids would clash
    opening = Markup('<svg role="img" aria-label="{}" viewBox="{}" style="--width: {:.2f}in">')
    return opening.format(description, box, figure.get_figwidth()) + Markup(body)
