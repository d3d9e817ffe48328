"""Dijkstra's algorithm, with the moves or against them, and its binary heap. Neither allocates."""

from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import subroutine
from bmp_core.solvers.stationary.compiled.journey import GraphArrays


class Heap(NamedTuple):
    """The caller keeps its size."""

    keys: Floats
    items: Ints


def heap_of(capacity: int) -> Heap:
    return Heap(np.empty(capacity), np.empty(capacity, dtype=np.int64))


@subroutine
def push(heap: Heap, size: int, key: float, item: int) -> None:
    while size and heap.keys[(size - 1) // 2] > key:
        parent = (size - 1) // 2
        heap.keys[size], heap.items[size] = heap.keys[parent], heap.items[parent]
        size = parent
    heap.keys[size], heap.items[size] = key, item


@subroutine
def pop(heap: Heap, size: int) -> int:
    """Remove the item with the least key, and return it."""
    first: int = heap.items[0]
    last, hole = size - 1, 0
    while 2 * hole + 1 < last:
        child = 2 * hole + 1
        if child + 1 < last and heap.keys[child + 1] < heap.keys[child]:
            child += 1
        if heap.keys[child] >= heap.keys[last]:
            break
        heap.keys[hole], heap.items[hole] = heap.keys[child], heap.items[child]
        hole = child
    heap.keys[hole], heap.items[hole] = heap.keys[last], heap.items[last]
    return first


class Links(NamedTuple):
    """State s has the links `first[s]:first[s + 1]`, each a pair and the state at its other end."""

    first: Ints
    pairs: Ints
    neighbours: Ints


def links_of(graph: GraphArrays, pairs: Ints, *, backward: bool) -> Links:
    near, far = graph.pair_state[pairs], graph.successor[pairs]
    if backward:
        near, far = far, near
    order = np.argsort(near, kind="stable")
    return Links(np.searchsorted(near[order], np.arange(graph.end + 2)), pairs[order], far[order])


@subroutine
def dijkstra(links: Links, lengths: Floats, source: int, heap: Heap, distance: Floats, via: Ints) -> None:
    """Fill in each state's distance from the source, and the last pair on the way there."""
    distance[:] = np.inf
    distance[source], heap.keys[0], heap.items[0] = 0.0, 0.0, source
    size = 1
    while size:
        so_far = heap.keys[0]
        here = pop(heap, size)
        size -= 1
        if so_far > distance[here]:
            continue
        for i in range(links.first[here], links.first[here + 1]):
            further, there = so_far + lengths[links.pairs[i]], links.neighbours[i]
            if further < distance[there]:
                distance[there], via[there] = further, links.pairs[i]
                push(heap, size, further, there)
                size += 1
