"""Finding each token's competitors, once, with the starting model."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.acoustic.phones import IGNORED, PhoneSet
from kaldi_dt.acoustic.scorer import FrameScores, Scorer, score_pairs
from kaldi_dt.acoustic.transitions import Segments, TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.pmce.competitors import Competitors, best_of_each_token, bigram_priors, distinct_errors, join
from kaldi_dt.pmce.confusions import NUM_EDIT_KINDS, Shortlist, count_confusions
from kaldi_dt.pmce.edit_sizes import edit_distances, trimmed
from kaldi_dt.pmce.lattice_edits import lattice_edits
from kaldi_dt.pmce.likelihoods import ReferenceTrellis, WindowPruning, log_ratios, reference_pass
from kaldi_dt.pmce.phone_edits import deletions, insertions, substitutions
from kaldi_dt.pmce.tokens import Loss, fit_loss, measures
from kaldi_dt.pmce.word_edits import WordEdits
from kaldi_dt.search.chains import PhoneHmms
from kaldi_dt.search.ngram import dense_bigram
from kaldi_dt.seeds import seed_of
from kaldi_dt.training.criterion import Corpus, Metrics, Utterance

_SAMPLE_TOKENS = 4000  # Enough for the loss's two parameters and for the commonest confusions.
_SAMPLE_BEAM = 40.0  # In units of the decoder's beam, whose default is 13.
_LONGEST_SUBSTRING = 10  # Phones on either side of an edit that comes from a lattice.
_SPARE_SUBSTITUTES = 4  # Substitutes that are scored for each phone beyond those that will be kept.
_INSERTIONS_PER_COMPETITOR = 2 / 3  # Insertions that are scored in each gap, for each competitor that will be kept.
_SLACK = 4.0  # How far beyond the loss's reach a competitor is kept, since the model will move.
_CONFUSION_TEMPERATURE = 4  # Flattens the posteriors in the confusion matrix, so that runners-up count too.


class TokenCompetitors(NamedTuple):
    """What P-MCE prepares for an utterance: its reference phones and their competitors, sorted by token."""

    segments: Segments
    competitors: Competitors  # Their priors include their margins.
    margins: Array  # [competitor]: what it is given for the size of its edit.


@dataclass(frozen=True)
class CompetitorSettings:
    """Which competitors are looked for, and the shape of the loss."""

    acwt: float  # For the lattices' best paths.
    scale: float  # Of log-likelihoods in the loss.
    num_best: int  # Competitors that are kept for each token.
    substrings: bool  # Whether edits other than the substitution of one phone compete.
    lattice_first: bool  # Use the confusion matrix only for phones that the lattice has nothing against.
    slope: float | None  # None derives it from the data.
    margin: float | None  # None chooses the margin that gives `mean_loss`.
    mean_loss: float
    prior_scale: float  # Of the phone bigram. The words' unigram has its own.
    edit_margin: float  # For each phone by which a competitor differs.
    only_wrong: bool  # Whether only the phones that the starting model gets wrong are tokens.


class CompetitorSearch:
    """Chooses each reference phone's competitors, and fits the loss to the starting model."""

    def __init__(
        self,
        transitions: TransitionModel,
        hmms: PhoneHmms,
        phones: PhoneSet,
        classes: Array,
        words: WordEdits | None,
        settings: CompetitorSettings,
    ) -> None:
        """`classes` [phone] says which phones are scored as one.

        With `words`, whole words are the competitors that the lattice does not supply.
        """
        self._transitions = transitions
        self.hmms = hmms
        self.phones = phones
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
        self._substitutes = self._shortlist.competes
        self.loss = Loss(1.0, 0.0)
        self._pruning = WindowPruning(beam=_SAMPLE_BEAM * settings.scale / settings.acwt)
        self._beam = np.inf  # Competitors that are further behind the reference are dropped.

    def run(self, corpus: Corpus[TokenCompetitors], scorer: Scorer) -> Metrics:
        """Leave each utterance's segments and competitors in its `prepared`, and set `loss`."""
        pairs = sum(corpus.map(self._count_phone_pairs, "Counting phones"), np.zeros(()))
        self._bigram = self._settings.prior_scale * dense_bigram(pairs)
        self._use(Shortlist(self._competing_bases(in_use=pairs.sum(axis=0) > 0)))
        self._study_sample(corpus, scorer, every=max(int(pairs.sum()) // _SAMPLE_TOKENS, 1))

        def search(utterance: Utterance[Any]) -> Utterance[TokenCompetitors]:
            found, scores = self._search(utterance, scorer)
            if self._settings.only_wrong:
                found = _of_wrong_tokens(found, scores)
            return utterance._replace(lattice=None, words=None).with_prepared(found)

        def count(batch: list[Utterance[TokenCompetitors]]) -> int:
            return sum(len(utterance.prepared.competitors.first) for utterance in batch)

        corpus.rewrite(search, "Finding competitors")
        total = sum(corpus.map(count, "Counting competitors"))
        if not total:
            raise InputError("no phone has a competitor", "Check the phone map, and that the alignments fit the tree")
        return {"slope": self.loss.slope, "margin": self.loss.margin, "competitors": total}

    def _use(self, shortlist: Shortlist) -> None:
        strict = self._settings.lattice_first
        limit = self._settings.num_best if strict else self._settings.num_best + _SPARE_SUBSTITUTES
        self._shortlist = shortlist
        self._substitutes = shortlist.substitutes(limit, strict)

    def _count_phone_pairs(self, batch: list[Utterance]) -> Array:
        """[base before, base]: the counts of the alignments' phone pairs. Base 0 stands for both ends."""
        counts = np.zeros((len(self.phones.base_names),) * 2)
        for utterance in batch:
            bases = np.pad(self.phones.bases[self._transitions.segments(utterance.alignment).phones], 1)
            np.add.at(counts, (bases[:-1], bases[1:]), 1)
        return counts

    def _competing_bases(self, in_use: Array) -> Array:
        """[base, other]: whether the other is in use, and would be an error in the base's place."""
        classes = self._classes[self.phones.variants[:, 0]]
        return (classes[:, None] != classes) & in_use & (np.arange(len(in_use)) > 0)

    def _study_sample(self, corpus: Corpus[Any], scorer: Scorer, every: int) -> None:
        """Try all edits on about one utterance in `every`, for the confusion matrix and the shape of the loss."""
        settings = self._settings
        size = len(self.phones.base_names)

        def study(batch: list[Utterance]) -> tuple[list[Array], Array, Array]:
            sample = []
            counts = np.zeros((NUM_EDIT_KINDS, size, size))
            tokens = np.zeros(size)
            for utterance in batch:
                if seed_of(utterance.key) % every != 0:
                    continue
                (segments, competitors, _), scores = self._search(utterance, scorer)
                owners = competitors.tokens(len(segments.phones))
                sample.append(measures(owners, scores)[0])
                shares = measures(owners, scores / _CONFUSION_TEMPERATURE)[1]
                counts += count_confusions(competitors, shares, segments.phones, self.phones)
                tokens += np.bincount(self.phones.bases[segments.phones], minlength=size)
            return sample, counts, tokens

        samples, counts, tokens = zip(*corpus.map(study, "Trying every competitor on a sample"), strict=True)
        if every > 1 and not any(samples):
            return self._study_sample(corpus, scorer, every // 2)
        sample = np.concatenate([part for batch in samples for part in batch])
        self.loss = fit_loss(sample, settings.slope, settings.margin, settings.mean_loss)
        self._use(replace(self._shortlist, counts=np.sum(counts, axis=0), tokens=np.sum(tokens, axis=0)))
        if settings.slope is None or self._words:
            self._pruning = WindowPruning(beam=self.loss.reach)
            self._beam = self.loss.reach + _SLACK

    def _candidates(self, utterance: Utterance, segments: Segments) -> Competitors:
        """The distinct edits that are worth scoring, with their priors: the lattice's, and of words or phones."""
        reference = segments.phones
        from_lattice = self._lattice_edits(utterance, segments)
        spans = self._words.spans(reference, utterance.words) if self._words and utterance.words is not None else []
        if self._words and spans:
            beam = min(self._beam, self._pruning.beam + _SLACK)
            others = trimmed(self._words.edits(reference, spans, beam), reference)
            return self._words.with_priors(self._united(from_lattice, others, reference), reference, spans)
        edits = self._united(from_lattice, self._phone_edits(reference), reference)
        return edits._replace(priors=bigram_priors(edits, reference, self.phones.bases, self._bigram))

    def _united(self, from_lattice: Competitors | None, others: Competitors, reference: Array) -> Competitors:
        """The distinct errors of both. With `lattice_first`, tokens that the lattice covers get no others."""
        if from_lattice is None:
            return distinct_errors(others, reference, self._classes)
        sample_is_done = self._shortlist.counts is not None
        if self._settings.lattice_first and sample_is_done:
            covered = np.isin(others.tokens(len(reference)), from_lattice.tokens(len(reference)))
            others = others.select(np.flatnonzero(~covered))
        return distinct_errors(join([from_lattice, others]), reference, self._classes)

    def _lattice_edits(self, utterance: Utterance, segments: Segments) -> Competitors | None:
        if utterance.lattice is None:
            return None
        ids = self._transitions.ids
        edits = lattice_edits(utterance.lattice, ids, segments, self._settings.acwt, _LONGEST_SUBSTRING)
        if not self._settings.substrings:
            is_substitution = (edits.lengths == 1) & (edits.end - edits.first == 1)
            edits = edits.select(np.flatnonzero(is_substitution))
        if self._words:
            edits = trimmed(edits, segments.phones)
        return distinct_errors(edits, segments.phones, self._classes)

    def _phone_edits(self, reference: Array) -> Competitors:
        """The shortlist's edits of one phone."""
        settings = self._settings
        parts = [substitutions(reference, self.phones, self._substitutes)]
        if settings.substrings:
            limit = math.ceil(_INSERTIONS_PER_COMPETITOR * settings.num_best)
            allowed = self._shortlist.insertable(self.phones.bases[reference], limit)
            parts += [insertions(reference, self.phones, allowed), deletions(reference)]
        return join(parts)

    def _search(self, utterance: Utterance, scorer: Scorer) -> tuple[TokenCompetitors, Array]:
        """Each token's best competitors and their scores, by token."""
        segments = self._transitions.segments(utterance.alignment)
        competitors = self._candidates(utterance, segments)
        margins = np.float32(self._settings.edit_margin) * edit_distances(competitors, segments.phones, self._classes)
        competitors = competitors._replace(priors=competitors.priors + margins)
        reference = self.reference(utterance, segments, scorer.score(utterance.feats))
        scores = log_ratios(self.hmms, reference, competitors) + competitors.priors
        best = best_of_each_token(competitors.tokens(len(segments.phones)), scores, self._settings.num_best)
        best = best[scores[best] > -self._beam]
        return TokenCompetitors(segments, competitors.select(best), margins[best]), scores[best]

    def reference(self, utterance: Utterance, segments: Segments, scores: FrameScores) -> ReferenceTrellis:
        """Run forward-backward over an utterance's reference phones, with the model that gave `scores`."""
        frames = np.arange(scores.num_frames, dtype=np.int32)
        pdfs = self._transitions.ids.pdf[utterance.alignment]
        aligned = score_pairs(scores, frames, pdfs)
        return reference_pass(
            self.hmms, scores, segments.phones, segments.bounds, aligned, self._settings.scale, self._pruning
        )


def _of_wrong_tokens(found: TokenCompetitors, scores: Array) -> TokenCompetitors:
    """The competitors of those tokens at which one of them beats the reference."""
    tokens = found.competitors.tokens(len(found.segments.phones))
    rows = np.flatnonzero(np.isin(tokens, tokens[scores > found.margins]))
    return TokenCompetitors(found.segments, found.competitors.select(rows), found.margins[rows])
