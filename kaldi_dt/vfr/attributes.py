"""Posteriors of phonological attributes, from a multi-layer perceptron.

The network tells apart the distinct rows of the attribute table. An attribute's posterior is the sum over the
rows that have it, so the values of one group always add up to 1.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.features.timing import frames_at, middles
from kaldi_dt.vfr.crf_training import Remember

CONTEXT = np.array([-0.04, -0.02, 0.0, 0.02, 0.04])  # Seconds, so that it means the same at any frame rate.
_BATCH, _FEWEST_STEPS = 256, 100
_LEARNING_RATE, _PENALTY = 2e-3, 1e-2
_PROGRESS, _SETBACKS = 0.97, 3  # An epoch that leaves more than this share of the loss is a setback.


class AttributeTable(NamedTuple):
    groups: list[str]
    rows: dict[str, tuple[str, ...]]  # Each phone's value in each group.

    @property
    def attributes(self) -> list[tuple[int, str]]:
        """(group, value), with each group's values in the order in which the table first has them."""
        columns = enumerate(zip(*self.rows.values(), strict=True))
        return [(group, value) for group, column in columns for value in dict.fromkeys(column)]

    @property
    def names(self) -> list[str]:
        return [f"{self.groups[group]}={value}" for group, value in self.attributes]

    def row_of(self, phone: str) -> tuple[str, ...] | None:
        """By its name, or else in any letter case and without a stress digit."""
        if phone in self.rows:
            return self.rows[phone]
        loose = {normalize("NFC", name).lower(): row for name, row in self.rows.items()}
        name = normalize("NFC", phone).lower()
        return loose.get(name, loose.get(name.rstrip("012")))

    def membership(self, rows: list[tuple[str, ...]]) -> Array:
        """[row, attribute]: 1 where the row has it."""
        return np.array([[row[group] == value for group, value in self.attributes] for row in rows], np.float32)


def in_context(feats: Array, edges: Array, frames: Array | slice = slice(None)) -> Array:
    """For each of `frames`, the features at the times of CONTEXT around it."""
    return feats[frames_at(edges, middles(edges)[frames, None] + CONTEXT)].reshape(-1, len(CONTEXT) * feats.shape[1])


@dataclass(frozen=True, eq=False)
class Detectors:
    names: list[str]
    hidden: Array  # [input then 1, unit]
    output: Array  # [unit then 1, row]
    membership: Array  # [row, attribute]

    @property
    def dim(self) -> int:
        return (len(self.hidden) - 1) // len(CONTEXT)

    def row_posteriors(self, inputs: Array) -> Array:
        logits = np.maximum(inputs @ self.hidden[:-1] + self.hidden[-1], 0) @ self.output[:-1] + self.output[-1]
        odds = np.exp(np.maximum(logits - logits.max(axis=1, keepdims=True), -50))
        return odds / odds.sum(axis=1, keepdims=True)

    def posteriors(self, feats: Array, edges: Array) -> Array:
        """(frames, attributes)."""
        return np.minimum(self.row_posteriors(in_context(feats, edges)) @ self.membership, 1)


class Samples(NamedTuple):
    inputs: Array
    rows: Array


def train_detectors(
    train: Samples,
    held_back: Samples,
    names: list[str],
    membership: Array,
    units: int,
    epochs: int,
    report: Callable[[int, float], None],
    remember: Remember,
) -> Detectors:
    """The epoch with the least cross-entropy on `held_back`. Each setback there lowers the learning rate.

    `train` must have every row of `membership`. Its inputs are overwritten.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    inputs, count = train.inputs, len(train.rows)
    mean = inputs.mean(axis=0, dtype=np.float64).astype(np.float32)
    inputs -= mean
    spread = np.sqrt(np.einsum("td,td->d", inputs, inputs, dtype=np.float64) / count + 1e-6).astype(np.float32)
    inputs /= spread
    batch = int(np.clip(count // _FEWEST_STEPS, 1, _BATCH))
    network = MLPClassifier((units,), alpha=_PENALTY, batch_size=batch, learning_rate_init=_LEARNING_RATE)
    network.set_params(random_state=np.random.RandomState(0), warm_start=True, max_iter=1)
    found: list[tuple[float, Detectors]] = []
    setbacks = 0
    for epoch in range(1, epochs + 1):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # One epoch is all that we ask for.
            warnings.filterwarnings("error", "Training interrupted")  # The library swallows Ctrl-C.
            try:
                network = remember(f"Epoch {epoch}", partial(network.fit, inputs, train.rows))
            except UserWarning:
                raise KeyboardInterrupt from None
        (first, second), (first_bias, second_bias) = network.coefs_, network.intercepts_
        output = np.vstack([second, second_bias])
        if len(membership) == 2:  # The library then has one logistic output.
            output = np.hstack([np.zeros_like(output), output])
        hidden = np.vstack([first / spread[:, None], first_bias - (mean / spread) @ first])
        detectors = Detectors(names, hidden, output, membership)
        chances = detectors.row_posteriors(held_back.inputs)[np.arange(len(held_back.rows)), held_back.rows]
        report(epoch, loss := float(-np.log(chances).mean()))
        if found and loss > _PROGRESS * min(earlier for earlier, _ in found):
            setbacks += 1
            network.set_params(learning_rate_init=network.learning_rate_init / 3)
        found.append((loss, detectors))
        if setbacks == _SETBACKS:
            break
    return min(found, key=lambda entry: entry[0])[1]
