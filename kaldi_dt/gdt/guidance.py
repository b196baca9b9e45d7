"""The paper's problem set up from samples, and solved, and each pair's errors under a finished matrix."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.gdt.barrier import BarrierProblem, SolverStep, solve
from kaldi_dt.gdt.bound import Bhattacharyya
from kaldi_dt.gdt.counted import SegmentErrors
from kaldi_dt.gdt.gaussians import Gaussians
from kaldi_dt.gdt.groups import Groups
from kaldi_dt.gdt.samples import PhoneStatistics
from kaldi_dt.gdt.transform import Coordinates, Layout
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.numeric.moments import class_moment_sums

# What rounding the matrix to float32 may do to a log error. The solver keeps this far from the limit.
ROUNDING = 1e-4
# A phone's covariance is smoothed if it has fewer samples than this for each dimension.
# Neighbouring frames are alike, so more frames are needed than segments.
_FRAMES_A_DIMENSION = 10
_SEGMENTS_A_DIMENSION = 5
_MOST_DERIVATIVES = 100_000_000  # The solver holds about five arrays of this size.


class PairErrors(NamedTuple):
    """Two measures of the error of each pair of phones, as (pairs,) arrays."""

    log_errors: Array  # What is guaranteed: the bound.
    measured: Array  # Wrong segments of the sample, on all the features.


class OptimisedTransform(NamedTuple):
    """The best transform that the solver found, and how it got there."""

    matrix: Array  # [band, cepstrum]: the paper's A.
    objective: float  # As a share of the DCT's.
    steps: list[dict[str, float]]  # The objective and the barrier's weight after each step.


class Guidance:
    """The errors of the pairs in `groups` as a function of the transform, and their constrained minimisation."""

    def __init__(self, samples: PhoneStatistics, groups: Groups, layout: Layout) -> None:
        """Phones without frames are left out, and `groups` must be without them already."""
        seen = samples.segment_counts > 0
        self.groups = groups
        self.layout = layout
        self._cepstra = layout.cepstra_only()  # As in the paper, the bound sees neither the energy nor the deltas.
        vectors = samples.segments.vectors
        phones = (np.cumsum(seen) - 1)[samples.segments.phones]
        segment_gaussians = Gaussians.estimate(
            class_moment_sums(vectors, phones, seen.sum()), _SEGMENTS_A_DIMENSION * layout.outputs
        )
        frame_gaussians = Gaussians.estimate(samples.frame_moments[seen], _FRAMES_A_DIMENSION * self._cepstra.outputs)
        self.segments = SegmentErrors(segment_gaussians, groups.pairs, vectors, phones)
        self._bound = Bhattacharyya(frame_gaussians, groups.pairs)
        covariance = np.average(frame_gaussians.covariances, axis=0, weights=frame_gaussians.counts)
        self.coordinates = Coordinates(layout, covariance)

    @property
    def smoothed(self) -> Array:
        """For each phone, whether its covariance is partly the mean one."""
        return self._bound.gaussians.smoothing > 0

    def steps(self, delta: float, max_steps: int) -> Iterator[SolverStep]:
        """Yield the steps of the barrier method from the DCT."""
        relevant = self.groups.discriminatory | self.groups.constrained
        unknowns = len(self.coordinates.start)
        if unknowns * max(relevant.sum(), unknowns) > _MOST_DERIVATIVES:
            cause = f"{relevant.sum()} pairs and a matrix of {unknowns} values are too many for the solver"
            raise InputError(cause, "Name fewer pairs in --constrain, or use fewer bands or --num-ceps")
        cepstra = self._cepstra
        bound = self._bound.restricted(relevant, cepstra.inputs)
        coordinates = self.coordinates

        def at(x: Array) -> tuple[Array, Array]:
            values, gradients = bound.with_gradients(cepstra.lift(coordinates.matrix(x)), cepstra)
            return values, coordinates.jacobian(gradients)

        problem = BarrierProblem(
            at, self.groups.discriminatory[relevant], self.groups.constrained[relevant], delta * np.exp(ROUNDING)
        )
        return solve(problem, coordinates.start, max_steps)

    def optimise(self, delta: float, max_steps: int, report: Callable[[int, float], None]) -> OptimisedTransform:
        """Run the solver and keep its best step, or the DCT if no step beats that.

        `report` is called with the number and the objective of each step.
        """
        history = []
        best = None
        lowest = 1.0
        steps = self.steps(delta, max_steps) if max_steps else ()
        for number, step in enumerate(steps, 1):
            history.append({"objective": step.objective, "beta": step.beta})
            if step.objective < lowest:
                best = step.x
                lowest = step.objective
            report(number, step.objective)
        matrix = self.layout.start() if best is None else self.coordinates.like_the_start(best)
        return OptimisedTransform(matrix, lowest, history)

    def pair_errors(self, matrix: Array) -> PairErrors | None:
        """Measure an (inputs, outputs) matrix, which may include MLLT. Return None if it lacks the layout's form."""
        cepstra = self.layout.cepstra_within(matrix)
        return None if cepstra is None else PairErrors(self._bound(cepstra), self.segments.counts(matrix))
