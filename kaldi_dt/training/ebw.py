"""Extended Baum-Welch. Equation numbers are those of Fu, He and Deng."""

from dataclasses import dataclass, field

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.compiled.kernels import inner, kernel
from kaldi_dt.numeric.arrays import Array, row_of_each
from kaldi_dt.training.sharing import with_sums
from kaldi_dt.training.sharpness import as_sharp_as
from kaldi_dt.training.statistics import Statistics

_MIN_WEIGHT = 1e-5
_MIN_PDF_COUNT = 10.0  # Without smoothing, a pdf with less keeps its weights.
_WEIGHT_ROUNDS = 50
_RAISE_FACTOR = 1.1  # D grows by this until the variances are positive.
_MAX_RAISES = 100
# Limits on the growth of D over the iterations, which keep it finite.
_MAX_GROWTH_STEPS = 100
_MAX_GROWTH = 1e6


@dataclass(frozen=True)
class Ebw:
    """D = tau + e * (the Gaussian's denominator count), raised to twice what keeps its variances positive.

    `prior_count` frames drawn from the old Gaussian join the numerator: Kaldi's MPE script smooths so.
    Variances overfit first, so they take only the share n / (n + variance_tau) of their step, in the log,
    where n is the Gaussian's count. D grows by `growth` each iteration, against oscillation.
    `weight_tau` frames smooth each pdf's mixture weights; with None they stay as they are.
    `shared_tau` further frames in D ask for the step of similar Gaussians, which are within `groups` [pdf].
    With `keep_sharpness`, one factor on all variances keeps the scale of the log-likelihoods.
    """

    e: float = 2.0
    tau: float = 0.0
    prior_count: float = 0.0
    variance_tau: float = 0.0
    growth: float = 1.0
    weight_tau: float | None = None
    shared_tau: float = 0.0
    groups: Array | None = field(default=None, compare=False)
    keep_sharpness: bool = False

    def constants(self, occupancies: Array, iteration: int) -> Array:
        """D for each Gaussian, before it is raised. `occupancies` are usually the denominator's counts."""
        growth = min(self.growth ** min(iteration, _MAX_GROWTH_STEPS), _MAX_GROWTH)
        return growth * (self.tau + self.shared_tau + self.e * occupancies)

    def update(
        self,
        gmms: DiagGmms,
        stats: Statistics,
        damping: Array | None = None,
        iteration: int = 0,
        shared: Array | None = None,
    ) -> DiagGmms:
        """The mixtures after one update. `damping` [gaussian] takes the place of the denominator counts in D.

        `shared` is from `shared_sums`. Without it, the frames of `shared_tau` ask for no step.
        """
        constants = self.constants(stats.denominator if damping is None else damping, iteration)
        updated = self._stepped(gmms, stats, constants, shared)
        return as_sharp_as(updated, gmms) if self.keep_sharpness else updated

    def _stepped(self, gmms: DiagGmms, stats: Statistics, constants: Array, shared: Array | None) -> DiagGmms:
        """A method of its own, so that its large arrays are freed before `as_sharp_as` makes more."""
        if shared is not None:
            stats = with_sums(stats, self.shared_tau * shared)
        means = gmms.means.copy()
        variances = gmms.variances.copy()
        _update_gaussians(stats.counts, stats.sums, constants, float(self.prior_count), means, variances)
        if self.variance_tau:
            count = stats.counts.sum(axis=1, keepdims=True)
            old = gmms.variances
            variances = old * (variances / old) ** (count / (count + self.variance_tau))
        weights = gmms.weights
        if self.weight_tau is not None:
            weights = updated_weights(gmms.offsets, weights, stats.counts, self.weight_tau)
        return DiagGmms.from_moments(gmms.offsets, weights, means, variances)


@inner
def _step(count: float, sums: Array, d: float, mean: Array, variance: Array, out: Array) -> bool:
    """Write the mean of eq. (5) and the variance of eq. (6) to `out` [2, dim].

    Returns whether all variances came out positive.
    """
    dim = len(mean)
    for i in range(dim):
        out[0, i] = (sums[i] + d * mean[i]) / (count + d)
        out[1, i] = (sums[dim + i] + d * (variance[i] + mean[i] ** 2)) / (count + d) - out[0, i] ** 2
    for i in range(dim):
        if not 0 < out[1, i] < np.inf:
            return False
    return True


@kernel
def _update_gaussians(
    counts: Array, sums: Array, constants: Array, prior_count: float, means: Array, variances: Array
) -> None:
    """Update `means` and `variances` [gaussian, dim] in place, with D at least `constants` [gaussian]."""
    out = np.empty((2, means.shape[1]))
    for g in range(len(means)):
        if counts[g, 0] == 0 and counts[g, 1] == 0:
            continue
        count = counts[g, 0] - counts[g, 1]
        half_d = constants[g] / 2
        if half_d + prior_count + count <= 0:
            # Start from just above the D at which the denominator of eq. (5) is zero.
            half_d = -1.0001 * (prior_count + count) + 1e-10
        for _ in range(_MAX_RAISES):
            if _step(count, sums[g], prior_count + half_d, means[g], variances[g], out):
                if _step(count, sums[g], prior_count + 2 * half_d, means[g], variances[g], out):
                    for i in range(means.shape[1]):
                        means[g, i] = out[0, i]
                        variances[g, i] = out[1, i]
                break
            half_d *= _RAISE_FACTOR


def updated_weights(offsets: Array, weights: Array, counts: Array, tau: float) -> Array:
    """The weights of mixtures that start at `offsets`, given `counts` [component, numerator or denominator].

    It is the iteration of Povey, "Discriminative Training for Large Vocabulary Speech Recognition", as in Kaldi.
    """
    starts = offsets[:-1]
    pdf = row_of_each(offsets)

    def normalised(values: Array) -> Array:
        return values / np.maximum(np.add.reduceat(values, starts), 1e-300)[pdf]

    old = weights = np.maximum(weights, 1e-30).astype(np.float64)
    numerator = counts[:, 0] + tau * old
    pressure = counts[:, 1] / old
    headroom = np.maximum.reduceat(pressure, starts)[pdf] - pressure
    for _ in range(_WEIGHT_ROUNDS):
        weights = normalised(numerator + headroom * weights)
    weights = normalised(np.maximum(weights, _MIN_WEIGHT))
    enough = np.add.reduceat(counts.sum(axis=1), starts) >= _MIN_PDF_COUNT
    return weights if tau > 0 else np.where(enough[pdf], weights, old)
