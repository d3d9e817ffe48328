"""A binary heap in arrays that the caller provides. The caller also keeps its size."""

from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import subroutine


class Heap(NamedTuple):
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
