"""The Bhattacharyya bound on the error between two phones, and its gradient, for many pairs at once."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.gdt.gaussians import Gaussians, Projected, log_det, pair_batches
from kaldi_dt.gdt.transform import Layout


def _log_bounds(x: Projected, i: Array, j: Array) -> tuple[Array, Array, Array]:
    """Also the inverse of B, and its product with the difference of the means."""
    between, gap = (x.covariances[i] + x.covariances[j]) / 2, x.means[i] - x.means[j]
    inverse = np.linalg.inv(between)
    u = inverse @ gap[:, :, None]
    f, g = np.einsum("pd,pd->p", gap, u[:, :, 0]), log_det(between) - (x.log_dets[i] + x.log_dets[j]) / 2
    return np.log(0.5) - f / 8 - g / 2, inverse, u  # Eqs. (2) and (3).


@dataclass(frozen=True, eq=False)
class Bhattacharyya:
    gaussians: Gaussians
    pairs: Array  # [pair, 2]

    def cut(self, pairs: Array, dim: int) -> "Bhattacharyya":
        """For some of the pairs, on the first `dim` inputs."""
        return Bhattacharyya(self.gaussians.leading(dim), self.pairs[pairs])

    def __call__(self, matrix: Array) -> Array:
        """Each pair's log bound after `matrix` [input, output]."""
        x = self.gaussians.project(matrix)
        return np.concatenate([_log_bounds(x, i, j)[0] for i, j in pair_batches(self.pairs, matrix.size)])

    def with_gradients(self, matrix: Array, layout: Layout) -> tuple[Array, Array]:
        """The log bounds, and their gradients [pair, band, cepstrum] by the A that `layout` lifted to `matrix`."""
        x, means = self.gaussians.project(matrix), self.gaussians.means
        own, values, gradients = layout.pull_back(x.cross, x.precisions), [], []
        for i, j in pair_batches(self.pairs, matrix.size):
            value, inverse, u = _log_bounds(x, i, j)
            cross = (x.cross[i] + x.cross[j]) / 2
            unexplained = (means[i] - means[j])[:, :, None] - cross @ u
            df = 2 * layout.pull_back(unexplained, u.transpose(0, 2, 1))  # Eqs. (9) to (12) as one product.
            dg = 2 * layout.pull_back(cross, inverse) - own[i] - own[j]  # Eq. (8).
            values.append(value)
            gradients.append(-df / 8 - dg / 2)  # Eq. (6).
        return np.concatenate(values), np.concatenate(gradients)
