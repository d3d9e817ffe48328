"""A large journey in summary: a map of the segments' paths, and where along them the money goes."""

from collections.abc import Iterator, Sequence

import numpy as np
from markupsafe import Markup
from scipy import sparse
from scipy.sparse import csgraph

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.report.charts.canvas import FULL, INK, inline, new_axes, shortened
from bmp_core.report.facts import Paths

_PIVOTS, _GRADES = 12, 6
_DRAWN_STATES, _DRAWN_MOVES = 1_200, 3_000
_FAINTEST = 0.01  # the expected uses of a move that is still drawn


def journey_map(paths: Paths, palette: Sequence[str]) -> Markup:
    axes, points = new_axes(FULL, 4.4), _embed(paths)
    known = np.flatnonzero(np.isfinite(points[:, 0]))
    sample = np.random.default_rng(0).permutation(known)[:_DRAWN_STATES]
    axes.plot(*points[sample].T, "o", ms=2.2, mew=0, color="#d5dbe3", zorder=0)
    uses = np.minimum(paths.visits * paths.probability, 1.0) * np.isfinite(points[paths.arrival, 0])
    for segment, colour in enumerate(palette):
        own = np.flatnonzero((paths.segment == segment) & (uses >= _FAINTEST))
        own = own[np.argsort(-uses[own], kind="stable")[: _DRAWN_MOVES // len(palette)]]
        # Side by side, so that a stretch that several segments share shows them all.
        lane = np.array([0, min(0.014, 0.07 / len(palette)) * (segment - (len(palette) - 1) / 2)])
        tails, heads = points[paths.state[own]] + lane, points[paths.arrival[own]] + lane
        lines = np.stack([tails, heads, np.full_like(tails, np.nan)], axis=1)
        for share, chosen in _grades(uses[own]):
            axes.plot(*lines[chosen].reshape(-1, 2).T, color=colour, lw=1.8 * share)
        largest = 7.5 * min(1.0, 60 / max(len(own), 1)) ** 0.25
        for share, chosen in _grades(paths.amount[own] / (paths.amount.max() or 1) * uses[own]):
            axes.plot(*tails[chosen].T, "o", color=colour, ms=largest * share**0.5, mew=0, zorder=3)
    reached = paths.is_target[paths.arrival]
    goal = int(np.bincount(paths.arrival[reached], uses[reached], len(paths.states)).argmax())
    for state, side, align in [(paths.start, -1, "right"), (goal, 1, "left")][: 1 + int(reached.any())]:
        axes.plot(*points[state], "s", color=INK, ms=7, zorder=4)
        label = shortened(paths.states[state], 12)
        axes.annotate(label, points[state], (9 * side, 0), textcoords="offset points", ha=align, va="center")
    axes.set(xlim=(-0.12, 1.12), ylim=(-0.07, 1.07))
    axes.set_axis_off()
    return inline(axes, "A map of each segment's path")


def spending_chart(paths: Paths, palette: Sequence[str]) -> Markup:
    axes = new_axes(FULL, 2.6)
    for segment, colour in enumerate(palette):
        paid = paid_by_distance(paths, segment)
        # Each line is thinner than the one below it, so that equal lines all show.
        axes.plot(range(len(paid)), paid, color=colour, lw=1.2 + 2.4 * (1 - (segment + 1) / len(palette)))
        axes.plot(len(paid) - 1, paid[-1], "o", color=colour, ms=4)
    axes.set(xlabel="Steps from the start", ylabel="Paid so far", xlim=(0, None), ylim=(0, None))
    axes.locator_params(axis="x", integer=True)
    axes.grid(axis="y")
    return inline(axes, "What each segment has been paid along its path")


def paid_by_distance(paths: Paths, segment: int) -> Floats:
    """Item n is what the segment can expect to be paid in states under n of its steps from the start."""
    own = np.flatnonzero(paths.segment == segment)
    ends = (paths.state[own], paths.arrival[own])
    graph = sparse.csr_array((np.ones(len(own)), ends), shape=paths.links.shape)
    steps = _steps(graph, paths.start)[paths.state[own]].astype(np.int64)
    paid = np.where(paths.amount > 0, paths.visits, 0.0) * paths.amount * paths.probability
    return np.cumsum(np.bincount(steps + 1, paid[own], minlength=1), dtype=float)


def _grades(shares: Floats) -> Iterator[tuple[float, Bools]]:
    """Shares above 0 in a few classes, since a style for each mark would make the page megabytes larger."""
    rounded = np.ceil(shares * _GRADES) / _GRADES
    return ((share, rounded == share) for share in np.unique(rounded[rounded > 0]))


def _embed(paths: Paths) -> Floats:
    """States x 2, in the unit square. Across is progress; up is the main way in which states differ besides.

    That is the first principal component of the distances to a few far-flung states, once progress has
    been taken out. Only a state between the start and a target gets a place.
    """
    from_start = _steps(paths.links, paths.start)
    to_target = _steps(paths.links.T, np.flatnonzero(paths.is_target))
    between = np.flatnonzero(np.isfinite(from_start + to_target))
    progress, links = from_start[between] - to_target[between], paths.links[between][:, between]
    pivots, both_ways = [from_start[between]], links + links.T
    for _ in range(_PIVOTS):
        pivots.append(_steps(both_ways, np.min(pivots, axis=0).argmax()))
    level = np.unique(progress, return_inverse=True)[1]
    rest = np.array([each - (np.bincount(level, each) / np.bincount(level))[level] for each in pivots])
    sideways = np.linalg.eigh(rest @ rest.T)[1][:, -1] @ rest
    # Evenly spaced in that order, so that no state hides another.
    sizes = np.bincount(level)
    rank = np.argsort(np.lexsort((sideways.round(9), level))) - (np.cumsum(sizes) - (sizes + 1) / 2)[level]
    points = np.full((len(paths.states), 2), np.nan)
    points[between, 0] = (progress - progress.min()) / (np.ptp(progress) or 1)
    points[between, 1] = 0.5 + rank / sizes.max()
    return points


def _steps(links: sparse.csr_array, origins: Ints | int) -> Floats:
    return np.asarray(csgraph.dijkstra(links, indices=origins, unweighted=True, min_only=True))
