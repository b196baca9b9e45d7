"""The linear-chain CRF phone recogniser.

A path's score is the sum of a linear function of the features for each frame's state, and a weight for each step.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.simd import LANES
from kaldi_dt.features.timing import GRID
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.vfr.chain import NEVER, PhoneLoop, Steps

_MAX_STEP_SCORE = 25.0  # Keeps exp(step) well within float32, wherever a line search goes.


class CrfInputs(NamedTuple):
    """An utterance as the CRF sees it."""

    inputs: Array  # [frame, input]
    pace: Array  # [frame]: the log of its duration over the ordinary one.


class Timing(NamedTuple):
    """How the CRF takes account of a frame's duration."""

    by_duration: bool = True  # Its score counts in proportion to it, and the score of a stay depends on it.
    rate_terms: int = 1  # Weights are polynomials in the pace with this many terms: 3 frees each of three rates.

    def frames(self, feats: Array, edges: Array) -> CrfInputs:
        """Make the inputs from (frames, dim) features and their (frames + 1,) edges in seconds."""
        shares = (np.diff(edges) / GRID).astype(np.float32)
        pace = np.log(shares)
        inputs = np.column_stack([feats, np.ones_like(shares)])
        factors = np.vander(pace, self.rate_terms, increasing=True).astype(np.float32)
        if self.by_duration:
            factors *= shares[:, None]
        inputs = (factors[:, ::-1, None] * inputs[:, None]).reshape(len(feats), -1)
        if not self.by_duration:
            pace = np.zeros_like(pace)
        return CrfInputs(inputs, pace)


@dataclass(frozen=True, eq=False)
class Crf:
    """The CRF's parameters. A state is a position in a phone."""

    weights: Array  # [input, position, phone]
    steps: Steps  # Without padding.

    @property
    def states_per_phone(self) -> int:
        return self.weights.shape[1]

    @property
    def num_phones(self) -> int:
        return self.weights.shape[2]

    @property
    def width(self) -> int:
        """The phones with their padding: state `position * width + phone`."""
        return -(-self.num_phones // LANES) * LANES

    def _padded(self, values: Array, fill: float) -> Array:
        widths = [(0, 0)] * (values.ndim - 1) + [(0, self.width - self.num_phones)]
        return np.pad(values.astype(np.float32), widths, constant_values=fill)

    @cached_property
    def chain(self) -> PhoneLoop:
        """The phone loop with the scores of the steps, padded for the kernels."""
        stay, by_pace, advance, jump = (np.clip(values, -_MAX_STEP_SCORE, _MAX_STEP_SCORE) for values in self.steps)
        if self.states_per_phone == 1:  # A jump to the same phone could not be told from a stay.
            np.fill_diagonal(jump, NEVER)
        jump = self._padded(self._padded(jump, NEVER).T, NEVER).T.copy()
        steps = Steps(self._padded(stay, NEVER), self._padded(by_pace, 0), self._padded(advance, NEVER), jump)
        return PhoneLoop(steps, self.num_phones)

    @cached_property
    def _matrix(self) -> Array:
        return self._padded(self.weights, 0).reshape(len(self.weights), -1)

    @cached_property
    def _padding(self) -> Array:
        return self._padded(np.zeros(self.weights.shape[1:]), NEVER).ravel()

    def scores(self, frames: CrfInputs) -> Array:
        """Return the (frames, states) scores of the states, padding included."""
        scores = frames.inputs @ self._matrix
        scores += self._padding
        return scores

    def phone_posteriors(self, frames: CrfInputs) -> Array:
        """Return the (frames, phones) posteriors, given the whole utterance."""
        states = self.chain.posteriors(self.scores(frames), frames.pace)[1]
        return states.reshape(len(states), -1, self.width).sum(axis=1)[:, : self.num_phones]

    def recognise(self, frames: CrfInputs, penalties: list[float]) -> list[Array]:
        """The phones of the best path under each insertion penalty."""
        scores = self.scores(frames)
        hypotheses = []
        for penalty in penalties:
            path = self.chain.best_path(scores, frames.pace, penalty)
            begins = np.append(True, (path[1:] != path[:-1]) & (path[1:] < self.width))
            hypotheses.append(path[begins] % self.width)
        return hypotheses


class CrfModel(NamedTuple):
    """A CRF with its phones' names and the settings that decoding needs."""

    crf: Crf
    phones: list[str]
    insertion_penalty: float
    timing: Timing

    @property
    def dim(self) -> int:
        """The dimension of the features."""
        return len(self.crf.weights) // self.timing.rate_terms - 1


def spelled(words: list[str], spellings: dict[str, list[str]]) -> list[str]:
    """A transcript in phones. A word without a spelling stays, so a transcript may be in phones already."""
    return [phone for word in words for phone in spellings.get(word, [word])]
