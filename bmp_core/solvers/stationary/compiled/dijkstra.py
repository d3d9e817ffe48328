"""Dijkstra's algorithm, with the moves or against them."""

from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import subroutine
from bmp_core.solvers.stationary.compiled.heap import Heap, pop, push
from bmp_core.solvers.stationary.compiled.journey import GraphArrays


class Links(NamedTuple):
    """Place x has the links `first[x]:first[x + 1]`, each a pair and the place at its other end."""

    first: Ints
    pairs: Ints
    places: Ints


def links_of(graph: GraphArrays, pairs: Ints, *, backward: bool) -> Links:
    near, far = graph.pair_state[pairs], graph.successor[pairs]
    if backward:
        near, far = far, near
    order = np.argsort(near, kind="stable")
    return Links(np.searchsorted(near[order], np.arange(graph.end + 2)), pairs[order], far[order])


@subroutine
def dijkstra(links: Links, lengths: Floats, source: int, heap: Heap, distance: Floats, via: Ints) -> None:
    """Fill in each place's distance from the source, and the last pair on the way there."""
    for place in range(len(distance)):
        distance[place] = np.inf
    distance[source], heap.keys[0], heap.items[0] = 0.0, 0.0, source
    size = 1
    while size:
        so_far = heap.keys[0]
        here = pop(heap, size)
        size -= 1
        if so_far > distance[here]:
            continue
        for i in range(links.first[here], links.first[here + 1]):
            further, there = so_far + lengths[links.pairs[i]], links.places[i]
            if further < distance[there]:
                distance[there], via[there] = further, links.pairs[i]
                push(heap, size, further, there)
                size += 1
