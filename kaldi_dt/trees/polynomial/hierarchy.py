"""A binary tree over classes."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_dt.arrays import Array

Merges = Sequence[tuple[int, int]]  # (kept, absorbed) rows, as `agglomerate` gives them.


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Vertices are numbered nodes first, each after its parent, and then leaves: class k is vertex `num_nodes + k`."""

    children: Array  # [node, left or right]

    @classmethod
    def from_merges(cls, merges: Merges) -> "Hierarchy":
        """The last merge is the root."""
        count = len(merges)
        vertex, children = list(range(count, 2 * count + 1)), np.empty((count, 2), np.int32)
        for node, (kept, absorbed) in zip(range(count - 1, -1, -1), merges, strict=True):
            children[node], vertex[kept] = (vertex[kept], vertex[absorbed]), node
        return cls(children)

    @property
    def num_nodes(self) -> int:
        return len(self.children)

    def is_sound(self) -> bool:
        each_once = np.array_equal(np.sort(self.children, axis=None), np.arange(1, 2 * self.num_nodes + 1))
        return each_once and self.num_nodes > 0 and bool((self.children > np.arange(self.num_nodes)[:, None]).all())

    def totals(self, of_leaves: Array) -> Array:
        """For each vertex, the sum over the leaves under it."""
        sums = np.concatenate([np.zeros_like(of_leaves[1:]), of_leaves])
        for node in range(self.num_nodes - 1, -1, -1):
            sums[node] = sums[self.children[node]].sum(axis=0)
        return sums

    @cached_property
    def classes(self) -> list[list[int]]:
        """Those under each vertex, from left to right."""
        under: list[list[int]] = [[]] * self.num_nodes + [[leaf] for leaf in range(self.num_nodes + 1)]
        for node, (left, right) in reversed(list(enumerate(self.children.tolist()))):
            under[node] = under[left] + under[right]
        return under

    @property
    def depths(self) -> Array:
        """Of the leaves."""
        return np.bincount(np.concatenate(self.classes[: self.num_nodes]))

    def frontier(self, num_nodes: int) -> Array:
        """The vertices that would be the leaves if there were only the first `num_nodes` nodes."""
        reached = np.append(0, self.children[:num_nodes])
        return np.sort(reached[reached >= num_nodes])

    def best_first(self, worth: Array, fixed: int = 0) -> Array:
        """The nodes in the order of a growth that always takes the worthiest, after the first `fixed`."""
        order, count = list(range(fixed)), self.num_nodes
        waiting = sorted((-worth[node], node) for node in self.frontier(fixed).tolist() if node < count)
        while waiting:
            order.append(node := heapq.heappop(waiting)[1])
            for child in self.children[node].tolist():
                if child < count:
                    heapq.heappush(waiting, (-worth[child], child))
        return np.array(order)

    def reordered(self, order: Array) -> "Hierarchy":
        number = np.arange(2 * self.num_nodes + 1, dtype=np.int32)
        number[order] = np.arange(self.num_nodes)
        return Hierarchy(number[self.children[order]])

    def cut(self, num_nodes: int) -> tuple["Hierarchy", Array]:
        """The tree of the first `num_nodes` nodes, and the leaf there of each leaf here."""
        number, leaf_of = np.arange(2 * self.num_nodes + 1, dtype=np.int32), np.empty(self.num_nodes + 1, np.int64)
        for leaf, vertex in enumerate(self.frontier(num_nodes)):
            number[vertex], leaf_of[self.classes[vertex]] = num_nodes + leaf, leaf
        return Hierarchy(number[self.children[:num_nodes]]), leaf_of
