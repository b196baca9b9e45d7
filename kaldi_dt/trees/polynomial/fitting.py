"""From a hierarchy and its classes' frames to a tree of polynomials."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.trees.polynomial.classifier import LEAST_ESTIMATE, PolynomialTree, joint_design
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy
from kaldi_dt.trees.polynomial.joint import Map, train_jointly
from kaldi_dt.trees.polynomial.least_squares import solve_subtree
from kaldi_dt.trees.polynomial.logistic import form_values, refine, sigmoid
from kaldi_dt.trees.polynomial.quadratic import augmented, expand_padded, form_of, num_terms, whole_vectors
from kaldi_dt.trees.polynomial.samples import Samples

_SUBTREES = 16  # At least so many are solved side by side.
_LEAST_SQUARES_RIDGE = 4  # A penalty on logits in terms of squared errors: around one half they differ by this factor.
_BOUNDARY_FRAMES, _FRAMES_AT_ONCE = 100_000, 1024


class Fitted(NamedTuple):
    tree: PolynomialTree
    boundaries: Array  # [node]: moments of the frames, each weighted by how much the node's polynomial matters to it.


def fit_tree(hierarchy: Hierarchy, samples: Samples, logistic: bool, ridge: float, num_joint: int, map_: Map) -> Fitted:
    count, size = hierarchy.num_nodes, samples.feats.shape[1] + 1
    start = _least_squares(hierarchy, samples, _LEAST_SQUARES_RIDGE * ridge, num_joint, map_)

    def finish(node: int) -> tuple[Array, Array, float]:
        groups = [hierarchy.classes[child] for child in hierarchy.children[node]]
        task, moments = samples.task(groups), samples.group_moments(groups)
        polynomial = refine(task, moments, start[node], ridge) if logistic else start[node]
        u = augmented(task.feats)
        values = form_values(u, form_of(polynomial, size).astype(np.float32))
        left = (sigmoid(values) if logistic else values).clip(LEAST_ESTIMATE, 1 - LEAST_ESTIMATE)
        priors = moments[:, 0, 0] / moments[:, 0, 0].sum()
        gain = task.weights @ np.log(np.where(task.groups, 1 - left, left) / priors[task.groups])
        return polynomial, (u * (task.weights * left * (1 - left))[:, None]).T @ u, float(gain)

    coefficients, boundaries, gains = (
        np.zeros((count, num_terms(size - 1))),
        np.zeros((count, size, size)),
        np.zeros(count),
    )
    for node, found in enumerate(map_(finish, range(num_joint, count), "Nodes"), num_joint):
        coefficients[node], boundaries[node], gains[node] = found
    if num_joint:
        coefficients[:num_joint] = _joint_polynomials(hierarchy, samples, ridge, num_joint, map_)
    order = hierarchy.best_first(gains, fixed=num_joint)
    tree = PolynomialTree(
        hierarchy.reordered(order), coefficients[order].astype(np.float32), samples.priors, logistic, num_joint
    )
    boundaries[:num_joint] = _joint_boundaries(tree, samples)
    return Fitted(tree, boundaries[order].astype(np.float32))


def _least_squares(hierarchy: Hierarchy, samples: Samples, ridge: float, num_joint: int, map_: Map) -> dict[int, Array]:
    """Of all nodes but the joint ones."""
    roots = hierarchy.frontier(num_joint or min(_SUBTREES - 1, hierarchy.num_nodes)).tolist()
    solved: dict[int, Array] = {}
    moments = {}
    parts = map_(lambda root: solve_subtree(samples, hierarchy, root, ridge, {}), roots, "Least squares")
    for root, (more, own) in zip(roots, parts, strict=True):
        solved |= more
        if not num_joint:
            moments[root] = own
    return solved if num_joint else solved | solve_subtree(samples, hierarchy, 0, ridge, moments)[0]


def _joint_polynomials(hierarchy: Hierarchy, samples: Samples, ridge: float, num_joint: int, map_: Map) -> Array:
    groups = [hierarchy.classes[top] for top in hierarchy.frontier(num_joint)]
    scores = train_jointly(samples.task(groups), samples.group_moments(groups), ridge, map_)
    scores[:, 0] -= np.log([samples.priors[group].sum() for group in groups])
    shared = np.ones(len(groups))  # What all scores have in common, which a softmax ignores.
    design = np.column_stack([joint_design(hierarchy, samples.priors, num_joint), shared])
    return np.linalg.solve(design, scores)[:num_joint]


def _joint_boundaries(tree: PolynomialTree, samples: Samples) -> Array:
    step = len(samples.feats) // _BOUNDARY_FRAMES + 1
    feats, weights = samples.feats[::step], step * np.repeat(samples.frame_weights, np.diff(samples.offsets))[::step]
    design, u = joint_design(tree.hierarchy, tree.priors, tree.num_joint).T.astype(np.float32), augmented(feats)
    parts = (whole_vectors(feats[at : at + _FRAMES_AT_ONCE]) for at in range(0, len(feats), _FRAMES_AT_ONCE))
    tops = np.hstack([tree.top_posteriors(expand_padded(part)) for part in parts])[:, : len(feats)]
    curvatures = ((design * design) @ tops - (design @ tops) ** 2).clip(0) * weights.astype(np.float32)
    return np.array([(u * own[:, None]).T @ u for own in curvatures]).reshape(-1, u.shape[1], u.shape[1])
