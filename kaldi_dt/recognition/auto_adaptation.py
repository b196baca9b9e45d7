"""The fMLLR transforms of an adapted system for a stage that was given none: found on disk, or else estimated."""

from collections.abc import Callable
from pathlib import Path

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.passes import Skip, map_scored
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import alignment_files, read_checked_tree, read_speaker_transforms
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.io.kaldi.archives import read_alignments
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.jobs.cache import DataCache
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.messages import log
from kaldi_dt.recognition.adapted_decoding import announced_models
from kaldi_dt.recognition.adapter import Adapter, FmllrModels
from kaldi_dt.recognition.feature_views import AdaptedFeatures
from kaldi_dt.recognition.fmllr import FmllrEstimator, SpeakerTransforms
from kaldi_dt.recognition.transcripts import BEAM, AlignSettings, Transcripts
from kaldi_dt.system.system import System
from kaldi_dt.training.statistics import Posteriors

# From unadapted features and a system's models to the transforms.
Estimate = Callable[[FeatureSource, FmllrModels], SpeakerTransforms]


def features_for(
    system: System, data: PathLike, given: str, estimate: Estimate, made_from_data: Path | None = None
) -> FeatureSource:
    """The features of `data` for `system`, with the transforms in `given` if that is not empty.

    Otherwise a system that needs transforms gets the first of these: those of `made_from_data`, a directory of
    alignments or lattices of this data; those in the system's own directory, if they are of this data; new ones.
    """
    if given or not system.adaptation:
        return system.features(data, given)
    stored = _stored_transforms(system, DataDir(data), made_from_data)
    if stored:
        log.info("The model in %s is speaker-adapted. Using the fMLLR transforms in %s.", system.dir, stored)
        return system.features(data, stored)
    return estimated_features(system, data, estimate)


def estimated_features(system: System, data: PathLike, estimate: Estimate) -> FeatureSource:
    """The features of `data` for an adapted system, with new transforms."""
    assert system.adaptation
    source = system.unadapted_features(data)
    transforms = estimate(source, announced_models(system.adaptation, system.dir, data))
    log_transforms(transforms)
    return AdaptedFeatures(source, transforms)


def log_transforms(transforms: SpeakerTransforms) -> None:
    """Say what adaptation gained, and name the speakers who were not adapted."""
    for line in transforms.summary():
        log.info("%s", line)


def _stored_transforms(system: System, data: DataDir, made_from_data: Path | None) -> Path | None:
    def has_transforms(folder: Path) -> bool:
        return (folder / "trans.1").exists() and system.takes_transforms_of(folder)

    if made_from_data:
        # A trans.N beside lattices that were made with --transform-dir is left from an earlier run.
        used = _recorded(made_from_data, "options", "transform_dir")
        if used and has_transforms(used) and _has_every_speaker(used, data):
            return used
        if has_transforms(made_from_data):
            return made_from_data
    if has_transforms(system.dir) and _has_every_speaker(system.dir, data) and _was_made_from(system.dir, data):
        return system.dir
    return None


def _recorded(folder: Path, section: str, name: str) -> Path | None:
    """A path in a directory's `results.json`."""
    values = read_results(folder).get(section)
    path = values.get(name) if isinstance(values, dict) else None
    return Path(path) if path and isinstance(path, str) else None


def _has_every_speaker(folder: Path, data: DataDir) -> bool:
    transforms = read_speaker_transforms(folder)
    return all(speaker in transforms or key in transforms for key, speaker in data.utt2spk.items())


def _was_made_from(folder: Path, data: DataDir) -> bool:
    """Names of speakers prove little, so most utterances must be in its alignments, and have the same features."""
    if not (folder / "ali.1.gz").exists():
        return False
    keys = {key for path in alignment_files(folder) for key, _ in read_alignments(path)} & data.feats.keys()
    its_data = _recorded(folder, "inputs", "data")
    if its_data and (its_data / "feats.scp").exists():
        its_feats = DataDir(its_data).feats
        keys = {key for key in keys if its_feats.get(key) == data.feats[key]}
    return 2 * len(keys) > len(data.feats)


def from_transcripts(system: System, lang: LangDir, workers: Workers) -> Estimate:
    """Estimate as align-fmllr does: from an alignment of the unadapted features to the transcripts."""

    def estimate(source: FeatureSource, models: FmllrModels) -> SpeakerTransforms:
        if not (source.data.path / "text").exists():
            cause = "the model is speaker-adapted, and there are no transcripts to estimate its transforms from"
            raise InputError(cause, "Give a text file, or transforms from decode-fmllr", source.data.path)
        transitions = models.alignment.transitions
        lang.check_model(transitions, system.dir)
        transcripts = Transcripts(source.data, lang, AlignSettings())
        words = transcripts.words
        compile_graph = transcripts.graph_compiler(read_checked_tree(system.dir, transitions), transitions)
        align = transcripts.aligner(transitions, BEAM)
        adapter = Adapter(models.adaptation, lang.silence, 0.0, posterior_gmms=models.alignment.gmms)

        def posteriors_of(key: str, scores: FrameScores) -> Posteriors:
            alignment = align(compile_graph(words[key]), scores)
            if not len(alignment):
                raise Skip("no alignment within the beam")
            return adapter.of_alignment(alignment)

        counts = UtteranceCounts()
        keys = [key for key in source.keys if key in words]
        aligned = map_scored(posteriors_of, models.alignment.gmms, source, keys, workers, counts, "Aligning")
        with DataCache(0, workers.checkpoints.scratch).packing() as put:
            posteriors = {key: put(each) for key, each in aligned}
        counts.check(source.data.path, "Check that the transcripts are those of the audio")
        return FmllrEstimator(source.data.utt2spk, adapter).from_features(source, posteriors, workers)

    return estimate
