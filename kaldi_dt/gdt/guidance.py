"""The paper's problem set up from samples, solved, and judged on a finished matrix."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.gdt.barrier import Problem, Step, solve
from kaldi_dt.gdt.bound import Bhattacharyya
from kaldi_dt.gdt.gaussians import Gaussians, phone_moments
from kaldi_dt.gdt.groups import Groups
from kaldi_dt.gdt.mce import SegmentErrors
from kaldi_dt.gdt.samples import Samples
from kaldi_dt.gdt.transform import Coordinates, Layout

# What rounding the matrix to float32 may do to a log error. The solver keeps this far from the limit.
ROUNDING = 1e-4
# A phone with fewer for each dimension is rare. Neighbouring frames are alike, so more of them are needed.
_FRAMES_A_DIMENSION, _SEGMENTS_A_DIMENSION = 10, 5
_MOST_DERIVATIVES = 100_000_000  # The solver holds about five arrays of this size.


class Verdict(NamedTuple):
    """For each pair."""

    log_errors: Array  # What is guaranteed: the bound, or the smoothed error rate.
    measured: Array  # Wrong segments of the sample, on all the features.


class Guidance:
    def __init__(self, samples: Samples, groups: Groups, layout: Layout, error: str, cepstra_only: bool) -> None:
        """Phones without frames are left out, and `groups` must be without them already."""
        seen = samples.segment_counts > 0
        self.groups, self.layout = groups, layout
        self._scope = layout.cepstra_only() if cepstra_only else layout
        self._counts, self._counted = samples.segment_counts[seen], error == "mce"
        vectors, phones = samples.segments.vectors, (np.cumsum(seen) - 1)[samples.segments.phones]
        of_segments = Gaussians.estimate(
            phone_moments(vectors, phones, seen.sum()), _SEGMENTS_A_DIMENSION * layout.outputs
        )
        of_frames = Gaussians.estimate(samples.frame_moments[seen], _FRAMES_A_DIMENSION * self._scope.outputs)
        self.segments = SegmentErrors(of_segments, groups.pairs, vectors, phones)
        self._errors = self.segments if self._counted else Bhattacharyya(of_frames, groups.pairs)
        self.coordinates = Coordinates(layout, np.average(of_frames.covariances, axis=0, weights=of_frames.counts))

    @property
    def smoothed(self) -> Array:
        """For each phone, whether its covariance is partly the mean one."""
        return self._errors.gaussians.borrowed > 0

    def weights(self, priors: bool) -> Array:
        """With `priors` the objective stands for the number of errors, and not for a sum of rates."""
        counts = self._counts[self.groups.pairs].astype(float)
        frequency = counts.sum(axis=1) if self._counted else np.sqrt(counts.prod(axis=1))
        return self.groups.discriminatory * (frequency if priors else 1.0)

    def steps(self, delta: float, priors: bool, solver: str, most_steps: int) -> Iterator[Step]:
        cared = self.groups.discriminatory | self.groups.constrained
        if (unknowns := len(self.coordinates.start)) * max(cared.sum(), unknowns) > _MOST_DERIVATIVES:
            cause = f"{cared.sum()} pairs and a matrix of {unknowns} values are too many for the solver"
            raise InputError(cause, "Name fewer pairs in --constrain, or use fewer bands or --num-ceps")
        errors, scope, coordinates = self._errors.cut(cared, self._scope.inputs), self._scope, self.coordinates

        def at(x: Array) -> tuple[Array, Array]:
            values, gradients = errors.with_gradients(scope.lift(coordinates.matrix(x)), scope)
            return values, coordinates.jacobian(gradients)

        problem = Problem(at, self.weights(priors)[cared], self.groups.constrained[cared], delta * np.exp(ROUNDING))
        return solve(problem, coordinates.start, solver, most_steps)

    def judge(self, matrix: Array) -> Verdict | None:
        """`matrix` is [input, output], after any diagonalisation. None if it is not of the layout's form."""
        guaranteed = matrix if self._scope == self.layout else self.layout.cepstra_within(matrix)
        return None if guaranteed is None else Verdict(self._errors(guaranteed), self.segments.counts(matrix))
