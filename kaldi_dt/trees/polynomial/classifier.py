"""The tree of polynomial classifiers at work.

Each node estimates the probability of its left branch, and probabilities are multiplied down the branches. A
branch that is pruned is not evaluated: it keeps its probability, which its leaves share by their priors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.kernels import inner, kernel, uint64
from kaldi_dt.simd import LANES, add, lane_sum, load, maximum, multiply, multiply_add, splat, store
from kaldi_dt.trees.polynomial.emissions import Likelihoods, exponentiate
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy
from kaldi_dt.trees.polynomial.quadratic import dim_of, expand_padded, padded, whole_vectors

LEAST_ESTIMATE = 0.01  # Least-squares estimates are held this far inside [0, 1].
_MOST_LOGIT = 12.0
_LEAST_RATIO = 1e-20  # Keeps products clear of slow subnormal numbers.


class Pruning(NamedTuple):
    branch_threshold: float = 1.0  # A branch is dropped if its probability is under 1 minus this.
    by_path: bool = False  # Whether that is the probability from the root, or the node's own estimate.
    range_threshold: float = np.inf  # How far outside [0, 1] a least-squares estimate may lie.


class Grid(NamedTuple):
    """Coefficient (n, t) but the constant is `steps[n] * scales[t]` times an integer of `bits` bits."""

    bits: int
    steps: Array
    scales: Array

    @property
    def units(self) -> Array:
        return np.outer(self.steps, self.scales)


class _Layout(NamedTuple):
    children: Array
    coefficients: Array
    priors: Array  # [vertex]
    tops: Array  # The vertices just under the joint nodes.


@dataclass(frozen=True, eq=False)
class PolynomialTree:
    """A polynomial is the estimate itself, or if `logistic` its logit.

    The first `num_joint` nodes instead add their values to the scores of the branches under them, which one softmax
    turns into probabilities. Nodes are in order of worth, so that the first few are a tree too.
    """

    hierarchy: Hierarchy
    coefficients: Array  # [node, term]
    priors: Array  # [class]: in the training set as it was weighted.
    logistic: bool
    num_joint: int = 0
    pruning: Pruning = Pruning()
    grid: Grid | None = None

    @property
    def dim(self) -> int:
        return dim_of(self.coefficients.shape[1])

    @cached_property
    def _layout(self) -> _Layout:
        priors = self.hierarchy.totals(self.priors).astype(np.float32)
        tops = self.hierarchy.frontier(self.num_joint).astype(np.int32)
        return _Layout(self.hierarchy.children, padded(self.coefficients), priors, tops)

    @cached_property
    def _top_scores(self) -> Array:
        """The polynomials of the tops' log probabilities. The first's is subtracted from all, and so left out."""
        scores = joint_design(self.hierarchy, self.priors, self.num_joint) @ self.coefficients[: self.num_joint]
        scores[:, 0] += np.log(self._layout.priors[self._layout.tops])
        return padded(scores[1:] - scores[0])

    def top_posteriors(self, terms: Array) -> Array:
        """(tops, frames), from the padded terms of frames that fill whole vectors."""
        tops = np.zeros((self.num_joint + 1, len(terms)), np.float32)
        np.matmul(self._top_scores, terms.T, out=tops[1:])
        exponentiate(tops)
        return tops / tops.sum(axis=0)

    def likelihoods(self, feats: Array) -> Likelihoods:
        """Each class's posterior over its prior, which is its likelihood up to a factor that all share."""
        terms, count = expand_padded(whole_vectors(feats)), self.hierarchy.num_nodes
        branch, by_path, reach = self.pruning
        rule = (bool(self.logistic), 1.0 - branch, bool(by_path), 0.5 + reach)
        values, evaluated = _descend(self._layout, terms, self.top_posteriors(terms), len(feats), *rule)
        return Likelihoods(values, np.zeros(len(terms), np.float32), (self.num_joint + evaluated / len(feats)) / count)

    def posteriors(self, feats: Array) -> Array:
        """(frames, classes)."""
        return self.likelihoods(feats).values[:, : len(feats)].T * self.priors


