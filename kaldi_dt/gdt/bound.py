"""The Bhattacharyya bound on the error between two phones, and its gradient, for many pairs at once."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.gdt.gaussians import Gaussians, Projected, log_det, pair_batches
from kaldi_dt.gdt.transform import Layout
from kaldi_dt.numeric.arrays import Array


def _log_bounds(projected: Projected, i: Array, j: Array) -> tuple[Array, Array, Array]:
    """Return the log bounds of the pairs (i, j), the inverse of their mean covariance B, and u = inv(B) (m_i - m_j)."""
    between = (projected.covariances[i] + projected.covariances[j]) / 2
    gap = projected.means[i] - projected.means[j]
    inverse = np.linalg.inv(between)
    u = inverse @ gap[:, :, None]
    f = np.einsum("pd,pd->p", gap, u[:, :, 0])
    g = log_det(between) - (projected.log_dets[i] + projected.log_dets[j]) / 2
    return np.log(0.5) - f / 8 - g / 2, inverse, u  # Eqs. (2) and (3).


@dataclass(frozen=True, eq=False)
class Bhattacharyya:
    """The bound of each pair of phones, as a function of the feature transform."""

    gaussians: Gaussians
    pairs: Array  # [pair, 2]

    def restricted(self, pairs: Array, dim: int) -> "Bhattacharyya":
        """Return the bound for a mask of the pairs, on the first `dim` inputs."""
        return Bhattacharyya(self.gaussians.leading(dim), self.pairs[pairs])

    def __call__(self, matrix: Array) -> Array:
        """Each pair's log bound after `matrix` [input, output]."""
        projected = self.gaussians.project(matrix)
        return np.concatenate([_log_bounds(projected, i, j)[0] for i, j in pair_batches(self.pairs, matrix.size)])

    def with_gradients(self, matrix: Array, layout: Layout) -> tuple[Array, Array]:
        """The log bounds, and their gradients [pair, band, cepstrum] by the A that `layout` lifted to `matrix`."""
        projected = self.gaussians.project(matrix)
        means = self.gaussians.means
        own = layout.pull_back(projected.cross, projected.precisions)
        values = []
        gradients = []
        for i, j in pair_batches(self.pairs, matrix.size):
            value, inverse, u = _log_bounds(projected, i, j)
            cross = (projected.cross[i] + projected.cross[j]) / 2
            unexplained = (means[i] - means[j])[:, :, None] - cross @ u
            df = 2 * layout.pull_back(unexplained, u.transpose(0, 2, 1))  # Eqs. (9) to (12) as one product.
            dg = 2 * layout.pull_back(cross, inverse) - own[i] - own[j]  # Eq. (8).
            values.append(value)
            gradients.append(-df / 8 - dg / 2)  # Eq. (6).
        return np.concatenate(values), np.concatenate(gradients)
