"""From the paper's matrix A, which maps bands to cepstra, to the features that a model sees."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from kaldi_dt.numeric.arrays import Array

_LIFTER = 22  # Kaldi's --cepstral-lifter.
_ROUNDING = 1e-5


def dct(num_bands: int, num_ceps: int) -> Array:
    """W of eq. (1), as [band, cepstrum]. It has no zeroth cepstrum."""
    return scipy.fft.dct(np.eye(num_bands), norm="ortho")[:, 1 : num_ceps + 1]


@dataclass(frozen=True)
class Layout:
    """Which columns of the features are bands, energy and deltas, before and after the transform.

    The inputs are frames as `add_deltas` stacks them. Each block of outputs is the energy and then the cepstra.
    """

    columns: int  # Of a stored frame.
    energy_column: int | None  # With None all columns are bands, and the zeroth cepstrum stands for the energy.
    num_ceps: int
    blocks: int  # The frame and its derivatives.
    keeps_energy: bool = True

    @property
    def bands(self) -> Array:
        """The columns of a stored frame that are filterbank bands."""
        return np.array([column for column in range(self.columns) if column != self.energy_column])

    def cepstra_only(self) -> "Layout":
        """Return the layout without deltas and energy."""
        return replace(self, blocks=1, keeps_energy=False)

    @property
    def inputs(self) -> int:
        return self.blocks * self.columns

    @property
    def _outputs_a_block(self) -> int:
        return self.num_ceps + 1 if self.keeps_energy else self.num_ceps

    @property
    def outputs(self) -> int:
        return self.blocks * self._outputs_a_block

    def start(self) -> Array:
        """Return the starting A, (bands, cepstra): the DCT with Kaldi's lifter.

        The lifter changes no bound, and keeps variances well above a model's floors.
        """
        lifter = max(_LIFTER, self.num_ceps)
        scales = 1 + lifter / 2 * np.sin(np.pi * np.arange(1, self.num_ceps + 1) / lifter)
        return dct(len(self.bands), self.num_ceps) * scales

    def free_directions(self) -> Array:
        """[band, direction]: an orthonormal basis for A's columns. They must not repeat the zeroth cepstrum."""
        return np.eye(self.columns - 1) if self.energy_column is not None else dct(self.columns, self.columns - 1)

    def cepstra_within(self, matrix: Array) -> Array | None:
        """Recover an (inputs, cepstra) basis of the static cepstra from `lift(A)` times any invertible matrix.

        The result is None for a matrix of another form.
        """
        allowed = np.zeros((self.inputs, self.columns - 1))
        allowed[self.bands] = self.free_directions()
        span = np.linalg.qr(matrix)[0]
        _, cosines, combinations = np.linalg.svd(allowed.T @ span, full_matrices=False)
        return span @ combinations[: self.num_ceps].T if cosines[self.num_ceps - 1] > 1 - _ROUNDING else None

    def lift(self, a: Array) -> Array:
        """The [input, output] matrix that applies `a` to every block."""
        block = np.zeros((self.columns, 1 + self.num_ceps))
        block[self.bands, 1:] = a
        if self.energy_column is None:
            block[:, 0] = self.columns**-0.5
        else:
            block[self.energy_column, 0] = 1
        if not self.keeps_energy:
            block = block[:, 1:]
        return np.kron(np.eye(self.blocks), block)

    def pull_back(self, left: Array, right: Array) -> Array:
        """The gradients by A, where those by `lift(A)` are `left @ right`. The layout must be `cepstra_only`."""
        return (left @ right)[..., self.bands, :]


class Coordinates:
    """The solver's unknowns: A in coordinates where the bands are white, so that steps are well scaled."""

    def __init__(self, layout: Layout, covariance: Array) -> None:
        free = layout.free_directions()
        covariance = covariance[np.ix_(layout.bands, layout.bands)]
        factor = np.linalg.cholesky(free.T @ covariance @ free)
        self._basis = free @ np.linalg.inv(factor).T
        start, self._shape = np.linalg.qr(factor.T @ free.T @ layout.start())
        self.start = start.ravel()

    def matrix(self, x: Array) -> Array:
        """Return the (bands, cepstra) matrix A for the unknowns `x`."""
        return self._basis @ x.reshape(-1, len(self._shape))

    def jacobian(self, gradients: Array) -> Array:
        """From [pair, band, cepstrum] to [pair, unknown]."""
        return (self._basis.T @ gradients).reshape(len(gradients), -1)

    def like_the_start(self, x: Array) -> Array:
        """A matrix with the span of `matrix(x)`, and so its bounds, whose outputs have the DCT's covariance.

        The bound does not care for the basis, but diagonal Gaussians do. The solver adds loudness to every
        cepstrum, and left so they would all but repeat each other.
        """
        left, _, right = np.linalg.svd(x.reshape(-1, len(self._shape)), full_matrices=False)
        return self.matrix(left @ right) @ self._shape
