"""Estimating fMLLR transforms without transcripts, in the steps of Kaldi's decode_fmllr.sh.

A narrow search of the unadapted features gives first transforms. A full search with those gives state-level
lattices, from which the transforms are estimated again. The lattices are then rescored and determinised.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.acoustic.scorer import FrameScores, Scorer
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.loading import CachedEntry
from kaldi_dt.corpus.passes import Skip, map_features, map_scored
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.jobs.cache import Cached, DataCache
from kaldi_dt.jobs.checkpoints import Checkpoint
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.lattice.determinization import determinize
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.posteriors import frame_posteriors
from kaldi_dt.lattice.rescoring import rescore
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.adapter import DECODING_SILENCE_WEIGHT, Adapter, FmllrModels, load_fmllr_models
from kaldi_dt.recognition.decoding import NO_PATH, RecognisedUtterance, pack_lattice
from kaldi_dt.recognition.feature_views import AdaptedFeatures, KeptFeatures
from kaldi_dt.recognition.fmllr import FmllrEstimator, SpeakerTransforms
from kaldi_dt.search.decoder import Beams, Decoded, Decoder
from kaldi_dt.search.layout import Graph
from kaldi_dt.system.adaptation_files import AdaptationModels
from kaldi_dt.training.statistics import Posteriors

_POSTERIOR_BEAM = 4.0  # The second estimate takes the word sequences that are this close to the best, as in Kaldi.


@dataclass(frozen=True)
class FmllrDecoding:
    """The settings of the searches and of the estimates. The defaults are those of decode_fmllr.sh."""

    beams: Beams
    first_beam: float = 10.0
    first_max_active: int = 2000
    silence_weight: float = DECODING_SILENCE_WEIGHT
    update_type: str = "full"

    @property
    def first_beams(self) -> Beams:
        """The beams of the search of unadapted features."""
        return Beams(self.beams.acwt, self.first_beam, max_active=self.first_max_active)


def announced_models(files: AdaptationModels, model_dir: Path, data: PathLike) -> FmllrModels:
    """`load_fmllr_models` for a stage that adapts without being asked to, and so must say it."""
    models = load_fmllr_models(files)
    log.info(
        "The model in %s is speaker-adapted (%s). Estimating fMLLR transforms for %s, with %s and %s.",
        *(model_dir, files.evidence, data, files.alignment, files.adaptation),
    )
    return models


class StateLattices(NamedTuple):
    """What the search of adapted features leaves for the later steps."""

    lattices: dict[str, CachedEntry]  # Not determinised.
    partial: set[str]  # The utterances that did not reach the end of the graph.
    counts: UtteranceCounts  # It has those without a lattice.


class AdaptingDecoder:
    """The steps on one data dir, whose unadapted features `source` reads.

    Features, lattices and posteriors wait in `cache`. If `resumable`, a stopped run goes on from its finished jobs.
    """

    def __init__(
        self,
        source: FeatureSource,
        models: FmllrModels,
        silence: Sequence[int],
        settings: FmllrDecoding,
        workers: Workers,
        cache: DataCache,
        resumable: bool = True,
    ) -> None:
        self.source = KeptFeatures(source, cache)
        self._models = models
        self._settings = settings
        self._workers = workers
        self._cache = cache
        self._resumable = resumable
        self._adapter = Adapter(models.adaptation, silence, settings.silence_weight, settings.update_type)
        self._estimator = FmllrEstimator(source.data.utt2spk, self._adapter)

    def estimate(self, graph: Graph) -> tuple[SpeakerTransforms, StateLattices]:
        """All the steps before rescoring."""
        settings = self._settings
        first_beams = settings.first_beams
        scorer = self._models.alignment.gmms
        unadapted = self._search(graph, scorer, self.source, first_beams, "Decoding unadapted", "first-pass")
        first = self.first_transforms(unadapted.lattices, first_beams.lattice_beam)
        for entry in unadapted.lattices.values():
            entry.cached.release()
        lattices = self.state_lattices(graph, first)
        return self.second_transforms(lattices.lattices, first), lattices

    def estimate_from(self, lattices: dict[str, CachedEntry]) -> SpeakerTransforms:
        """Both estimates from word lattices that are there already, rescored in place of each search."""
        first = self.first_transforms(lattices)
        posteriors = self._posteriors(lattices, rescoring=AdaptedFeatures(self.source, first))
        return self._estimator.from_features(self.source, posteriors, self._workers, first)

    def first_transforms(self, lattices: dict[str, CachedEntry], beam: float | None = None) -> SpeakerTransforms:
        """Estimate from the lattices of unadapted features. State-level ones are determinised within `beam`."""
        estimator = replace(self._estimator, adapter=replace(self._adapter, posterior_gmms=self._models.alignment.gmms))
        return estimator.from_features(self.source, self._posteriors(lattices, beam), self._workers)

    def state_lattices(self, graph: Graph, first: SpeakerTransforms) -> StateLattices:
        """Search the features after the first transforms."""
        source = AdaptedFeatures(self.source, first)
        checkpoint = ("main-pass", zlib.crc32(b"".join(matrix.tobytes() for matrix in first.matrices.values())))
        return self._search(graph, self._models.adaptation.gmms, source, self._settings.beams, "Decoding", checkpoint)

    def second_transforms(self, lattices: dict[str, CachedEntry], first: SpeakerTransforms) -> SpeakerTransforms:
        """Estimate again from state-level lattices. The result includes `first`."""
        posteriors = self._posteriors(lattices, _POSTERIOR_BEAM)
        return self._estimator.from_features(self.source, posteriors, self._workers, first)

    def rescored(
        self, found: StateLattices, transforms: SpeakerTransforms, scorer: Scorer, counts: UtteranceCounts
    ) -> Iterator[tuple[str, RecognisedUtterance]]:
        """The word lattices under `scorer` and the final transforms. `counts` gets every utterance."""
        transitions = self._models.adaptation.transitions
        beams = self._settings.beams
        lattices = found.lattices
        partial = found.partial

        def finish(key: str, scores: FrameScores) -> RecognisedUtterance:
            lattice = rescore(lattice_of(lattices[key], scores.num_frames), transitions, scores)
            lattice = determinize(lattice, beams.lattice_beam, beams.acwt)
            return pack_lattice(key, lattice, beams.acwt)._replace(reached_final=key not in partial)

        keys = [key for key in self.source.keys if key in lattices]
        counts.skipped |= {key: "no lattice" for key in self.source.keys if key not in lattices}
        counts.skipped |= found.counts.skipped
        source = AdaptedFeatures(self.source, transforms)
        return map_scored(finish, scorer, source, keys, self._workers, counts, "Rescoring")

    def _search(
        self, graph: Graph, scorer: Scorer, source: FeatureSource, beams: Beams, title: str, checkpoint: Checkpoint
    ) -> StateLattices:
        decoder = Decoder(beams)

        def search(key: str, scores: FrameScores) -> tuple[Decoded, int]:
            decoded = decoder.decode(graph, scores)
            if not decoded.lattice.num_states:
                raise Skip(NO_PATH)
            return decoded, scores.num_frames

        found = StateLattices({}, set(), UtteranceCounts())
        kept = checkpoint if self._resumable else None
        searched = map_scored(search, scorer, source, source.keys, self._workers, found.counts, title, checkpoint=kept)
        with self._cache.packing() as put:
            for key, (decoded, frames) in searched:
                found.lattices[key] = CachedEntry(frames, put(decoded.lattice))
                if not decoded.reached_final:
                    found.partial.add(key)
        found.counts.check(source.data.path, "Widen --beam, or check that the data fits the model")
        return found

    def _posteriors(
        self, lattices: dict[str, CachedEntry], beam: float | None = None, rescoring: FeatureSource | None = None
    ) -> dict[str, Cached[Posteriors]]:
        """Each lattice's posteriors, after determinising it within `beam` or rescoring it on `rescoring`, if given."""
        # The function below may travel to a job, so it must not refer to `self`.
        acwt = self._settings.beams.acwt
        adapter = self._adapter
        model = self._models.adaptation

        def posteriors_of(key: str, feats: Array) -> Posteriors:
            lattice = lattice_of(lattices[key], len(feats))
            if rescoring:
                lattice = rescore(lattice, model.transitions, model.gmms.score(feats))
            if beam:
                lattice = determinize(lattice, beam, acwt)
            return adapter.posteriors(*frame_posteriors(lattice, acwt))

        source = rescoring or self.source
        counts = UtteranceCounts()
        counts.skipped = {key: "no lattice" for key in source.keys if key not in lattices}
        keys = [key for key in source.keys if key in lattices]
        found = map_features(posteriors_of, source, keys, self._workers, counts, "Computing posteriors")
        posteriors = self._cached(found)
        counts.check(source.data.path, "Give the lattices of this data")
        return posteriors

    def _cached(self, posteriors: Iterable[tuple[str, Posteriors]]) -> dict[str, Cached[Posteriors]]:
        with self._cache.packing() as put:
            return {key: put(each) for key, each in posteriors}


def lattice_of(entry: CachedEntry, num_frames: int) -> Lattice:
    """A cached lattice, which must be as long as its features; else the utterance is skipped."""
    if entry.frames != num_frames:
        raise Skip("a lattice of the wrong length" if entry.frames else "an empty lattice")
    return entry.cached.get()
