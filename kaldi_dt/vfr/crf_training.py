"""Training the CRF: conditional maximum likelihood with an L2 term, by L-BFGS."""

from collections.abc import Callable
from functools import partial, reduce
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.vfr.chain import Steps
from kaldi_dt.vfr.crf import Crf, Frames

_RIDGE = 1e-4  # Of an input's mean square. Inputs that others predict better than this are not blown up.
DEFAULT_L2 = 0.1
_HISTORY = 30
_DOUBTFUL_FRAMES = 4  # Of a segment. Like those below, it changes the way to the optimum, not the optimum.
_START_SCALE, _START_RIDGE = 0.15, 0.05
_SHRINK, _MOST_SHRINKS = 3, 4
Remember = Callable[[str, Callable[[], Any]], Any]  # From a step's name and its work to its result.


class Example(NamedTuple):
    """What a corpus holds as each utterance's `prepared`. Successive states must be a path that the CRF allows."""

    frames: Frames
    positions: Array
    phones: Array


class Shape(NamedTuple):
    inputs: int
    positions: int
    phones: int

    def crf(self, vector: Array) -> Crf:
        """The CRF whose parameters are views of `vector`."""
        states = self.positions * self.phones
        weights, steps, jump = np.split(vector, [self.inputs * states, (self.inputs + 3) * states])
        return Crf(weights.reshape(self), Steps._make([*steps.reshape(3, *self[1:]), jump.reshape(self.phones, -1)]))

    def zeros(self) -> Array:
        return np.zeros((self.inputs + 3) * self.positions * self.phones + self.phones**2)


def observed_counts(shape: Shape, batch: list[Utterance]) -> tuple[Array, Array, Array]:
    """Each parameter's feature summed along the references; the scatter of each phone's inputs; each state's frames."""
    vector, scatters = shape.zeros(), np.zeros((shape.phones, shape.inputs, shape.inputs))
    counts, examples = shape.crf(vector), [utterance.prepared for utterance in batch]
    occupancy = np.zeros(shape[1:])
    for (_, pace), positions, phones in examples:
        np.add.at(occupancy, (positions, phones), 1)
        stays, entered = (np.diff(phones) == 0) & (np.diff(positions) == 0), (positions[1:], phones[1:])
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


def expected_counts(crf: Crf, batch: list[Utterance]) -> tuple[float, Array]:
    """The sum of the log partition functions, and its gradient."""
    shape = Shape(*crf.weights.shape)
    total, vector = 0.0, shape.zeros()
    counts, by_input = shape.crf(vector), np.zeros((shape.inputs, shape.positions * crf.width))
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


def _total(corpus: Corpus, function: Callable[[list[Utterance]], tuple[Any, ...]], title: str) -> tuple[Any, ...]:
    return reduce(_added, corpus.map(function, title, merge=_added))


def _inverse_roots(matrices: Array, floor: float) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, floor)[..., None, :] ** -0.5) @ np.swapaxes(vectors, -1, -2)


