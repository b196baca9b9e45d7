"""Speaker adaptation: a pass over the data that estimates each speaker's fMLLR transform."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.features.transforms import apply_transform
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import write_speaker_transforms
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.jobs.cache import Cached
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.messages import some_of
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.adapter import Adapter
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.training.fmllr import (
    MIN_COUNT,
    FmllrEstimate,
    FmllrStatistics,
    compose_transforms,
    identity_transform,
)
from kaldi_dt.training.statistics import Posteriors

_UTTERANCES_PER_BATCH = 32
_SPEAKERS_AT_ONCE = 256  # A speaker's statistics take about 0.3 MB.


@dataclass(frozen=True)
class SpeakerTransforms:
    """An fMLLR transform for every speaker of a data dir."""

    utt2spk: dict[str, str]
    matrices: dict[str, Array]  # By speaker: (dim, dim + 1).
    unadapted: list[str]  # The speakers who have the identity because their speech was too little.
    gain: float = 0.0  # What the estimates so far have added to the log-likelihood of a frame.

    def apply(self, key: str, feats: Array) -> Array:
        """The features of the utterance `key`, adapted."""
        return apply_transform(feats, self.matrices[self.utt2spk[key]])

    def then(self, later: "SpeakerTransforms") -> "SpeakerTransforms":
        """These transforms followed by `later`, which were estimated on the features that these make."""
        matrices = {name: compose_transforms(later.matrices[name], first) for name, first in self.matrices.items()}
        still_unadapted = set(later.unadapted)
        unadapted = [speaker for speaker in self.unadapted if speaker in still_unadapted]
        return SpeakerTransforms(self.utt2spk, matrices, unadapted, self.gain + later.gain)

    def write(self, folder: Path, data: DataDir, num_jobs: int, name: str = "trans") -> None:
        """Write `trans.N`, each with the speakers that Kaldi's split of `data` gives to job N."""
        jobs = []
        for keys in data.split(num_jobs, [utterances[0] for utterances in data.spk2utt.values()]):
            jobs.append({self.utt2spk[key]: self.matrices[self.utt2spk[key]] for key in keys})
        write_speaker_transforms(folder, jobs, name)

    def metrics(self) -> Results:
        """The entries for `results.json`."""
        return {"speakers": len(self.matrices), "unadapted_speakers": self.unadapted, "fmllr_gain": self.gain}

    def summary(self) -> list[str]:
        """Lines that say what was gained, and name the speakers who were not adapted."""
        adapted = len(self.matrices) - len(self.unadapted)
        lines = [f"Adapted to {adapted} of {len(self.matrices)} speakers, gaining {self.gain:.2f} a frame."]
        if self.unadapted:
            lines.append(
                f"Speakers with too little speech (it takes over {MIN_COUNT:.0f} frames that are not silence) "
                f"have the identity transform: {some_of(self.unadapted)}."
            )
        return lines


@dataclass
class _Progress:
    """What some utterances have given so far, by speaker."""

    seen: Counter[str] = field(default_factory=Counter)  # The number of utterances.
    unfinished: dict[str, FmllrStatistics] = field(default_factory=dict)
    estimates: dict[str, FmllrEstimate] = field(default_factory=dict)


