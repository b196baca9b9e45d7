"""Finding each token's competitors, once, with the starting model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import Segments, TransitionModel
from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.numeric.seeds import seed_of
from kaldi_dt.pmce.best_paths import BestPaths, LogHmms, PathBeams, best_paths
from kaldi_dt.pmce.candidates import Candidates, CandidateSources
from kaldi_dt.pmce.competitors import Competitors, best_of_each_token
from kaldi_dt.pmce.confusions import Confusions
from kaldi_dt.pmce.edit_sizes import edit_distances
from kaldi_dt.pmce.tokens import Loss, Tokens, fit_loss, measures
from kaldi_dt.training.criterion import Corpus, Metrics, Prepared, Utterance

_SAMPLE_TOKENS = 2000  # Enough for the loss's two parameters and for the commonest confusions.
_CONFUSION_TEMPERATURE = 4  # Flattens the posteriors in the confusion matrix, so that runners-up count too.
_WIDE_BEAMS = PathBeams(reference=40.0, token=8.0)  # At the scale --acwt, at which the decoder's beam is 13.
_TOKEN_BEAM = 5.0  # Further behind its token's best, a competitor has under 1% of the token's weight.


class Found(NamedTuple):
    """An utterance's competitors, by token and best first."""

    segments: Segments
    competitors: Competitors  # Their priors include their margins.
    tokens: Tokens
    paths: BestPaths

    @property
    def scores(self) -> Array:
        """[competitor]: how far it is ahead of the reference."""
        return np.add(self.paths.ratios, self.tokens.priors, dtype=np.float64)


@dataclass(frozen=True)
class CompetitorSettings:
    """Which competitors are kept, and the shape of the loss."""

    scale: float  # Of log-likelihoods in the loss.
    slope: float | None  # None derives it from the data.
    margin: float | None  # None chooses the margin that gives `mean_loss`.
    mean_loss: float
    head_start: float
    edit_margin: float  # For each phone by which a competitor differs.
    only_wrong: bool  # Whether only the phones that the starting model gets wrong are tokens.
    only_weighty: bool  # Whether competitors that would start with hardly any weight are dropped.


class CompetitorSearch:
    """Chooses each reference phone's competitors, and fits the loss to the starting model."""

    def __init__(
        self, transitions: TransitionModel, hmms: LogHmms, sources: CandidateSources, settings: CompetitorSettings
    ) -> None:
        self._transitions = transitions
        self.hmms = hmms
        self._sources = sources
        self._phones = sources.phones
        self.settings = settings
        self.loss = Loss(1.0, 0.0)
        self._wide_beams = PathBeams(*(beam * settings.scale / sources.acwt for beam in _WIDE_BEAMS))

    def run(self, corpus: Corpus[Prepared], scorer: Scorer, prepare: Callable[[Utterance, Found], Prepared]) -> Metrics:
        """Set `loss`, and leave in each utterance what `prepare` makes of its competitors, with their `tokens`."""
        settings = self.settings
        pairs = sum(corpus.map(self._count_phone_pairs, "Counting phones"), np.zeros(()))
        every = max(int(pairs.sum()) // _SAMPLE_TOKENS, 1)
        sample, confusions = self._study_sample(corpus, scorer, Candidates(self._sources, pairs), every)
        loss = fit_loss(sample, settings.slope, settings.margin, settings.mean_loss)
        self.loss = loss._replace(head_start=settings.head_start)
        candidates = Candidates(self._sources, pairs, confusions)
        beams = PathBeams(loss.reach, _TOKEN_BEAM) if settings.only_weighty else self._wide_beams

        def search(utterance: Utterance[Any]) -> Utterance[Prepared]:
            found = self._search(utterance, scorer, candidates, beams, settings.only_wrong)
            return utterance._replace(lattice=None, words=None).with_prepared(prepare(utterance, found))

        def count(batch: list[Utterance[Any]]) -> int:
            return sum(len(utterance.prepared.tokens.owners) for utterance in batch)

        corpus.rewrite(search, "Finding competitors")
        total = sum(corpus.map(count, "Counting competitors"))
        if not total:
            raise InputError("no phone has a competitor", "Check the phone map, and that the alignments fit the tree")
        return {"slope": self.loss.slope, "margin": self.loss.margin, "competitors": total}

    def _count_phone_pairs(self, batch: list[Utterance]) -> Array:
        """[base before, base]: the counts of the alignments' phone pairs. Base 0 stands for both ends."""
        size = len(self._phones.base_names)
        strings = ([0, *self._transitions.segments(utterance.alignment).phones.tolist()] for utterance in batch)
        bases = self._phones.bases[[*(phone for string in strings for phone in string), 0]]
        return np.bincount(bases[:-1] * size + bases[1:], minlength=size * size).reshape(size, size)

    def _study_sample(
        self, corpus: Corpus[Any], scorer: Scorer, candidates: Candidates, every: int
    ) -> tuple[Array, Confusions]:
        """The measures of the tokens of about one utterance in `every`, and their confusions."""

        def study(batch: list[Utterance]) -> tuple[list[Array], Confusions]:
            sample = []
            confusions = Confusions.none(self._phones)
            for utterance in batch:
                if seed_of(utterance.key) % every == 0:
                    found = self._search(utterance, scorer, candidates, self._wide_beams, only_wrong=False)
                    sample.append(measures(found.tokens.owners, found.scores)[0])
                    shares = measures(found.tokens.owners, found.scores / _CONFUSION_TEMPERATURE)[1]
                    confusions.add(found.competitors, shares, found.segments.phones, self._phones)
            return sample, confusions

        samples, confusions = zip(*corpus.map(study, "Trying every competitor on a sample"), strict=True)
        if every > 1 and not any(samples):
            return self._study_sample(corpus, scorer, candidates, every // 2)
        total = Confusions(*(np.sum(parts, axis=0) for parts in zip(*confusions, strict=True)))
        return np.concatenate([part for batch in samples for part in batch]), total

    def _search(
        self, utterance: Utterance, scorer: Scorer, candidates: Candidates, beams: PathBeams, only_wrong: bool
    ) -> Found:
        """Each token's best competitors."""
        settings = self.settings
        segments = self._transitions.segments(utterance.alignment)
        reference = segments.phones
        edits = candidates(utterance, segments)
        margins = np.float32(settings.edit_margin) * edit_distances(edits, reference, self._sources.classes)
        edits = edits._replace(priors=edits.priors + margins)
        scores = scorer.score(utterance.feats)
        paths = best_paths(self.hmms, scores, settings.scale, utterance.alignment, segments, edits, beams)
        owners, ahead = edits.tokens(len(reference)), paths.ratios + edits.priors
        best = best_of_each_token(owners, ahead, self._sources.num_best, beams.token)
        if only_wrong:
            best = best[np.isin(owners[best], owners[ahead > margins])]
        edits = edits.select(best)
        bases = edits.first_bases(reference, self._phones.bases)
        tokens = Tokens(len(reference), owners[best], edits.priors, margins[best], *bases)
        return Found(segments, edits, tokens, paths.select(best))