class Objective:
    """Minus the log-probability of the references, plus `l2` times the squared parameters, for each frame.

    The weights that the L2 term measures are those of whitened inputs, so that no linear map of the features
    matters. A point is a displacement from `_start`, in units that make the curvature about even. Together
    these two save two thirds of the iterations.
    """

    def __init__(self, corpus: Corpus, shape: Shape, l2: float) -> None:
        self._corpus, self._shape, self._l2 = corpus, shape, l2
        observed, scatters, occupancy = _total(corpus, partial(observed_counts, shape), "Counting")
        steps = shape.crf(observed).steps
        visits = steps.advance + np.eye(shape.positions, 1) * steps.jump.sum(axis=0)
        frames, self.num_frames = np.maximum(occupancy.sum(axis=0), 1), occupancy.sum()
        moments = scatters.sum(axis=0) / self.num_frames
        sizes = np.sqrt(np.diag(moments)) + 1e-10
        self._whiten = _inverse_roots(moments / np.outer(sizes, sizes), _RIDGE) / sizes[:, None]
        self._observed = self._mapped(observed, self._whiten.T)
        self._start = self._gaussian_start(moments[-1] @ self._whiten, observed, occupancy.ravel())
        # Doubt is found near a phone's edges, so curvature follows the number of segments, not of frames.
        identity, doubtful = np.eye(shape.inputs), _DOUBTFUL_FRAMES * visits.mean(axis=0)[:, None, None]
        spreads = self._whiten.T @ scatters @ self._whiten / frames[:, None, None] + 0.1 * identity
        self._weight_units = _inverse_roots(doubtful * spreads + (20 + 2 * l2) * identity, _RIDGE)
        counts = np.abs(observed)
        shape.crf(counts).steps.stay_by_pace[...] = steps.stay
        self._step_units = (counts + 5 + 2 * l2) ** -0.5

    def _gaussian_start(self, constant: Array, observed: Array, frames: Array) -> Array:
        """An HMM with one shared covariance. `constant` weighs the whitened inputs to give the last input."""
        shape, start = self._shape, self._shape.zeros()
        crf, counts = shape.crf(start), shape.crf(observed)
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
        level = jumps.mean()  # Taking it off every step changes no probability, and pleases the L2 term.
        crf.steps.jump[...] = jumps - level
        crf.steps.stay[...] = np.log((stay + 1) / leaving) - level
        crf.steps.advance[1:] = np.log((advance[1:] + 1) / leaving[:-1]) - level
        return start

    def calm_start(self, remember: Remember) -> None:
        """Shrink the start's weights while that helps: on features such as posteriors, Gaussians are far too sure."""
        point, weights = self._shape.zeros(), self._shape.crf(self._start).weights
        lowest = remember("Start 0", partial(self, point))[0]
        for number in range(1, _MOST_SHRINKS + 1):
            before = weights.copy()
            weights /= _SHRINK
            if (loss := remember(f"Start {number}", partial(self, point))[0]) >= lowest:
                weights[...] = before
                return
            lowest = loss

    def _mapped(self, vector: Array, matrix: Array) -> Array:
        vector = vector.copy()
        weights = self._shape.crf(vector).weights
        weights[...] = np.tensordot(matrix, weights, 1)
        return vector

    def _scaled(self, point: Array) -> Array:
        """A symmetric map, so it serves for gradients too."""
        vector, by_phone = point * self._step_units, self._shape.crf(point).weights.transpose(2, 0, 1)
        self._shape.crf(vector).weights[...] = (self._weight_units @ by_phone).transpose(1, 2, 0)
        return vector * np.sqrt(self.num_frames)

    def crf(self, point: Array) -> Crf:
        return self._shape.crf(self._mapped(self._start + self._scaled(point), self._whiten))

    def __call__(self, point: Array) -> tuple[float, Array]:
        white = self._start + self._scaled(point)
        total, expected = _total(self._corpus, partial(expected_counts, self.crf(point)), "Gradient")
        loss = total - white @ self._observed + self._l2 * white @ white
        gradient = self._mapped(expected, self._whiten.T) - self._observed + 2 * self._l2 * white
        return loss / self.num_frames, self._scaled(gradient) / self.num_frames


def train(
    corpus: Corpus,
    shape: Shape,
    l2: float,
    num_iters: int,
    watch: Callable[[int, float, Crf], bool] = lambda *_: False,
    remember: Remember = lambda _, work: work(),
) -> Crf:
    """`watch(iteration, loss, crf)` follows each iteration, and ends the training by returning True.

    Given the same evaluations L-BFGS takes the same steps, so remembering those is enough to resume it.
    """
    from scipy.optimize import minimize

    objective = Objective(corpus, shape, l2)
    objective.calm_start(remember)
    evaluations, iterations = count(1), count(1)

    def evaluate(point: Array) -> tuple[float, Array]:
        return remember(f"Evaluation {next(evaluations)}", partial(objective, point))

    def after_iteration(intermediate_result: Any) -> None:
        if watch(next(iterations), float(intermediate_result.fun), objective.crf(intermediate_result.x)):
            raise StopIteration

    limits = {"maxiter": num_iters, "maxcor": _HISTORY, "ftol": 1e-7, "gtol": 1e-7}
    found = minimize(evaluate, shape.zeros(), jac=True, method="L-BFGS-B", callback=after_iteration, options=limits)
    return objective.crf(found.x)
