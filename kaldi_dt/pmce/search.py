"""Finding each token's competitors, once, with the starting model."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.phones import IGNORED, PhoneSet
from kaldi_dt.acoustic.scorer import FrameScores, score_pairs
from kaldi_dt.acoustic.transitions import Segments, TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.pmce.competitors import Competitors, best_of_each_token, bigram_priors, distinct_errors, join
from kaldi_dt.pmce.confusions import Shortlist, count_confusions
from kaldi_dt.pmce.lattice_edits import lattice_edits
from kaldi_dt.pmce.likelihoods import Pruning, Reference, log_ratios, reference_pass
from kaldi_dt.pmce.phone_edits import deletions, insertions, substitutions
from kaldi_dt.pmce.tokens import Loss, fit_loss, measures
from kaldi_dt.pmce.word_edits import WordEdits
from kaldi_dt.search.chains import PhoneHmms
from kaldi_dt.training.criterion import Corpus, Metrics, Utterance

_SAMPLE_TOKENS = 4000  # Enough for the loss's two parameters and for the commonest confusions.
_SAMPLE_BEAM = 40.0  # In units of the decoder's beam, whose default is 13.
_LONGEST_SUBSTRING = 10


@dataclass(frozen=True)
class Settings:
    acwt: float  # For the lattices' best paths.
    scale: float  # Of log-likelihoods in the loss.
    num_best: int
    substrings: bool
    lattice_first: bool  # Use the confusion matrix only for phones that the lattice has nothing against.
    slope: float | None
    margin: float | None
    mean_loss: float


class CompetitorSearch:
    def __init__(
        self,
        transitions: TransitionModel,
        hmms: PhoneHmms,
        phones: PhoneSet,
        classes: Array,
        words: WordEdits | None,
        settings: Settings,
    ) -> None:
        """With `words`, whole words are the competitors that the lattice does not supply."""
        self._transitions = transitions
        self.hmms = hmms
        self._phones = phones
        self._words = words
        self._settings = settings
        self._classes = classes.copy()
        for silence in phones.optional_silence:
            # Adding or dropping it is no error, unless the phone map scores other phones as silence.
            own = phones.bases == phones.bases[silence]
            if not (classes[~own] == classes[silence]).any():
                self._classes[own] = IGNORED
        self._bigram = np.empty((0, 0))
        self._shortlist = Shortlist(np.empty((0, 0), bool))
        self._substitutes = self._shortlist.rivals
        self.loss = Loss(1.0, 0.0)
        self._pruning = Pruning(beam=_SAMPLE_BEAM * settings.scale / settings.acwt)

    def run(self, corpus: Corpus, gmms: DiagGmms) -> Metrics:
        """Leave each utterance's segments and competitors in its `prepared`, and set `loss`."""
        pairs = sum(corpus.map(self._count_phone_pairs, "Counting phones"), np.zeros(()))
        self._bigram = _witten_bell(pairs)
        self._use(Shortlist(self._rivals(in_use=pairs.sum(axis=0) > 0)))
        self._study_sample(corpus, gmms, every=max(int(pairs.sum()) // _SAMPLE_TOKENS, 1))

        def search(utterance: Utterance) -> Utterance:
            segments = self._transitions.segments(utterance.alignment)
            found = self._search(utterance, segments, gmms)[0]
            return utterance._replace(lattice=None, words=None, prepared=(segments, found))

        corpus.rewrite(search, "Finding competitors")
        total = sum(corpus.map(lambda batch: sum(len(u.prepared[1].first) for u in batch), "Counting competitors"))
        if not total:
            raise InputError("no phone has a competitor", "Check the phone map, and that the alignments fit the tree")
        return {"slope": self.loss.slope, "margin": self.loss.margin, "competitors": total}

    def _use(self, shortlist: Shortlist) -> None:
        most, strict = self._settings.num_best, self._settings.lattice_first
        self._shortlist = shortlist
        self._substitutes = shortlist.substitutes(most if strict else most + 4, strict)

    def _count_phone_pairs(self, batch: list[Utterance]) -> Array:
        counts = np.zeros((len(self._phones.base_names),) * 2)
        for utterance in batch:
            bases = np.pad(self._phones.bases[self._transitions.segments(utterance.alignment).phones], 1)
            np.add.at(counts, (bases[:-1], bases[1:]), 1)
        return counts

    def _rivals(self, in_use: Array) -> Array:
        classes = self._classes[self._phones.variants[:, 0]]
        return (classes[:, None] != classes) & in_use & (np.arange(len(in_use)) > 0)

    def _study_sample(self, corpus: Corpus, gmms: DiagGmms, every: int) -> None:
        """Try every edit on some utterances, for the confusion matrix and the shape of the loss."""
        settings, size = self._settings, len(self._phones.base_names)

        def study(batch: list[Utterance]) -> tuple[list[Array], Array, Array]:
            sample, counts, tokens = [], np.zeros((3, size, size)), np.zeros(size)
            for utterance in (u for u in batch if zlib.crc32(ascii(u.key).encode()) % every == 0):
                segments = self._transitions.segments(utterance.alignment)
                found, scores = self._search(utterance, segments, gmms)
                owners = found.tokens(len(segments.phones))
                sample.append(measures(owners, scores)[0])
                # Flatter than posteriors, so that runners-up count too.
                counts += count_confusions(found, measures(owners, scores / 4)[1], segments.phones, self._phones)
                tokens += np.bincount(self._phones.bases[segments.phones], minlength=size)
            return sample, counts, tokens

        samples, counts, tokens = zip(*corpus.map(study, "Trying every competitor on a sample"), strict=True)
        if every > 1 and not any(samples):
            return self._study_sample(corpus, gmms, every // 2)
        sample = np.concatenate([part for batch in samples for part in batch])
        self.loss = fit_loss(sample, settings.slope, settings.margin, settings.mean_loss)
        self._use(replace(self._shortlist, counts=np.sum(counts, axis=0), tokens=np.sum(tokens, axis=0)))
        if settings.slope is None:
            self._pruning = Pruning(beam=self.loss.reach)

    def _candidates(self, utterance: Utterance, segments: Segments) -> Competitors:
        settings, reference, phones = self._settings, segments.phones, self._phones
        parts, whole_words = [], None
        if self._words and utterance.words is not None:
            whole_words = self._words(reference, utterance.words)
        if utterance.lattice is not None:
            found = lattice_edits(utterance.lattice, self._transitions.ids, segments, settings.acwt, _LONGEST_SUBSTRING)
            if not settings.substrings:
                found = found.select(np.flatnonzero((found.lengths == 1) & (found.end - found.first == 1)))
            parts.append(distinct_errors(found, reference, self._classes))
        if whole_words is None or not len(whole_words.first):
            edits = [substitutions(reference, phones, self._substitutes)]
            if settings.substrings:
                allowed = self._shortlist.insertable(phones.bases[reference], (2 * settings.num_best + 2) // 3)
                edits += [insertions(reference, phones, allowed), deletions(reference)]
            found = join(edits)
            if settings.lattice_first and parts and self._shortlist.counts is not None:
                found = found.select(
                    np.flatnonzero(~np.isin(found.tokens(len(reference)), parts[0].tokens(len(reference))))
                )
            parts.append(found)
        parts = [part._replace(priors=bigram_priors(part, reference, phones.bases, self._bigram)) for part in parts]
        return distinct_errors(join(parts if whole_words is None else [whole_words, *parts]), reference, self._classes)

    def _search(self, utterance: Utterance, segments: Segments, gmms: DiagGmms) -> tuple[Competitors, Array]:
        """Each token's best competitors and their scores, by token."""
        found = self._candidates(utterance, segments)
        scores = (
            log_ratios(self.hmms, self.reference(utterance, segments, gmms.score(utterance.feats)), found)
            + found.priors
        )
        best = best_of_each_token(found.tokens(len(segments.phones)), scores, self._settings.num_best)
        return found.select(best), scores[best]

    def reference(self, utterance: Utterance, segments: Segments, scores: FrameScores) -> Reference:
        frames = np.arange(scores.num_frames, dtype=np.int32)
        pdfs = self._transitions.ids.pdf[utterance.alignment]
        aligned = score_pairs(scores, frames, pdfs)
        return reference_pass(
            self.hmms, scores, segments.phones, segments.bounds, aligned, self._settings.scale, self._pruning
        )


def _witten_bell(pairs: Array) -> Array:
    """Log probabilities of a bigram from its counts."""
    unigram = (pairs.sum(axis=0) + 0.5) / (pairs.sum() + 0.5 * len(pairs))
    kinds = (pairs > 0).sum(axis=1, keepdims=True) + 1
    return np.log((pairs + kinds * unigram) / (pairs.sum(axis=1, keepdims=True) + kinds))
