"""From a hierarchy and its classes' frames to a tree of polynomials."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trees.callbacks import ParallelMap
from kaldi_dt.trees.polynomial.classifier import LEAST_ESTIMATE, PolynomialTree, joint_design
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy
from kaldi_dt.trees.polynomial.joint import train_jointly
from kaldi_dt.trees.polynomial.least_squares import solve_subtree
from kaldi_dt.trees.polynomial.logistic import form_values, refine, sigmoid
from kaldi_dt.trees.polynomial.quadratic import augmented, expand_padded, form_of, num_terms, pad_frames
from kaldi_dt.trees.polynomial.samples import ClassFrames

_SUBTREES = 16  # The tree is cut into at least so many subtrees, which are solved in parallel.
_LEAST_SQUARES_RIDGE = 4  # Converts the penalty on logits to one on probabilities, which near 1/2 vary 4 times less.
_BOUNDARY_FRAMES = 100_000  # The joint nodes' boundaries are measured on at most so many frames.
_FRAMES_AT_ONCE = 1024


class FittedTree(NamedTuple):
    """A tree, with the statistics that shrinking it needs."""

    tree: PolynomialTree
    boundaries: Array  # [node]: moments of the frames, each weighted by how much the node's polynomial matters to it.


def fit_tree(
    hierarchy: Hierarchy, samples: ClassFrames, logistic: bool, ridge: float, num_joint: int, parallel_map: ParallelMap
) -> FittedTree:
    """Fit a polynomial to each node of `hierarchy`, and put the nodes in order of their gain.

    The first `num_joint` nodes are trained together. The others are fitted by least squares, and if `logistic` then by
    logistic regression. `ridge` weighs the penalty on the coefficients.
    """
    num_nodes = hierarchy.num_nodes
    size = samples.feats.shape[1] + 1
    start = _least_squares(hierarchy, samples, _LEAST_SQUARES_RIDGE * ridge, num_joint, parallel_map)

    def fit_node(node: int) -> tuple[Array, Array, float]:
        groups = [hierarchy.classes[child] for child in hierarchy.children[node]]
        grouped = samples.grouped(groups)
        moments = samples.group_moments(groups)
        polynomial = start[node]
        if logistic:
            polynomial = refine(grouped, moments, polynomial, ridge)
        u = augmented(grouped.feats)
        values = form_values(u, form_of(polynomial, size).astype(np.float32))
        left = (sigmoid(values) if logistic else values).clip(LEAST_ESTIMATE, 1 - LEAST_ESTIMATE)
        priors = moments[:, 0, 0] / moments[:, 0, 0].sum()
        gain = grouped.weights @ np.log(np.where(grouped.groups, 1 - left, left) / priors[grouped.groups])
        boundary = (u * (grouped.weights * left * (1 - left))[:, None]).T @ u
        return polynomial, boundary, float(gain)

    coefficients = np.zeros((num_nodes, num_terms(size - 1)))
    boundaries = np.zeros((num_nodes, size, size))
    gains = np.zeros(num_nodes)
    for node, found in enumerate(parallel_map(fit_node, range(num_joint, num_nodes), "Nodes"), num_joint):
        coefficients[node], boundaries[node], gains[node] = found
    if num_joint:
        coefficients[:num_joint] = _joint_polynomials(hierarchy, samples, ridge, num_joint, parallel_map)
    order = hierarchy.best_first(gains, fixed=num_joint)
    tree = PolynomialTree(
        hierarchy.reordered(order), coefficients[order].astype(np.float32), samples.priors, logistic, num_joint
    )
    boundaries[:num_joint] = _joint_boundaries(tree, samples)
    return FittedTree(tree, boundaries[order].astype(np.float32))


def _least_squares(
    hierarchy: Hierarchy, samples: ClassFrames, ridge: float, num_joint: int, parallel_map: ParallelMap
) -> dict[int, Array]:
    """The least-squares polynomial of each node but the joint ones. Subtrees are solved in parallel."""
    roots = hierarchy.frontier(num_joint or min(_SUBTREES - 1, hierarchy.num_nodes)).tolist()
    solved: dict[int, Array] = {}
    moments = {}
    parts = parallel_map(lambda root: solve_subtree(samples, hierarchy, root, ridge, {}), roots, "Least squares")
    for root, (polynomials, root_moments) in zip(roots, parts, strict=True):
        solved |= polynomials
        if not num_joint:
            moments[root] = root_moments
    if not num_joint:
        above_roots, _ = solve_subtree(samples, hierarchy, 0, ridge, moments)
        solved |= above_roots
    return solved


def _joint_polynomials(
    hierarchy: Hierarchy, samples: ClassFrames, ridge: float, num_joint: int, parallel_map: ParallelMap
) -> Array:
    """Train a score for each frontier vertex, and solve for the (joint nodes, terms) that give those scores."""
    groups = [hierarchy.classes[vertex] for vertex in hierarchy.frontier(num_joint)]
    scores = train_jointly(samples.grouped(groups), samples.group_moments(groups), ridge, parallel_map)
    scores[:, 0] -= np.log([samples.priors[group].sum() for group in groups])
    shared = np.ones(len(groups))  # What all scores have in common, which a softmax ignores.
    design = np.column_stack([joint_design(hierarchy, samples.priors, num_joint), shared])
    return np.linalg.solve(design, scores)[:num_joint]


def _joint_boundaries(tree: PolynomialTree, samples: ClassFrames) -> Array:
    """The moments of the frames for each joint node, weighted by the loss's curvature in its value."""
    step = len(samples.feats) // _BOUNDARY_FRAMES + 1
    feats = samples.feats[::step]
    weights = step * np.repeat(samples.frame_weights, np.diff(samples.offsets))[::step]
    design = joint_design(tree.hierarchy, tree.priors, tree.num_joint).T.astype(np.float32)
    u = augmented(feats)
    parts = (pad_frames(feats[at : at + _FRAMES_AT_ONCE]) for at in range(0, len(feats), _FRAMES_AT_ONCE))
    posteriors = np.hstack([tree.frontier_posteriors(expand_padded(part)) for part in parts])[:, : len(feats)]
    curvatures = ((design * design) @ posteriors - (design @ posteriors) ** 2).clip(0) * weights.astype(np.float32)
    return np.array([(u * curvature[:, None]).T @ u for curvature in curvatures]).reshape(-1, u.shape[1], u.shape[1])
