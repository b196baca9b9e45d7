"""A binary heap of (priority, item) in two arrays that the caller keeps large enough."""

from kaldi_dt.compiled.kernels import inner
from kaldi_dt.numeric.arrays import Array


@inner
def heap_push(priorities: Array, items: Array, size: int, priority: float, item: int) -> int:
    """Add an entry to a heap of `size` entries; return the new size."""
    at = size
    while at and priorities[(at - 1) // 2] > priority:
        parent = (at - 1) // 2
        priorities[at] = priorities[parent]
        items[at] = items[parent]
        at = parent
    priorities[at] = priority
    items[at] = item
    return size + 1


@inner
def heap_pop(priorities: Array, items: Array, size: int) -> int:
    """Remove the entry at index 0, which has the lowest priority; return the new size."""
    size -= 1
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and priorities[child + 1] < priorities[child]:
            child += 1
        if priorities[child] >= priorities[size]:
            break
        priorities[at] = priorities[child]
        items[at] = items[child]
        at = child
    priorities[at] = priorities[size]
    items[at] = items[size]
    return size
