"""Splitting a confusion graph in two. A graph is a symmetric matrix of counts, and a cut a mask of one side."""

import numpy as np

from kaldi_dt.numeric.arrays import Array

# Added to the weight of every cut. It connects a disconnected graph, and breaks ties in favour of even cuts.
_CUT_SMOOTHING = 0.1


def confusion_graph(labels: Array, predicted: Array, size: int) -> Array:
    """The (size, size) graph of the confusions between each segment's label and its predicted class.

    An edge counts the confusions of two classes in both directions, as eq. (7) needs and eq. (8) omits.
    """
    counts = np.bincount(labels * size + predicted, minlength=size * size).reshape(size, size)
    return (counts + counts.T) * ~np.eye(size, dtype=bool)


def minimum_cut(graph: Array) -> Array:
    """The side with vertex 0 of the lightest cut.

    Some vertex lies on the other side of that cut, so it is found from the least maximum flow between vertex 0 and any
    other.
    """
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    capacities = csr_matrix(graph.astype(np.int32))
    flows = (maximum_flow(capacities, 0, sink) for sink in range(1, len(graph)))
    least = min(flows, key=lambda flow: flow.flow_value)
    unsaturated = csr_matrix(graph > least.flow.toarray())
    reached = breadth_first_order(unsaturated, 0, return_predecessors=False)
    return np.isin(np.arange(len(graph)), reached)


def balanced_cut(graph: Array) -> Array:
    """A light cut with at least a third of the vertices on each side.

    Its cost is its weight over the product of the sides' sizes. The search takes the best
    prefix in the order of the graph's Fiedler vector, and then moves single vertices while that helps.
    """
    size = len(graph)
    identity = np.eye(size, dtype=bool)
    weights = graph + _CUT_SMOOTHING / size**2 * ~identity
    scale = weights.sum(axis=1) ** -0.5
    _, eigenvectors = np.linalg.eigh(scale[:, None] * weights * scale)
    fiedler = scale * eigenvectors[:, -2]

    def costs(sides: Array) -> Array:
        """The cost of each cut in `sides` (cuts, vertices); infinite for one that is too uneven."""
        inside = sides.sum(axis=1)
        outside = size - inside
        cut_weights = ((sides @ graph) * ~sides).sum(axis=1) + _CUT_SMOOTHING
        ratios = cut_weights / np.maximum(inside * outside, 1)
        return np.where(3 * np.minimum(inside, outside) >= size, ratios, np.inf)

    ranks = np.argsort(np.argsort(fiedler, kind="stable"), kind="stable")
    prefixes = ranks < np.arange(1, size)[:, None]
    side = prefixes[costs(prefixes).argmin()]
    while True:
        neighbours = np.vstack([side, side ^ identity])  # The cut itself, and then with each vertex moved.
        best = costs(neighbours).argmin()
        if best == 0:
            break
        side = neighbours[best]
    return side == side[0]


CUTS = {"mincut": minimum_cut, "balanced": balanced_cut}
