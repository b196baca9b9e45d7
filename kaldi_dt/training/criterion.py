"""The Criterion seam, and what it is given."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, TypeVar

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.arrays import Array
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.training.statistics import Posteriors

T = TypeVar("T")
Metrics = dict[str, Any]


class Utterance(NamedTuple):
    key: str
    feats: Array
    alignment: Array
    words: Array | None = None
    lattice: Lattice | None = None
    prepared: Any = None  # Whatever the criterion worked out before the first iteration.


class Corpus(Protocol):
    """Utterances in batches that do not depend on the number of threads; results come in their order."""

    def map(
        self, function: Callable[[list[Utterance]], T], title: str, merge: Callable[[T, T], T] | None = None
    ) -> Iterator[T]:
        """`function` may run on another machine, which uses `merge` to send fewer results back."""

    def rewrite(self, function: Callable[[Utterance], Utterance], title: str) -> None: ...


class Outcome(NamedTuple):
    posteriors: Posteriors
    sums: Metrics  # Numbers or arrays, added up over the utterances.
    damping: Posteriors | None = None  # Occupancies for EBW's constant D, if not the denominator's.


class Criterion(Protocol):
    def prepare(self, corpus: Corpus, gmms: DiagGmms) -> Metrics:
        """Do once whatever all iterations share, and return what is worth recording of it."""

    def __call__(self, utterance: Utterance, scores: FrameScores) -> Outcome: ...

    def metrics(self, sums: Metrics) -> Metrics:
        """An iteration's metrics, `objective` among them. `sums` also has `frames` and `utterances`."""
