"""What the pictures share: their look, and their way into the page."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from markupsafe import Markup
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from rich.cells import cell_len, set_cell_size

from bmp_core.base.text import printable

INK, MUTED, FAINT, ACCENT = "#1c2430", "#8794a5", "#e3e7ed", "#1f5fbf"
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
