"""From aligned utterances to minibatches of chunks.

A chunk is a stretch of frames with the context that it needs, so that its outputs share the work of the lower layers.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.nnet.augmentation import Augmenter
from kaldi_dt.nnet.network import Network
from kaldi_dt.numeric.arrays import Array

NO_PDF = -1  # The target of a frame that only pads an utterance.
_OUTPUTS_A_CHUNK = 40
_POOL_FRAMES = 200_000  # Chunks are shuffled among utterances of so many frames together.


class Example(NamedTuple):
    """An aligned utterance. Its arrays may be waiting on disk."""

    key: str
    frames: int
    # The [frame, dim] stored features after CMVN, and each frame's pdf, or for sequence training its transition-id.
    load: Callable[[], tuple[Array, Array]]
    transform: Array | None  # The speaker's fMLLR transform.


class Minibatch(NamedTuple):
    """Chunks, with a target for every `Network.stride`-th frame."""

    feats: Array  # [chunk, frame with context, dim]
    pdfs: Array  # [chunk, output]
    done: float  # The share of the pass that comes before it.


def minibatches(
    examples: Sequence[Example],
    augmenter: Augmenter,
    network: Network,
    outputs: int,
    random: np.random.Generator | None = None,
) -> Iterator[Minibatch]:
    """One pass, in minibatches of about so many `outputs`. With `random` it is shuffled and augmented."""
    order = random.permutation(len(examples)) if random else np.arange(len(examples))
    ends = np.cumsum([examples[index].frames for index in order])
    num_pools = -(-ends[-1] // _POOL_FRAMES)
    pool_of = (ends - 1) * num_pools // ends[-1]
    before = network.context[0]
    window = np.arange((_OUTPUTS_A_CHUNK - 1) * network.stride + 1 + sum(network.context))
    targets = before + network.stride * np.arange(_OUTPUTS_A_CHUNK)
    for pool in np.unique(pool_of):
        feats, pdfs = _joined([examples[index] for index in order[pool_of == pool]], augmenter, network, random)
        starts = np.arange(0, len(feats) - sum(network.context), _OUTPUTS_A_CHUNK * network.stride)
        if random:
            random.shuffle(starts)
        count = max(round(len(starts) * _OUTPUTS_A_CHUNK / outputs), 1)
        for number, some in enumerate(np.array_split(starts[:, None], min(count, len(starts)))):
            # The last chunk may run past the end, where it repeats a frame of padding.
            chunks = feats.take(some + window, axis=0, mode="clip")
            yield Minibatch(chunks, pdfs.take(some + targets, mode="clip"), (pool + number / count) / num_pools)


def _joined(
    examples: list[Example], augmenter: Augmenter, network: Network, random: np.random.Generator | None
) -> tuple[Array, Array]:
    """The inputs and targets of the utterances end to end, each padded as it is in scoring."""
    all_feats = []
    all_pdfs = []
    for example in examples:
        stored, pdfs = example.load()
        if random:
            feats, frames = augmenter(stored, example.transform, random)
            pdfs = pdfs[frames]
        else:
            feats = augmenter.clean(stored, example.transform)
        all_feats.append(network.padded(feats))
        all_pdfs.append(np.pad(pdfs, network.context, constant_values=NO_PDF))
    return np.concatenate(all_feats), np.concatenate([*all_pdfs, [NO_PDF]], dtype=np.int64)
