"""A binary tree over classes."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_dt.numeric.arrays import Array

Merges = Sequence[tuple[int, int]]  # (kept, absorbed) rows, as `agglomerate` gives them.


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Vertices are numbered nodes first, each after its parent, and then leaves: class k is vertex `num_nodes + k`."""

    children: Array  # [node, left or right]

    @classmethod
    def from_merges(cls, merges: Merges) -> "Hierarchy":
        """Build the tree of a bottom-up clustering. The last merge becomes the root."""
        num_nodes = len(merges)
        vertex = list(range(num_nodes, 2 * num_nodes + 1))
        children = np.empty((num_nodes, 2), np.int32)
        for node, (kept, absorbed) in zip(range(num_nodes - 1, -1, -1), merges, strict=True):
            children[node] = (vertex[kept], vertex[absorbed])
            vertex[kept] = node
        return cls(children)

    @property
    def num_nodes(self) -> int:
        """The number of inner vertices, which is one less than the number of classes."""
        return len(self.children)

    def is_valid(self) -> bool:
        """Whether `children` describes a tree that is numbered as this class requires."""
        each_once = np.array_equal(np.sort(self.children, axis=None), np.arange(1, 2 * self.num_nodes + 1))
        parents_first = bool((self.children > np.arange(self.num_nodes)[:, None]).all())
        return self.num_nodes > 0 and each_once and parents_first

    def totals(self, leaf_values: Array) -> Array:
        """Sum (classes, ...) values over the leaves under each vertex, giving (vertices, ...)."""
        sums = np.concatenate([np.zeros_like(leaf_values[1:]), leaf_values])
        for node in range(self.num_nodes - 1, -1, -1):
            sums[node] = sums[self.children[node]].sum(axis=0)
        return sums

    @cached_property
    def classes(self) -> list[list[int]]:
        """The classes under each vertex, from left to right."""
        under: list[list[int]] = [[]] * self.num_nodes + [[leaf] for leaf in range(self.num_nodes + 1)]
        for node, (left, right) in reversed(list(enumerate(self.children.tolist()))):
            under[node] = under[left] + under[right]
        return under

    @property
    def depths(self) -> Array:
        """The number of nodes above each leaf."""
        return np.bincount(np.concatenate(self.classes[: self.num_nodes]))

    def frontier(self, num_nodes: int) -> Array:
        """The vertices that would be the leaves if there were only the first `num_nodes` nodes."""
        reached = np.append(0, self.children[:num_nodes])
        return np.sort(reached[reached >= num_nodes])

    def best_first(self, gains: Array, fixed: int = 0) -> Array:
        """Order the nodes: the first `fixed` stay, then always the one of highest gain whose parent is placed."""
        order = list(range(fixed))
        num_nodes = self.num_nodes
        heap = sorted((-gains[node], node) for node in self.frontier(fixed).tolist() if node < num_nodes)
        while heap:
            _, node = heapq.heappop(heap)
            order.append(node)
            for child in self.children[node].tolist():
                if child < num_nodes:
                    heapq.heappush(heap, (-gains[child], child))
        return np.array(order)

    def reordered(self, order: Array) -> "Hierarchy":
        """The same tree, in which node `order[i]` has become node i."""
        number = np.arange(2 * self.num_nodes + 1, dtype=np.int32)
        number[order] = np.arange(self.num_nodes)
        return Hierarchy(number[self.children[order]])

    def cut(self, num_nodes: int) -> tuple["Hierarchy", Array]:
        """The tree of the first `num_nodes` nodes, and for each class the leaf of that tree that it falls in."""
        number = np.arange(2 * self.num_nodes + 1, dtype=np.int32)
        leaf_of = np.empty(self.num_nodes + 1, np.int64)
        for leaf, vertex in enumerate(self.frontier(num_nodes)):
            number[vertex] = num_nodes + leaf
            leaf_of[self.classes[vertex]] = leaf
        return Hierarchy(number[self.children[:num_nodes]]), leaf_of
