"""A small directed graph laid out in rows, after Sugiyama: rank, break up long edges, order, then place."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import accumulate, pairwise
from statistics import fmean

import numpy as np
from scipy.optimize import isotonic_regression

Node = Hashable
Edge = tuple[Node, Node]
Point = tuple[float, int]  # across, and the row

_SWEEPS = 9


@dataclass(frozen=True)
class Layers:
    centres: dict[Node, Point]
    routes: dict[Edge, list[Point]]  # a point in each row, from an edge's tail to its head
    width: float  # the centres lie either side of 0
    rows: int


def lay_out(start: Node, widths: Mapping[Node, float], edges: Sequence[Edge], gap: float) -> Layers:
    """Every node must be reachable from `start`, and no edge may lead from a node to itself."""
    row = _rank(start, edges)
    chains: dict[Edge, list[Node]] = {}
    for tail, head in edges:
        between = range(row[tail], row[head], 1 if row[head] > row[tail] else -1)[1:]
        row |= {(tail, head, number): number for number in between}
        chains[tail, head] = [tail, *((tail, head, number) for number in between), head]
    room = {node: widths.get(node, 0.0) + gap for node in row}
    across = _place(row, room, [link for chain in chains.values() for link in pairwise(chain)])
    left = min(across[node] - room[node] / 2 for node in row)
    right = max(across[node] + room[node] / 2 for node in row)
    points = {node: (across[node] - (left + right) / 2, row[node]) for node in row}
    routes = {edge: [points[node] for node in chain] for edge, chain in chains.items()}
    return Layers({node: points[node] for node in widths}, routes, right - left, max(row.values()) + 1)


def _rank(start: Node, edges: Sequence[Edge]) -> dict[Node, int]:
    """The longest way to each node, without the edges that close a loop."""
    heads: defaultdict[Node, list[Node]] = defaultdict(list)
    for tail, head in edges:
        heads[tail].append(head)
    tails: dict[Node, list[Node]] = {start: []}

    def descend(path: list[Node]) -> None:
        for head in (head for head in heads[path[-1]] if head not in path):
            is_new = head not in tails
            tails.setdefault(head, []).append(path[-1])
            if is_new:
                descend([*path, head])

    descend([start])
    row: dict[Node, int] = {}
    for node in TopologicalSorter(tails).static_order():
        row[node] = max((row[tail] + 1 for tail in tails[node]), default=0)
    return row


def _place(row: Mapping[Node, int], room: Mapping[Node, float], links: Sequence[Edge]) -> dict[Node, float]:
    """Sweep down and up, drawing each node toward its neighbours in the row just passed."""
    rows = [[node for node in row if row[node] == number] for number in range(max(row.values()) + 1)]
    neighbours: defaultdict[tuple[Node, int], list[Node]] = defaultdict(list)
    for one, other in links:
        neighbours[one, row[other] - row[one]].append(other)
        neighbours[other, row[one] - row[other]].append(one)
    across = dict.fromkeys(row, 0.0)
    for sweep in range(_SWEEPS):
        way = -1 if sweep % 2 else 1
        for nodes in rows[::way]:
            wish = {node: fmean(across[near] for near in neighbours[node, -way] or [node]) for node in nodes}
            nodes.sort(key=wish.__getitem__)
            # The nearest places that keep this order and overlap nowhere are an isotonic regression.
            packed = np.array([0.0, *accumulate((room[a] + room[b]) / 2 for a, b in pairwise(nodes))])
            slack = isotonic_regression([wish[node] for node in nodes] - packed).x
            across |= dict(zip(nodes, (packed + slack).tolist(), strict=True))
    return across
