"""The interface of a training criterion, and the utterances and corpus that it is given."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, cast

from kaldi_dt.acoustic.scorer import FrameScores, Scorer, score_pairs
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.statistics import Posteriors

T = TypeVar("T")
Prepared = TypeVar("Prepared")  # What a method works out for each utterance before its first iteration.
Metrics = dict[str, Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Utterance(Generic[Prepared]):
    """One training utterance. It is a dataclass because a NamedTuple cannot be generic before Python 3.11."""

    key: str
    feats: Array  # [frame, dim]
    alignment: Array  # [frame]: transition-ids.
    words: Array | None = None  # The transcript, as word ids.
    lattice: Lattice | None = None  # The denominator lattice.
    prepared: Prepared = cast(Any, None)  # None until the utterance has been prepared.

    def _replace(self, **changes: Any) -> "Utterance[Prepared]":
        """A copy with some fields changed, as for the NamedTuples of this package."""
        return Utterance(**vars(self) | changes)

    def with_prepared(self, prepared: T) -> "Utterance[T]":
        """A copy that holds `prepared`, which may be of another type than before."""
        return Utterance(self.key, self.feats, self.alignment, self.words, self.lattice, prepared)


class ReadableCorpus(Protocol[Prepared]):
    """Utterances in batches that do not depend on the number of threads."""

    def map(
        self, function: Callable[[list[Utterance[Prepared]]], T], title: str, merge: Callable[[T, T], T] | None = None
    ) -> Iterator[T]:
        """The result of `function` for each batch, in the order of the batches.

        `function` may run on another machine, which uses `merge` to send fewer results back.
        """


class Corpus(ReadableCorpus[Prepared], Protocol[Prepared]):
    """A corpus whose utterances can also be replaced."""

    def rewrite(self, function: Callable[[Utterance[Prepared]], Utterance[Prepared]], title: str) -> None:
        """Replace each utterance by what `function` makes of it."""


def prepare_corpus(corpus: Corpus[Any], prepare: Callable[[Utterance[Any]], Prepared], title: str) -> Corpus[Prepared]:
    """Store `prepare(utterance)` in each utterance, and return the same corpus under its new type.

    The lattices are dropped to save memory, so `prepare` must keep whatever it needs of them.
    """
    corpus.rewrite(lambda utterance: utterance.with_prepared(prepare(utterance))._replace(lattice=None), title)
    return corpus


class Outcome(NamedTuple):
    """What a criterion makes of one utterance."""

    posteriors: Posteriors
    sums: Metrics  # Numbers or arrays, which are added up over the utterances.
    damping: Posteriors | None = None  # Occupancies for EBW's constant D, if those are not the denominator's.


class Criterion(Protocol[Prepared]):
    """A discriminative objective. Accumulation, the update and checkpoints are the same for all of them."""

    def prepare(self, corpus: Corpus[Prepared], scorer: Scorer) -> Metrics:
        """Fill in each utterance's `prepared` with the starting model, and return the metrics of that step."""

    def __call__(self, utterance: Utterance[Prepared], scores: FrameScores) -> Outcome:
        """The signed pdf posteriors of one utterance under the current model, and its part of the objective."""

    def metrics(self, sums: Metrics) -> Metrics:
        """An iteration's metrics, `objective` among them. `sums` also has `frames` and `utterances`."""


class Pairs(Protocol):
    """Some (frame, pdf) pairs of an utterance, as two arrays of one length."""

    @property
    def frames(self) -> Array: ...

    @property
    def pdfs(self) -> Array: ...


class PairCriterion(ABC, Generic[Prepared]):
    """A criterion that says in advance which pairs it needs, so that those of many utterances are scored together."""

    @abstractmethod
    def pairs(self, prepared: Prepared) -> Pairs:
        """The pairs of one utterance."""

    @abstractmethod
    def outcome(self, prepared: Prepared, loglikes: Array) -> Outcome:
        """What the criterion makes of one utterance, given `loglikes` [pair]. It has no `damping`."""

    def loglikes(self, utterance: Utterance[Prepared], scores: FrameScores) -> Array:
        """[pair]: its log-likelihood."""
        pairs = self.pairs(utterance.prepared)
        return score_pairs(scores, pairs.frames, pairs.pdfs)

    def __call__(self, utterance: Utterance[Prepared], scores: FrameScores) -> Outcome:
        return self.outcome(utterance.prepared, self.loglikes(utterance, scores))
