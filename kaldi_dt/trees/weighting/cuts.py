"""Splitting a confusion graph in two. A graph is a symmetric matrix of counts, and a cut a mask of one side."""

import numpy as np

from kaldi_dt.arrays import Array


def confusion_graph(labels: Array, predicted: Array, size: int) -> Array:
    """An edge counts two classes' confusions in both directions, as eq. (7) needs and eq. (8) omits."""
    counts = np.bincount(labels * size + predicted, minlength=size * size).reshape(size, size)
    return (counts + counts.T) * ~np.eye(size, dtype=bool)


def minimum_cut(graph: Array) -> Array:
    """Some vertex lies across the lightest cut from vertex 0, so it is the least of their maximum flows."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    capacities = csr_matrix(graph.astype(np.int32))
    least = min((maximum_flow(capacities, 0, sink) for sink in range(1, len(graph))), key=lambda flow: flow.flow_value)
    reached = breadth_first_order(csr_matrix(graph > least.flow.toarray()), 0, return_predecessors=False)
    return np.isin(np.arange(len(graph)), reached)


def balanced_cut(graph: Array) -> Array:
    """A light cut with at least a third of the vertices on each side.

    It is judged by its weight over the product of the sides' sizes. The search takes the best
    prefix in the order of the graph's Fiedler vector, and then moves single vertices while that helps.
    """
    size = len(graph)
    # A trace of every edge joins the parts of a disconnected graph, and makes the more even of two free cuts win.
    weights = graph + 0.1 / size**2 * ~np.eye(size, dtype=bool)
    scale = weights.sum(axis=1) ** -0.5
    fiedler = scale * np.linalg.eigh(scale[:, None] * weights * scale)[1][:, -2]

    def costs(sides: Array) -> Array:
        inside = sides.sum(axis=1)
        ratio = (((sides @ graph) * ~sides).sum(axis=1) + 0.1) / np.maximum(inside * (size - inside), 1)
        return np.where(3 * np.minimum(inside, size - inside) >= size, ratio, np.inf)

    sides = np.argsort(np.argsort(fiedler, kind="stable"), kind="stable") < np.arange(1, size)[:, None]
    side = sides[costs(sides).argmin()]
    while best := costs(sides := np.vstack([side, side ^ np.eye(size, dtype=bool)])).argmin():
        side = sides[best]
    return side == side[0]


CUTS = {"mincut": minimum_cut, "balanced": balanced_cut}
