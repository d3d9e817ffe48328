"""A small journey in full: states as boxes, and between them each choice with its offer."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from rich.cells import cell_len

from bmp_core.report.charts.canvas import ACCENT, FULL, INK, MUTED, inline, shortened
from bmp_core.report.charts.layered_layout import Edge, Node, Point, lay_out
from bmp_core.report.facts import Paths
from bmp_core.report.formatting import money, percent

# In points.
_ROW, _BOX, _LETTER, _LANE = 42.0, 16.0, 5.6, 3.2
_GAPS = (64.0, 40.0, 16.0)  # between neighbours: the widest that fits
_MOST_MOVES, _MOST_ROWS, _WIDEST = 250, 37, 1.1 * 72 * FULL


class Choice(NamedTuple):
    state: int
    action: str
    stage: int
    amount: float


def journey_diagram(paths: Paths, palette: Sequence[str]) -> Markup | None:
    """None where it would be too large to read."""
    if len(paths.state) > _MOST_MOVES:
        return None
    takers, chances, staying = _edges(paths)
    nodes: list[Node] = list(dict.fromkeys([paths.start, *(head for _, head in takers)]))
    labels = {node: _label(paths, node, staying.get(node, 0.0)) for node in nodes}
    widths = {node: _LETTER * cell_len(label) + 16 for node, label in labels.items()}
    attempts = (lay_out(paths.start, widths, list(takers), gap) for gap in _GAPS)
    layers = next((layers for layers in attempts if layers.width <= _WIDEST), None)
    if layers is None or layers.rows > _MOST_ROWS:
        return None

    axes = Figure((layers.width / 72, layers.rows * _ROW / 72)).add_axes((0, 0, 1, 1))
    axes.set(xlim=(-layers.width / 2, layers.width / 2), ylim=((layers.rows - 0.5) * _ROW, -0.5 * _ROW))
    axes.set_axis_off()
    for edge, route in layers.routes.items():
        for lane, segment in enumerate(takers[edge]):
            shift = _LANE * (lane - (len(takers[edge]) - 1) / 2)
            _draw_edge(axes, route, shift, palette[segment], into_state=not isinstance(edge[1], Choice))
        if (chance := chances.get(edge, 1.0)) < 1:
            # Short of the middle, where edges cross.
            (x0, row0), (x1, row1) = route[:2]
            x, y = x0 + 0.33 * (x1 - x0), (row0 + 0.45 * (row1 - row0)) * _ROW
            backing = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.85}
            axes.text(x, y, percent(chance), size=7.5, ha="center", va="center", bbox=backing)
    for node, centre in layers.centres.items():
        _draw_node(axes, centre, widths[node], labels[node], *_look(paths, node))
    return inline(axes, "Each segment's path, with the offers that it takes")


def _edges(paths: Paths) -> tuple[dict[Edge, list[int]], dict[Edge, float], dict[Node, float]]:
    """Who takes each edge, how likely each arrival is, and how likely a choice is to change nothing."""
    takers: defaultdict[Edge, set[int]] = defaultdict(set)
    chances: dict[Edge, float] = {}
    staying: dict[Node, float] = {}
    choices = paths.state, paths.action, paths.stage, paths.amount
    columns = (column.tolist() for column in (paths.segment, paths.arrival, paths.probability, *choices))
    for segment, arrival, chance, *fields in zip(*columns, strict=True):
        choice = Choice(*fields)
        takers[choice.state, choice].add(segment)
        if arrival == choice.state:
            staying[choice] = chance
        else:
            takers[choice, arrival].add(segment)
            chances[choice, arrival] = chance
    return {edge: sorted(segments) for edge, segments in takers.items()}, chances, staying


def _label(paths: Paths, node: Node, staying: float) -> str:
    if isinstance(node, int):
        return shortened(paths.states[node], 28)
    assert isinstance(node, Choice)
    notes = [f"stage {node.stage}"] if node.stage else []
    if staying:
        notes.append("stays" if staying == 1 else f"{percent(staying)} stay")
    offer = f": {money(node.amount)}" if node.amount else ""
    return shortened(node.action) + offer + (f" ({', '.join(notes)})" if notes else "")


def _look(paths: Paths, node: Node) -> tuple[str, str, str]:
    """The colours of a node's fill, rim and text."""
    if isinstance(node, Choice):
        return "#fff4d6" if node.amount else "white", "none", INK
    assert isinstance(node, int)
    if paths.is_target[node]:
        return ACCENT, ACCENT, "white"
    return (INK, INK, "white") if node == paths.start else ("white", MUTED, INK)


def _draw_node(axes: Axes, centre: Point, width: float, label: str, fill: str, rim: str, ink: str) -> None:
    x, y = centre[0], centre[1] * _ROW
    corner, shape = (x - width / 2, y - _BOX / 2), "round,pad=0,rounding_size=4"
    axes.add_patch(FancyBboxPatch(corner, width, _BOX, shape, fc=fill, ec=rim, zorder=3))
    axes.text(x, y, label, color=ink, size=9, ha="center", va="center_baseline", zorder=4)


def _draw_edge(axes: Axes, route: Sequence[Point], shift: float, colour: str, *, into_state: bool) -> None:
    """An S-curve from each row to the next, and a straight line through any row on the way."""
    way = 1 if route[1][1] > route[0][1] else -1
    shift += 0 if way > 0 else 4 * _LANE  # clear of the edges that lead down
    points = []
    for (x0, row0), (x1, row1) in pairwise(route):
        y0, y1 = row0 * _ROW + way * _BOX / 2, row1 * _ROW - way * _BOX / 2
        middle, level = (y0 + y1) / 2, y1 - way * 5
        points += [(x0, y0), (x0, middle), (x1, middle - way * 5), (x1, level), (x1, y1)]
    codes = [Path.LINETO, Path.CURVE4, Path.CURVE4, Path.CURVE4, Path.LINETO] * (len(route) - 1)
    path = Path(np.add(points, (shift, 0)), [Path.MOVETO, *codes[1:]])
    tip = "-|>,head_length=3.5,head_width=1.2" if into_state else "-"
    axes.add_patch(FancyArrowPatch(path=path, arrowstyle=tip, color=colour, lw=1.5, mutation_scale=1))
