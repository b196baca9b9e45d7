"""Training the CRF: conditional maximum likelihood with an L2 term, by L-BFGS."""

from collections.abc import Callable
from functools import partial, reduce
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.vfr.chain import Steps
from kaldi_dt.vfr.crf import Crf, CrfInputs

DEFAULT_L2 = 0.1
_RIDGE = 1e-4  # A floor on the eigenvalues in whitening, so that nearly redundant inputs are not amplified.
_SIZE_FLOOR = 1e-10  # For an input that is always 0.
_HISTORY = 30  # The number of gradients that L-BFGS keeps.
_TOLERANCE = 1e-7

# The constants below shape the starting point and the preconditioner. They change the speed, not the optimum.
_UNCERTAIN_FRAMES = 4  # The number of frames in a segment whose posteriors are far from 0 and 1.
_SCATTER_RIDGE = 0.1
_MIN_WEIGHT_CURVATURE = 20
_MIN_STEP_CURVATURE = 5
_START_SCALE = 0.15  # An acoustic scale for the Gaussians of the starting point.
_START_RIDGE = 0.05
_SHRINK_FACTOR = 3
_MAX_SHRINKS = 4

# Takes a checkpoint key and some work. Returns the work's result, perhaps the one kept from an interrupted run.
Checkpointed = Callable[[tuple[str, int], Callable[[], Any]], Any]


class CrfExample(NamedTuple):
    """One training utterance. Its successive states must be a path that the CRF allows."""

    frames: CrfInputs
    positions: Array  # [frame]: the reference position in the phone.
    phones: Array  # [frame]: the reference phone.


class CrfShape(NamedTuple):
    """The sizes of a CRF, which lay out its parameters in one vector."""

    inputs: int
    positions: int
    phones: int

    def crf(self, vector: Array) -> Crf:
        """The CRF whose parameters are views of `vector`."""
        states = self.positions * self.phones
        weights, steps, jump = np.split(vector, [self.inputs * states, (self.inputs + 3) * states])
        return Crf(weights.reshape(self), Steps._make([*steps.reshape(3, *self[1:]), jump.reshape(self.phones, -1)]))

    def zeros(self) -> Array:
        """Return a vector of parameters that are all 0."""
        return np.zeros((self.inputs + 3) * self.positions * self.phones + self.phones**2)


def observed_counts(shape: CrfShape, batch: list[Utterance[CrfExample]]) -> tuple[Array, Array, Array]:
    """Sum the statistics of the reference paths.

    Return each parameter's feature count as a vector, the (phones, inputs, inputs) scatter of the inputs, and the
    (positions, phones) numbers of frames.
    """
    vector = shape.zeros()
    scatters = np.zeros((shape.phones, shape.inputs, shape.inputs))
    counts = shape.crf(vector)
    examples = [utterance.prepared for utterance in batch]
    occupancy = np.zeros(shape[1:])
    for (_, pace), positions, phones in examples:
        np.add.at(occupancy, (positions, phones), 1)
        stays = (np.diff(phones) == 0) & (np.diff(positions) == 0)
        entered = (positions[1:], phones[1:])
        np.add.at(counts.steps.stay, entered, stays)
        np.add.at(counts.steps.stay_by_pace, entered, stays * pace[1:])
        np.add.at(counts.steps.advance, entered, ~stays & (positions[1:] > 0))
        np.add.at(counts.steps.jump, (phones[:-1], phones[1:]), ~stays & (positions[1:] == 0))
    if examples:
        columns = zip(*((each.frames.inputs, each.positions, each.phones) for each in examples), strict=True)
        inputs, positions, phones = map(np.concatenate, columns)
        for phone in np.unique(phones):
            own = inputs[phones == phone].astype(np.float64)
            counts.weights[:, :, phone] = own.T @ np.eye(shape.positions)[positions[phones == phone]]
            scatters[phone] = own.T @ own
    return vector, scatters, occupancy


