"""Training the attribute detectors on a sample of frames."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.numeric.seeds import seed_of
from kaldi_dt.vfr.attributes import CONTEXT, AttributeTable, Detectors, in_context
from kaldi_dt.vfr.crf_training import Checkpointed

_MAX_SAMPLES = 2_000_000
_BATCH_SIZE = 256
_MIN_STEPS_AN_EPOCH = 100  # With little data the batches shrink to keep this many.
_LEARNING_RATE = 2e-3
_L2 = 1e-2
_VARIANCE_FLOOR = 1e-6
_PROGRESS = 0.97  # An epoch whose loss is above this share of the lowest so far is a setback.
_RATE_DIVISOR = 3  # Each setback divides the learning rate by this.
_MAX_SETBACKS = 3


class LabelledFrames(NamedTuple):
    """Frames in their context, each with the row of the attribute table that its phone has."""

    inputs: Array  # [frame, len(CONTEXT) * dim]
    rows: Array  # [frame]

    @classmethod
    def join(cls, parts: Sequence["LabelledFrames"]) -> "LabelledFrames":
        return cls(np.concatenate([part.inputs for part in parts]), np.concatenate([part.rows for part in parts]))

    def among(self, rows: Array) -> "LabelledFrames":
        """Keep the frames whose row is one of the sorted `rows`, and number the rows as there."""
        kept = np.isin(self.rows, rows)
        inputs = self.inputs if kept.all() else self.inputs[kept]  # The training sample is too large to copy.
        return LabelledFrames(inputs, np.searchsorted(rows, self.rows[kept]))


def sample_frames(
    key: str, feats: Array, edges: Array, rows: Array, total_frames: float, max_bytes: float
) -> LabelledFrames:
    """Draw from one utterance's (frames, dim) `feats` and (frames,) `rows`.

    The share drawn is such that the sample of a corpus of `total_frames` fits into `max_bytes`.
    """
    bytes_a_sample = len(CONTEXT) * feats[0].nbytes
    share = min(max_bytes / bytes_a_sample, _MAX_SAMPLES) / total_frames
    frames = np.flatnonzero(np.random.default_rng(seed_of(key)).random(len(feats)) < share)
    return LabelledFrames(in_context(feats, edges, frames), rows[frames])


def train_detectors(
    train: LabelledFrames,
    held_out: LabelledFrames,
    names: list[str],
    membership: Array,
    hidden_units: int,
    num_epochs: int,
    report: Callable[[int, float], None],
    checkpointed: Checkpointed,
) -> Detectors:
    """Train the network, and return the epoch with the least cross-entropy on `held_out`.

    `train` must have every row of the (rows, attributes) `membership`, and its inputs are overwritten.
    `report` is called with each epoch and its cross-entropy.
    """
    from sklearn.neural_network import MLPClassifier

    mean, deviation = _standardise(train.inputs)
    network = MLPClassifier(
        (hidden_units,),
        alpha=_L2,
        batch_size=int(np.clip(len(train.rows) // _MIN_STEPS_AN_EPOCH, 1, _BATCH_SIZE)),
        learning_rate_init=_LEARNING_RATE,
        random_state=np.random.RandomState(0),
        warm_start=True,
        max_iter=1,
    )
    losses: list[float] = []
    candidates = []
    setbacks = 0
    for epoch in range(1, num_epochs + 1):
        network = checkpointed(("epoch", epoch), partial(_fit_epoch, network, train, epoch))
        detectors = Detectors(names, *_layers(network, mean, deviation), membership)
        probabilities = detectors.row_posteriors(held_out.inputs)[np.arange(len(held_out.rows)), held_out.rows]
        loss = float(-np.log(probabilities).mean())
        report(epoch, loss)
        if losses and loss > _PROGRESS * min(losses):
            setbacks += 1
            network.set_params(learning_rate_init=network.learning_rate_init / _RATE_DIVISOR)
        losses.append(loss)
        candidates.append(detectors)
        if setbacks == _MAX_SETBACKS:
            break
    return candidates[losses.index(min(losses))]


def _standardise(inputs: Array) -> tuple[Array, Array]:
    """Give each column mean 0 and variance 1 in place, and return the old means and standard deviations."""
    mean = inputs.mean(axis=0, dtype=np.float64).astype(np.float32)
    inputs -= mean
    variance = np.einsum("td,td->d", inputs, inputs, dtype=np.float64) / len(inputs)
    deviation = np.sqrt(variance + _VARIANCE_FLOOR).astype(np.float32)
    inputs /= deviation
    return mean, deviation


def _fit_epoch(network: Any, train: LabelledFrames, epoch: int) -> Any:
    """Train scikit-learn's network for its epoch number `epoch`, and return it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # It warns that one epoch has not converged.
        network.fit(train.inputs, train.rows)
    # scikit-learn swallows Ctrl-C and returns early. Only a finished epoch adds to the loss curve.
    if len(network.loss_curve_) < epoch:
        raise KeyboardInterrupt
    return network


def _layers(network: Any, mean: Array, deviation: Array) -> tuple[Array, Array]:
    """Return the hidden and output matrices of `Detectors`, with the standardisation folded into the first."""
    hidden_weights, output_weights = network.coefs_
    hidden_bias, output_bias = network.intercepts_
    hidden = np.vstack([hidden_weights / deviation[:, None], hidden_bias - (mean / deviation) @ hidden_weights])
    output = np.vstack([output_weights, output_bias])
    if output.shape[1] == 1:  # For two classes scikit-learn has one logistic output.
        output = np.hstack([np.zeros_like(output), output])
    return hidden, output


def group_accuracies(detectors: Detectors, table: AttributeTable, frames: LabelledFrames) -> dict[str, float]:
    """Return, for each group of attributes, the percentage of frames whose likeliest value is the right one."""
    posteriors = detectors.row_posteriors(frames.inputs) @ detectors.membership
    truth = detectors.membership[frames.rows]
    group_of_attribute = np.array([group for group, _ in table.attributes])
    accuracies = {}
    for group, name in enumerate(table.groups):
        columns = group_of_attribute == group
        is_correct = posteriors[:, columns].argmax(axis=1) == truth[:, columns].argmax(axis=1)
        accuracies[name] = 100 * float(np.mean(is_correct))
    return accuracies