def joint_design(hierarchy: Hierarchy, priors: Array, num_joint: int) -> Array:
    """(tops, joint nodes): what each node's value adds to each top's score.

    Under a node that is 0 on average, so without the node its branches get their mean score.
    """
    mass, tops = hierarchy.totals(priors), hierarchy.frontier(num_joint)
    design = np.zeros((len(mass), num_joint))
    for node, (left, right) in enumerate(hierarchy.children[:num_joint]):
        design[[left, right]] = design[node]
        design[[left, right], node] = mass[right] / mass[node], -mass[left] / mass[node]
    return design[tops]


@inner
def _value(coefficients: Array, node: int, terms: Array, t: int) -> float:
    width = terms.shape[1]
    c, w, at = node * width, t * width, 0
    a = b = d = e = splat(0.0)
    while at + 4 * LANES <= width:
        a = multiply_add(load(coefficients, c + at), load(terms, w + at), a)
        b = multiply_add(load(coefficients, c + at + LANES), load(terms, w + at + LANES), b)
        d = multiply_add(load(coefficients, c + at + 2 * LANES), load(terms, w + at + 2 * LANES), d)
        e = multiply_add(load(coefficients, c + at + 3 * LANES), load(terms, w + at + 3 * LANES), e)
        at += 4 * LANES
    while at < width:
        a = multiply_add(load(coefficients, c + at), load(terms, w + at), a)
        at += LANES
    return lane_sum(add(add(a, b), add(d, e)))


@kernel
def _descend(
    tree: _Layout, terms: Array, tops: Array, frames: int, logistic: bool, least: float, by_path: bool, reach: float
) -> tuple[Array, int]:
    """Posteriors over priors (classes, frames), and how many nodes under the tops were evaluated in all."""
    u, (children, coefficients, priors, top_vertices) = uint64, tree
    count, width, evaluated = len(children), len(terms), 0
    ratios, out = np.empty((2 * count + 1, LANES), np.float32), np.empty((count + 1, width), np.float32)
    queue, chances = np.empty(count, np.int32), np.empty(count)
    for first in range(0, width, LANES):
        for vertex in range(len(ratios)):  # Each is relative to its parent's until the last step.
            store(ratios, vertex * LANES, splat(1.0))
        for t in range(first, min(first + LANES, frames)):
            done = end = 0
            for top in range(u(len(top_vertices))):
                vertex, chance = u(top_vertices[top]), tops[top, u(t)]
                ratios[vertex, u(t - first)] = chance / priors[vertex]
                if chance >= least and vertex < u(count):
                    queue[u(end)], chances[u(end)], end = vertex, chance, end + 1
            while done < end:
                node, before, done = queue[u(done)], chances[u(done)], done + 1
                value = _value(coefficients, node, terms, t)  # Eq. (3)
                if logistic:
                    left = 1 / (1 + np.exp(-min(max(value, -_MOST_LOGIT), _MOST_LOGIT)))
                elif abs(value - 0.5) <= reach:
                    left = min(max(value, LEAST_ESTIMATE), 1 - LEAST_ESTIMATE)
                else:  # The frame is like nothing that this node was trained on.
                    ratios[u(node), u(t - first)] *= LEAST_ESTIMATE
                    continue
                for side in range(2):
                    child, own = u(children[u(node), side]), 1 - left if side else left  # Eq. (5)
                    ratios[child, u(t - first)] = own * priors[u(node)] / priors[child]
                    if child < u(count) and (before * own if by_path else own) >= least:
                        queue[u(end)], chances[u(end)], end = child, before * own, end + 1
            evaluated += done
        for node in range(count):
            above = maximum(load(ratios, node * LANES), splat(_LEAST_RATIO))
            for side in range(2):
                at = children[u(node), side] * LANES
                store(ratios, at, multiply(above, load(ratios, at)))
        for leaf in range(count + 1):
            store(out, leaf * width + first, load(ratios, (count + leaf) * LANES))
    return out, evaluated