def expected_counts(crf: Crf, batch: list[Utterance[CrfExample]]) -> tuple[float, Array]:
    """The sum of the log partition functions, and its gradient."""
    shape = CrfShape(*crf.weights.shape)
    total = 0.0
    vector = shape.zeros()
    counts = shape.crf(vector)
    by_input = np.zeros((shape.inputs, shape.positions * crf.width))
    for frames in (utterance.prepared.frames for utterance in batch):
        log_partition, posteriors, steps = crf.chain.posteriors(crf.scores(frames), frames.pace)
        total += log_partition
        by_input += frames.inputs.T @ posteriors
        for summed, more in zip(counts.steps, steps, strict=True):
            summed += more[: len(summed), : shape.phones]
    counts.weights[...] = by_input.reshape(shape.inputs, shape.positions, -1)[:, :, : shape.phones]
    return total, vector


def _added(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(a + b for a, b in zip(first, second, strict=True))


def _total(
    corpus: Corpus[CrfExample], function: Callable[[list[Utterance[CrfExample]]], tuple[Any, ...]], title: str
) -> tuple[Any, ...]:
    return reduce(_added, corpus.map(function, title, merge=_added))


def _inverse_roots(matrices: Array, floor: float) -> Array:
    """Return the inverse square roots of symmetric matrices, with their eigenvalues floored."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, floor)[..., None, :] ** -0.5) @ np.swapaxes(vectors, -1, -2)


class CrfObjective:
    """The negative log-probability of the references plus `l2` times the squared parameters, per frame.

    The L2 term measures the weights of whitened inputs, so that no linear map of the features changes the optimum.
    The optimiser's point is a displacement from a starting model, in units that make the curvature about even.
    The starting model and the units together save two thirds of the iterations.
    """

    def __init__(self, corpus: Corpus[CrfExample], shape: CrfShape, l2: float) -> None:
        self._corpus = corpus
        self._shape = shape
        self._l2 = l2
        observed, scatters, occupancy = _total(corpus, partial(observed_counts, shape), "Counting")
        steps = shape.crf(observed).steps
        visits = steps.advance + np.eye(shape.positions, 1) * steps.jump.sum(axis=0)
        frames = np.maximum(occupancy.sum(axis=0), 1)
        self.num_frames = occupancy.sum()
        moments = scatters.sum(axis=0) / self.num_frames
        sizes = np.sqrt(np.diag(moments)) + _SIZE_FLOOR
        self._whiten = _inverse_roots(moments / np.outer(sizes, sizes), _RIDGE) / sizes[:, None]
        self._observed = self._mapped(observed, self._whiten.T)
        self._start = self._gaussian_start(moments[-1] @ self._whiten, observed, occupancy.ravel())
        # Only frames with uncertain posteriors add to the curvature, and those lie near the boundaries of phones.
        # So the curvature of a phone's weights grows with its number of segments, not of frames.
        identity = np.eye(shape.inputs)
        uncertain_frames = _UNCERTAIN_FRAMES * visits.mean(axis=0)[:, None, None]
        phone_moments = self._whiten.T @ scatters @ self._whiten / frames[:, None, None] + _SCATTER_RIDGE * identity
        self._weight_units = _inverse_roots(
            uncertain_frames * phone_moments + (_MIN_WEIGHT_CURVATURE + 2 * l2) * identity, _RIDGE
        )
        counts = np.abs(observed)
        shape.crf(counts).steps.stay_by_pace[...] = steps.stay
        self._step_units = (counts + _MIN_STEP_CURVATURE + 2 * l2) ** -0.5

    def _gaussian_start(self, constant: Array, observed: Array, frames: Array) -> Array:
        """Return the parameters that imitate an HMM whose Gaussians share one covariance.

        `constant` is the combination of the whitened inputs that gives the last input, which carries the bias.
        """
        shape = self._shape
        start = self._shape.zeros()
        crf = shape.crf(start)
        counts = shape.crf(observed)
        sums = shape.crf(self._observed).weights.reshape(shape.inputs, -1)
        means = sums / np.maximum(frames, 1)
        within = (1 + _START_RIDGE) * np.eye(shape.inputs) - (means * frames) @ means.T / self.num_frames
        slopes = np.linalg.solve(within, means)
        weights = slopes - np.outer(constant, (slopes * means).sum(axis=0) / 2)
        weights[:, ~means.any(axis=0)] = weights.mean(axis=1, keepdims=True)
        crf.weights[...] = _START_SCALE * (weights - weights.mean(axis=1, keepdims=True)).reshape(shape)
        stay, _, advance, jump = counts.steps
        leaving = np.vstack([advance[1:], jump.sum(axis=1)]) + stay + 2
        jumps = np.log((jump + 1 / shape.phones) / leaving[-1][:, None])
        level = jumps.mean()  # Subtracting it from every step changes no probability, and lowers the L2 term.
        crf.steps.jump[...] = jumps - level
        crf.steps.stay[...] = np.log((stay + 1) / leaving) - level
        crf.steps.advance[1:] = np.log((advance[1:] + 1) / leaving[:-1]) - level
        return start

    def shrink_initial_weights(self, checkpointed: Checkpointed) -> None:
        """Shrink the starting weights while that lowers the loss.

        On features such as posteriors, the Gaussians of the starting model are far too confident.
        """
        point = self._shape.zeros()
        weights = self._shape.crf(self._start).weights
        lowest = checkpointed(("start", 0), partial(self, point))[0]
        for number in range(1, _MAX_SHRINKS + 1):
            before = weights.copy()
            weights /= _SHRINK_FACTOR
            loss = checkpointed(("start", number), partial(self, point))[0]
            if loss >= lowest:
                weights[...] = before
                return
            lowest = loss

    def _mapped(self, vector: Array, matrix: Array) -> Array:
        """Return a copy of the parameters with `matrix` applied along the inputs of the weights."""
        vector = vector.copy()
        weights = self._shape.crf(vector).weights
        weights[...] = np.tensordot(matrix, weights, 1)
        return vector

    def _scaled(self, point: Array) -> Array:
        """Map the optimiser's units to parameters. The map is symmetric, so it also maps gradients back."""
        vector = point * self._step_units
        by_phone = self._shape.crf(point).weights.transpose(2, 0, 1)
        self._shape.crf(vector).weights[...] = (self._weight_units @ by_phone).transpose(1, 2, 0)
        return vector * np.sqrt(self.num_frames)

    def crf(self, point: Array) -> Crf:
        return self._shape.crf(self._mapped(self._start + self._scaled(point), self._whiten))

    def __call__(self, point: Array) -> tuple[float, Array]:
        """Return the objective and its gradient at `point`."""
        whitened = self._start + self._scaled(point)
        total, expected = _total(self._corpus, partial(expected_counts, self.crf(point)), "Gradient")
        loss = total - whitened @ self._observed + self._l2 * whitened @ whitened
        gradient = self._mapped(expected, self._whiten.T) - self._observed + 2 * self._l2 * whitened
        return loss / self.num_frames, self._scaled(gradient) / self.num_frames


def train(
    corpus: Corpus[CrfExample],
    shape: CrfShape,
    l2: float,
    num_iters: int,
    after_each: Callable[[int, float, Crf], bool] = lambda *_: False,
    checkpointed: Checkpointed = lambda _, work: work(),
) -> Crf:
    """Train a CRF for at most `num_iters` iterations of L-BFGS, and return the last one.

    `after_each(iteration, loss, crf)` ends the training by returning True. L-BFGS takes the same steps given the
    same evaluations, so remembering those is enough to resume it.
    """
    from scipy.optimize import minimize

    objective = CrfObjective(corpus, shape, l2)
    objective.shrink_initial_weights(checkpointed)
    evaluations = count(1)
    iterations = count(1)

    def evaluate(point: Array) -> tuple[float, Array]:
        return checkpointed(("evaluation", next(evaluations)), partial(objective, point))

    def after_iteration(intermediate_result: Any) -> None:
        if after_each(next(iterations), float(intermediate_result.fun), objective.crf(intermediate_result.x)):
            raise StopIteration

    limits = {"maxiter": num_iters, "maxcor": _HISTORY, "ftol": _TOLERANCE, "gtol": _TOLERANCE}
    found = minimize(evaluate, shape.zeros(), jac=True, method="L-BFGS-B", callback=after_iteration, options=limits)
    return objective.crf(found.x)
