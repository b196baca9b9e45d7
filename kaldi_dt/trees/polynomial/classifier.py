"""The tree of polynomial classifiers at work.

Each node estimates the probability of its left branch, and probabilities are multiplied down the branches. A
branch that is pruned is not evaluated: it keeps its probability, which its leaves share by their priors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import inner, int64, kernel, uint64
from kaldi_dt.compiled.simd import (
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
from kaldi_dt.numeric.arrays import Array, aligned_empty
from kaldi_dt.trees.polynomial.emissions import Likelihoods, exponentiate
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy
from kaldi_dt.trees.polynomial.quadratic import dim_of, expand_padded, pad_frames, padded

LEAST_ESTIMATE = 0.01  # Least-squares estimates are held this far inside [0, 1].
MAX_LOGIT = 12.0  # Logits are clipped here, so that no one node can rule a branch out.
FLOAT_BITS = 32  # The bits of a coefficient that is not quantised.
MAX_QUANTISED_BITS = 16
_LEAST_RATIO = 1e-20  # Keeps products clear of slow subnormal numbers.


class TreePruning(NamedTuple):
    """When the descent of the tree stops early. The defaults prune nothing."""

    branch_threshold: float = 1.0  # A branch is dropped if its probability is under 1 minus this.
    by_path: bool = False  # Whether that is the probability from the root, or the node's own estimate.
    range_threshold: float = np.inf  # How far outside [0, 1] a least-squares estimate may lie.


class QuantisationGrid(NamedTuple):
    """Apart from the constant, coefficient (n, t) is `steps[n] * scales[t]` times an integer of `bits` bits."""

    bits: int
    steps: Array  # [node]
    scales: Array  # [term but the constant]

    @property
    def units(self) -> Array:
        """The (nodes, terms - 1) distance between neighbouring values of each coefficient."""
        return np.outer(self.steps, self.scales)


class _TreeLayout(NamedTuple):
    """A tree as the kernel reads it."""

    children: Array
    coefficients: Array
    priors: Array  # [vertex]
    neutral: Array  # [node]: the value that gives its branches their priors.
    frontier: Array  # The vertices just under the joint nodes.


@dataclass(frozen=True, eq=False)
class PolynomialTree:
    """A binary tree whose polynomials give the probability of the left branch, or if `logistic` its logit.

    The first `num_joint` nodes instead add their values to the scores of the branches under them, which one softmax
    turns into probabilities. The vertices just under these joint nodes are the frontier. Nodes are in order of their
    gain in training, parents first, so that the first few are a tree too.
    """

    hierarchy: Hierarchy
    coefficients: Array  # [node, term]
    priors: Array  # [class]: in the training set as it was weighted.
    logistic: bool
    num_joint: int = 0
    pruning: TreePruning = TreePruning()
    grid: QuantisationGrid | None = None

    @property
    def dim(self) -> int:
        """The dimension of the features."""
        return dim_of(self.coefficients.shape[1])

    @property
    def bits(self) -> int:
        """The number of bits that each coefficient is stored with."""
        return self.grid.bits if self.grid else FLOAT_BITS

    @cached_property
    def _layout(self) -> _TreeLayout:
        priors = self.hierarchy.totals(self.priors).astype(np.float32)
        frontier = self.hierarchy.frontier(self.num_joint).astype(np.int32)
        left, right = priors[self.hierarchy.children].T
        neutral = np.log(left / right) if self.logistic else left / (left + right)
        return _TreeLayout(self.hierarchy.children, padded(self.coefficients), priors, neutral, frontier)

    @cached_property
    def _frontier_scores(self) -> Array:
        """The (terms, frontier - 1) polynomials of the frontier's logits, each minus the first vertex's."""
        scores = joint_design(self.hierarchy, self.priors, self.num_joint) @ self.coefficients[: self.num_joint]
        scores[:, 0] += np.log(self._layout.priors[self._layout.frontier])
        return padded(scores[1:] - scores[0]).T.copy()

    def frontier_posteriors(self, terms: Array) -> Array:
        """The (frontier, frames) posteriors, given `expand_padded` of frames that `pad_frames` has padded."""
        posteriors = np.zeros((self.num_joint + 1, len(terms)), np.float32)
        posteriors[1:] = (terms @ self._frontier_scores).T  # With so few columns, this way round is twice as fast.
        exponentiate(posteriors)
        return posteriors / posteriors.sum(axis=0)

    def likelihoods(self, feats: Array) -> Likelihoods:
        """Each class's posterior over its prior, which is its likelihood up to a factor that all share."""
        terms = expand_padded(pad_frames(feats))
        num_nodes = self.hierarchy.num_nodes
        branch_threshold, by_path, range_threshold = self.pruning
        rule = (bool(self.logistic), 1.0 - branch_threshold, bool(by_path), 0.5 + range_threshold)
        values = aligned_empty(num_nodes + 1, len(terms))
        ratios = aligned_empty(2 * num_nodes + 1, LANES)
        probabilities = aligned_empty(2 * num_nodes + 1, LANES)
        posteriors = self.frontier_posteriors(terms)
        evaluated = _descend(self._layout, terms, posteriors, len(feats), rule, values, ratios, probabilities)
        node_share = (self.num_joint + evaluated / len(feats)) / num_nodes
        return Likelihoods(values, np.zeros(len(terms), np.float32), node_share)

    def posteriors(self, feats: Array) -> Array:
        """The (frames, classes) posteriors of (frames, dim) features."""
        return self.likelihoods(feats).values[:, : len(feats)].T * self.priors


