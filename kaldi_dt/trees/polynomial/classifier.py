"""The tree of polynomial classifiers at work.

Each node estimates the probability of its left branch, and probabilities are multiplied down the branches. A
branch that is pruned is not evaluated: it keeps its probability, which its leaves share by their priors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.kernels import inner, int64, kernel, uint64
from kaldi_dt.simd import (
    LANES,
    add,
    divide,
    exp,
    lane_sum,
    load,
    load_splat,
    maximum,
    multiply,
    multiply_add,
    splat,
    store,
    subtract,
)
from kaldi_dt.trees.polynomial.emissions import Likelihoods, exponentiate
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy
from kaldi_dt.trees.polynomial.quadratic import aligned_empty, dim_of, expand_padded, padded, whole_vectors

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
    neutral: Array  # [node]: the value that gives its branches their priors.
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
        left, right = priors[self.hierarchy.children].T
        neutral = np.log(left / right) if self.logistic else left / (left + right)
        return _Layout(self.hierarchy.children, padded(self.coefficients), priors, neutral, tops)

    @cached_property
    def _top_scores(self) -> Array:
        """(terms, tops): their log probabilities. The first's is subtracted from all, and so left out."""
        scores = joint_design(self.hierarchy, self.priors, self.num_joint) @ self.coefficients[: self.num_joint]
        scores[:, 0] += np.log(self._layout.priors[self._layout.tops])
        return padded(scores[1:] - scores[0]).T.copy()

    def top_posteriors(self, terms: Array) -> Array:
        """(tops, frames), from the padded terms of frames that fill whole vectors."""
        tops = np.zeros((self.num_joint + 1, len(terms)), np.float32)
        tops[1:] = (terms @ self._top_scores).T  # With so few columns, this way round is twice as fast.
        exponentiate(tops)
        return tops / tops.sum(axis=0)

    def likelihoods(self, feats: Array) -> Likelihoods:
        """Each class's posterior over its prior, which is its likelihood up to a factor that all share."""
        terms, count = expand_padded(whole_vectors(feats)), self.hierarchy.num_nodes
        branch, by_path, reach = self.pruning
        rule = (bool(self.logistic), 1.0 - branch, bool(by_path), 0.5 + reach)
        values, work = aligned_empty(count + 1, len(terms)), [aligned_empty(2 * count + 1, LANES) for _ in range(2)]
        evaluated = _descend(self._layout, terms, self.top_posteriors(terms), len(feats), rule, values, *work)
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
    tree: _Layout,
    terms: Array,
    tops: Array,
    frames: int,
    rule: tuple[bool, float, bool, float],
    out: Array,
    ratios: Array,
    chances: Array,
) -> int:
    """Write posteriors over priors to `out` (classes, frames). Returns how many nodes under the tops were evaluated.

    It takes a vector of frames at a time. Neighbours need much the same nodes, so coefficients are read once for all.
    """
    u, (children, coefficients, priors, neutral, top_vertices) = uint64, tree
    count, width, evaluated = len(children), len(terms), 0
    logistic, least, by_path, reach = rule
    # A vertex whose parent was pruned on all the frames has no rows of its own, and shares its parent's ratios.
    row_of = np.empty(2 * count + 1, np.uint32)
    values, gates = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for first in range(0, width, LANES):
        for top, vertex in enumerate(top_vertices):
            row_of[u(vertex)], chance = vertex, load(tops, top * width + first)
            store(chances, vertex * LANES, chance)
            store(ratios, vertex * LANES, divide(chance, load_splat(priors, vertex)))
        for node in range(len(top_vertices) - 1, count):
            left, right, before = children[u(node), 0], children[u(node), 1], evaluated
            if row_of[u(node)] == node:
                store(values, 0, load_splat(neutral, node))
                store(gates, 0, splat(-1.0))
                for lane in range(u(min(LANES, frames - first))):
                    if chances[u(node), lane] >= least:
                        value = _value(coefficients, node, terms, first + int64(lane))  # Eq. (3)
                        evaluated += 1
                        if logistic:
                            values[lane] = min(max(value, -_MOST_LOGIT), _MOST_LOGIT)
                        elif abs(value - 0.5) <= reach:
                            values[lane] = min(max(value, LEAST_ESTIMATE), 1 - LEAST_ESTIMATE)
                        else:  # The frame is like nothing that this node was trained on.
                            ratios[u(node), lane] *= LEAST_ESTIMATE
                            continue
                        gates[lane] = max(chances[u(node), lane], _LEAST_RATIO) if by_path else 1.0
            if evaluated == before:
                row_of[u(left)] = row_of[u(right)] = row_of[u(node)]
                continue
            one, to_left = splat(1.0), load(values, 0)
            to_right = subtract(one, to_left)  # Eq. (5)
            if logistic:
                odds = exp(to_left)
                to_right = divide(one, add(one, odds))
                to_left = multiply(odds, to_right)
            above = multiply(maximum(load(ratios, node * LANES), splat(_LEAST_RATIO)), load_splat(priors, node))
            for child in (left, right):
                own = to_left if child == left else to_right
                row_of[u(child)] = child
                store(ratios, child * LANES, divide(multiply(above, own), load_splat(priors, child)))
                store(chances, child * LANES, multiply(load(gates, 0), own))
        for leaf in range(count + 1):
            store(out, leaf * width + first, load(ratios, row_of[u(count + leaf)] * LANES))
    return evaluated
