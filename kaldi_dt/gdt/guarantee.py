"""The guarantee, checked on a finished matrix: no constrained pair's error exceeds the DCT's divided by delta."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.gdt.groups import Groups
from kaldi_dt.gdt.guidance import ROUNDING, Guidance, PairErrors
from kaldi_dt.numeric.arrays import Array


@dataclass(frozen=True, eq=False)
class ErrorComparison:
    """The errors of each pair of `groups` with the DCT (before) and with the trained transform (after)."""

    groups: Groups
    before: PairErrors
    after: PairErrors

    @property
    def log_growth(self) -> Array:
        """The log of the factor by which each pair's error grew, as (pairs,)."""
        return self.after.log_errors - self.before.log_errors

    def violations(self, delta: float) -> Array:
        """Return the indices of the constrained pairs whose error grew by more than 1 / delta, or is not a number."""
        within_limit = self.log_growth <= ROUNDING - np.log(delta)
        return np.flatnonzero(self.groups.constrained & ~within_limit)

    def worst_constrained_pair(self) -> int:
        """Return the index of the constrained pair whose error grew most. There must be a constrained pair."""
        constrained = np.flatnonzero(self.groups.constrained)
        return int(constrained[self.log_growth[constrained].argmax()])

    def discriminatory_change(self) -> float:
        """Return the relative change in the summed errors of the discriminatory pairs: -0.1 is a tenth less."""
        before = np.logaddexp.reduce(self.before.log_errors[self.groups.discriminatory])
        after = np.logaddexp.reduce(self.after.log_errors[self.groups.discriminatory])
        return float(np.expm1(after - before))


def compare_with_dct(guidance: Guidance, spliced_transform: Array, stacking: Array) -> ErrorComparison | None:
    """Compare an (outputs, spliced dim) transform of spliced frames, as `final.mat` holds it, with the DCT.

    `stacking` (inputs, spliced dim) makes a frame and its deltas from spliced frames. The result is None if the
    transform is not one of the bands followed by deltas.
    """
    layout = guidance.layout
    spliced_dct = (layout.lift(layout.start()).T @ stacking).astype(np.float32)
    before = _pair_errors(guidance, spliced_dct, stacking)
    after = _pair_errors(guidance, spliced_transform, stacking)
    if before is None or after is None:
        return None
    return ErrorComparison(guidance.groups, before, after)


def _pair_errors(guidance: Guidance, spliced_transform: Array, stacking: Array) -> PairErrors | None:
    """Factor the transform into `matrix @ stacking`, and measure the matrix. Return None if that cannot be done."""
    if not np.isfinite(spliced_transform).all():
        return None
    matrix = spliced_transform @ np.linalg.pinv(stacking.astype(np.float64))
    residuals = np.linalg.norm(matrix @ stacking - spliced_transform, axis=1)
    if not (residuals <= ROUNDING * np.linalg.norm(spliced_transform, axis=1)).all():
        return None
    return guidance.pair_errors(matrix.T)