def joint_design(hierarchy: Hierarchy, priors: Array, num_joint: int) -> Array:
    """The (frontier, joint nodes) matrix of what each node's value adds to each frontier vertex's score.

    Weighted by the priors, a node adds 0 on average, so without the node its branches get their mean score.
    """
    vertex_priors = hierarchy.totals(priors)
    frontier = hierarchy.frontier(num_joint)
    design = np.zeros((len(vertex_priors), num_joint))
    for node, (left, right) in enumerate(hierarchy.children[:num_joint]):
        design[[left, right]] = design[node]
        design[[left, right], node] = (
            vertex_priors[right] / vertex_priors[node],
            -vertex_priors[left] / vertex_priors[node],
        )
    return design[frontier]


@inner
def _polynomial_value(coefficients: Array, node: int, terms: Array, t: int) -> float:
    """The value of one node's polynomial on frame `t`."""
    width = terms.shape[1]
    c = node * width
    w = t * width
    at = 0
    # Four independent sums keep the processor's pipelines full.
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
    tree: _TreeLayout,
    terms: Array,
    frontier_posteriors: Array,
    frames: int,
    rule: tuple[bool, float, bool, float],
    out: Array,
    ratios: Array,
    probabilities: Array,
) -> int:
    """Write posteriors over priors to `out` (classes, frames), and count the evaluations below the frontier.

    It takes LANES frames at a time. Neighbouring frames need much the same nodes, so coefficients are read once for
    all. `ratios` and `probabilities` are scratch space (vertices, LANES), for each vertex's posterior over its prior
    and for the probability by which it is pruned.
    """
    children, coefficients, priors, neutral, frontier = tree
    num_nodes = len(children)
    width = len(terms)
    evaluated = 0
    logistic, min_probability, by_path, max_deviation = rule
    # A vertex whose parent was pruned on all the frames has no rows of its own, and shares its parent's ratios.
    row_of = np.empty(2 * num_nodes + 1, np.uint32)
    # A gate times a branch's own probability is what pruning compares. It is negative where the node was pruned.
    values = np.empty(LANES, np.float32)
    gates = np.empty(LANES, np.float32)
    for first in range(0, width, LANES):
        for index, vertex in enumerate(frontier):
            row_of[uint64(vertex)] = vertex
            probability = load(frontier_posteriors, index * width + first)
            store(probabilities, vertex * LANES, probability)
            store(ratios, vertex * LANES, divide(probability, load_splat(priors, vertex)))
        for node in range(len(frontier) - 1, num_nodes):
            left = children[uint64(node), 0]
            right = children[uint64(node), 1]
            evaluated_before = evaluated
            if row_of[uint64(node)] == node:
                store(values, 0, load_splat(neutral, node))
                store(gates, 0, splat(-1.0))
                for lane in range(uint64(min(LANES, frames - first))):
                    if probabilities[uint64(node), lane] >= min_probability:
                        value = _polynomial_value(coefficients, node, terms, first + int64(lane))  # Eq. (3)
                        evaluated += 1
                        if logistic:
                            values[lane] = min(max(value, -MAX_LOGIT), MAX_LOGIT)
                        elif abs(value - 0.5) <= max_deviation:
                            values[lane] = min(max(value, LEAST_ESTIMATE), 1 - LEAST_ESTIMATE)
                        else:  # The frame is like nothing that this node was trained on.
                            ratios[uint64(node), lane] *= LEAST_ESTIMATE
                            continue
                        gates[lane] = max(probabilities[uint64(node), lane], _LEAST_RATIO) if by_path else 1.0
            if evaluated == evaluated_before:
                row_of[uint64(left)] = row_of[uint64(right)] = row_of[uint64(node)]
                continue
            one = splat(1.0)
            to_left = load(values, 0)
            to_right = subtract(one, to_left)  # Eq. (5)
            if logistic:
                odds = exp(to_left)
                to_right = divide(one, add(one, odds))
                to_left = multiply(odds, to_right)
            above = multiply(maximum(load(ratios, node * LANES), splat(_LEAST_RATIO)), load_splat(priors, node))
            for child in (left, right):
                own = to_left if child == left else to_right
                row_of[uint64(child)] = child
                store(ratios, child * LANES, divide(multiply(above, own), load_splat(priors, child)))
                store(probabilities, child * LANES, multiply(load(gates, 0), own))
        for leaf in range(num_nodes + 1):
            store(out, leaf * width + first, load(ratios, row_of[uint64(num_nodes + leaf)] * LANES))
    return evaluated