@dataclass(frozen=True)
class FmllrEstimator:
    """Estimates transforms for the speakers of `utt2spk`. One without utterances gets the identity.

    The result does not depend on the number of threads or jobs.
    """

    utt2spk: dict[str, str]
    adapter: Adapter

    def from_features(
        self,
        source: FeatureSource,
        posteriors: Mapping[str, Cached[Posteriors]],
        workers: Workers,
        earlier: SpeakerTransforms | None = None,
    ) -> SpeakerTransforms:
        """Estimate from the utterances in `posteriors`, whose features `source` reads.

        With `earlier`, those transforms are applied to the features first, and are part of the result.
        """
        keys = sorted(posteriors, key=self.utt2spk.__getitem__)
        sizes = Counter(self.utt2spk[key] for key in keys)

        def read(batch: dict[str, Cached[Posteriors]]) -> Iterator[tuple[str, Array, Posteriors | None]]:
            for key, feats in source.read(batch):
                if isinstance(feats, str):
                    yield key, np.empty(0), None
                else:
                    yield key, earlier.apply(key, feats) if earlier else feats, batch[key].get()

        batches = [
            {key: posteriors[key] for key in keys[start : start + _UTTERANCES_PER_BATCH]}
            for start in range(0, len(keys), _UTTERANCES_PER_BATCH)
        ]
        results = workers.distribute(lambda batch: self._over_batch(read(batch), sizes), batches, "Estimating fMLLR")
        transforms = self._transforms(self._finish(results, sizes))
        return earlier.then(transforms) if earlier else transforms

    def from_corpus(self, corpus: Corpus[Any], keys: Sequence[str]) -> SpeakerTransforms:
        """Estimate from the features and alignments of `corpus`. `keys` are its utterances, in its order."""
        posteriors_of = self.adapter.of_alignment
        estimates: dict[str, FmllrEstimate] = {}
        for sizes in _rounds([self.utt2spk[key] for key in keys]):

            def over_batch(batch: list[Utterance[Any]], sizes: dict[str, int] = sizes) -> _Progress:
                wanted = [each for each in batch if self.utt2spk[each.key] in sizes]
                return self._over_batch(
                    ((each.key, each.feats, posteriors_of(each.alignment)) for each in wanted), sizes
                )

            estimates |= self._finish(corpus.map(over_batch, "Estimating fMLLR"), sizes)
        return self._transforms(estimates)

    def _over_batch(
        self, utterances: Iterable[tuple[str, Array, Posteriors | None]], sizes: dict[str, int]
    ) -> _Progress:
        """`sizes` is each speaker's number of utterances in the whole pass."""
        progress = _Progress()
        for key, feats, posteriors in utterances:
            speaker = self.utt2spk[key]
            if speaker not in progress.unfinished:
                progress.unfinished[speaker] = self.adapter.statistics()
            if posteriors is not None:
                self.adapter.accumulate(progress.unfinished[speaker], feats, posteriors)
            self._count(progress, speaker, 1, sizes)
        return progress

    def _finish(self, batches: Iterable[_Progress], sizes: dict[str, int]) -> dict[str, FmllrEstimate]:
        """Add up the speakers who span several batches."""
        total = _Progress()
        for batch in batches:
            total.estimates |= batch.estimates
            for speaker, stats in batch.unfinished.items():
                if speaker in total.unfinished:
                    stats.add(total.unfinished[speaker])
                total.unfinished[speaker] = stats
                self._count(total, speaker, batch.seen[speaker], sizes)
        return total.estimates

    def _count(self, progress: _Progress, speaker: str, utterances: int, sizes: dict[str, int]) -> None:
        """Count some utterances of a speaker. After the last, the small estimate replaces the large statistics."""
        progress.seen[speaker] += utterances
        if progress.seen[speaker] == sizes[speaker]:
            progress.estimates[speaker] = self.adapter.estimate(progress.unfinished.pop(speaker))

    def _transforms(self, estimates: dict[str, FmllrEstimate]) -> SpeakerTransforms:
        no_speech = FmllrEstimate(identity_transform(self.adapter.model.gmms.dim), 0.0, 0.0, adapted=False)
        everyone = {speaker: estimates.get(speaker, no_speech) for speaker in self.utt2spk.values()}
        count = sum(estimate.frames for estimate in everyone.values())
        gain = sum(estimate.gain for estimate in everyone.values())
        matrices = {speaker: estimate.transform for speaker, estimate in everyone.items()}
        unadapted = [speaker for speaker, estimate in everyone.items() if not estimate.adapted]
        return SpeakerTransforms(self.utt2spk, matrices, unadapted, gain / count if count else 0.0)


def _rounds(speakers: list[str]) -> list[dict[str, int]]:
    """For each pass over the data, the speakers that it adapts and their numbers of utterances.

    `speakers` has the speaker of each utterance. If each one's utterances follow each other, one pass serves all.
    Otherwise statistics stay open until the pass ends, so a pass takes only as many speakers as memory allows.
    """
    sizes = list(Counter(speakers).items())
    if sum(1 for _ in groupby(speakers)) == len(sizes):
        return [dict(sizes)]
    return [dict(sizes[start : start + _SPEAKERS_AT_ONCE]) for start in range(0, len(sizes), _SPEAKERS_AT_ONCE)]
