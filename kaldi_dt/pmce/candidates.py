"""The edits of a reference that are worth scoring, with their priors."""

import math
from dataclasses import dataclass

import numpy as np

from kaldi_dt.acoustic.phones import IGNORED, PhoneSet
from kaldi_dt.acoustic.transitions import Segments, TransitionIds
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.pmce.competitors import Competitors, bigram_priors, distinct_errors, join
from kaldi_dt.pmce.confusions import Confusions
from kaldi_dt.pmce.edit_sizes import trimmed
from kaldi_dt.pmce.lattice_edits import lattice_edits
from kaldi_dt.pmce.phone_edits import PhoneEdits
from kaldi_dt.pmce.word_edits import WordEdits
from kaldi_dt.search.ngram import dense_bigram
from kaldi_dt.training.criterion import Utterance

_LONGEST_SUBSTRING = 10  # Phones on either side of an edit that comes from a lattice.
# For each competitor that a token may keep, so many substitutes are scored, and so many insertions.
_SUBSTITUTES_PER_KEPT = 0.6
_INSERTIONS_PER_KEPT = 0.5


def error_classes(phones: PhoneSet, classes: Array) -> Array:
    """`classes` [phone] with the optional silence IGNORED, unless they score other phones as silence."""
    classes = classes.copy()
    for silence in phones.optional_silence:
        own = phones.bases == phones.bases[silence]
        if not (classes[~own] == classes[silence]).any():
            classes[own] = IGNORED
    return classes


@dataclass(frozen=True, eq=False)
class CandidateSources:
    """Where candidates come from: the lattice, and edits of whole words or else of single phones."""

    ids: TransitionIds
    phones: PhoneSet
    classes: Array  # [phone]: from `error_classes`.
    words: WordEdits | None
    acwt: float  # For the lattices' best paths.
    prior_scale: float  # Of the phone bigram. The words' unigram has its own.
    num_best: int  # Competitors that a token may keep.
    substrings: bool  # Whether edits other than the substitution of one phone compete.
    lattice_first: bool  # Use the confusion matrix only for phones that the lattice has nothing against.


class Candidates:
    """`phone_pairs` [base before, base] are the corpus's counts. Without `confusions`, every phone edit is tried."""

    def __init__(self, sources: CandidateSources, phone_pairs: Array, confusions: Confusions | None = None) -> None:
        self._sources = sources
        self._bigram = sources.prior_scale * dense_bigram(phone_pairs)
        self._lattice_first = sources.lattice_first and confusions is not None
        in_use = phone_pairs.any(axis=0) & (np.arange(len(phone_pairs)) > 0)
        classes = sources.classes[sources.phones.variants[:, 0]]
        num_substitutes = num_insertions = len(in_use)
        if confusions:
            num_substitutes = math.ceil((1 if sources.lattice_first else _SUBSTITUTES_PER_KEPT) * sources.num_best)
            num_insertions = math.ceil(_INSERTIONS_PER_KEPT * sources.num_best)
        confusions = confusions or Confusions.none(sources.phones)
        self._phone_edits = PhoneEdits(
            sources.phones,
            confusions.substitutes((classes[:, None] != classes) & in_use, num_substitutes, sources.lattice_first),
            confusions.insertions(in_use, num_insertions) if sources.substrings else None,
        )

    def __call__(self, utterance: Utterance, segments: Segments) -> Competitors:
        """The distinct errors, by token."""
        reference, words = segments.phones, self._sources.words
        from_lattice = self._lattice_edits(utterance, segments)
        spans = words.spans(reference, utterance.words) if words and utterance.words is not None else []
        if words and spans:
            others = trimmed(words.edits(reference, spans), reference)
            return words.with_priors(self._united(from_lattice, others, reference), reference, spans)
        edits = self._united(from_lattice, self._phone_edits(reference), reference)
        return edits._replace(priors=bigram_priors(edits, reference, self._sources.phones.bases, self._bigram))

    def _united(self, from_lattice: Competitors | None, others: Competitors, reference: Array) -> Competitors:
        classes = self._sources.classes
        if from_lattice is None:
            return distinct_errors(others, reference, classes)
        if self._lattice_first:
            covered = distinct_errors(from_lattice, reference, classes).tokens(len(reference))
            others = others.select(np.flatnonzero(~np.isin(others.tokens(len(reference)), covered)))
        return distinct_errors(join([from_lattice, others]), reference, classes)

    def _lattice_edits(self, utterance: Utterance, segments: Segments) -> Competitors | None:
        sources = self._sources
        if utterance.lattice is None:
            return None
        edits = lattice_edits(utterance.lattice, sources.ids, segments, sources.acwt, _LONGEST_SUBSTRING)
        if not sources.substrings:
            is_substitution = (edits.lengths == 1) & (edits.end - edits.first == 1)
            edits = edits.select(np.flatnonzero(is_substitution))
        return trimmed(edits, segments.phones) if sources.words else edits
