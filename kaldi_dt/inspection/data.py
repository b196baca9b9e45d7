"""A data dir, read whole as the stages read it."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from kaldi_dt.corpus.audio_findings import AudioFindings, recorded_findings
from kaldi_dt.corpus.audio_pass import map_audio
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.passes import Skip
from kaldi_dt.corpus.transcript_checks import missing_transcripts
from kaldi_dt.errors import InputError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.features.spectral import Extractor
from kaldi_dt.inspection.inspected import Inspected
from kaldi_dt.io.corpora.audio import is_plain_file
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.feature_config import read_extractor
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.kaldi.streams import pipes_allowed
from kaldi_dt.io.kaldi.tables import refuse_pipes
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.messages import some_of
from kaldi_dt.numeric.arrays import Array

_UTTERANCES_PER_BATCH = 64
_MFCC_CONFIG = Path("conf/mfcc.conf")
_ANY_RATE = {"sample_frequency": 8000.0, "allow_downsample": True, "allow_upsample": True}
_TABLES = ("text", "wav.scp", "segments", "feats.scp", "cmvn.scp")


def inspect_data(folder: Path, workers: Workers) -> Inspected:
    """Gaps between the tables are notes while the stages would skip them, and faults once they would refuse."""
    data = DataDir(folder)
    found = Inspected("data", folder, f"{len(data.utt2spk)} utterances of {len(data.spk2utt)} speakers", data)
    if (folder / "feats.scp").exists():
        with _as_fault(found):
            _read_features(found, workers)
        if (folder / "wav.scp").exists():
            try:
                _look_at_audio(found, workers)
            except InputError as error:  # Only stages that make features read these tables.
                found.notes.append(str(error))
    else:
        found.notes.append(f"{folder}: it has no features yet. Run make-mfcc and compute-cmvn-stats.")
        with _as_fault(found):
            _read_audio(found, workers)

    if (folder / "text").exists():
        _note_gap(found, "text", data.text, "utt2spk", data.utt2spk)
        if missing := missing_transcripts(data):
            found.notes.append(f"{folder}: in training, {UtteranceCounts.of(data.utterances, missing).shortfall()}.")
    else:
        found.notes.append(f"{folder}: it has no text, so it can be decoded but not aligned or scored.")
    found.summary += f"; with {', '.join(name for name in _TABLES if (folder / name).exists())}"
    return found


@contextmanager
def _as_fault(found: Inspected) -> Iterator[None]:
    """Record an error and go on, so that the other tables are still looked at."""
    try:
        yield
    except InputError as error:
        found.faults.append(error)
        found.frames = {}


def _audio_table(data: DataDir) -> str:
    return "segments" if (data.path / "segments").exists() else "wav.scp"


def _note_gap(found: Inspected, name: str, keys: Collection[str], other_name: str, others: Collection[str]) -> None:
    if extra := [key for key in keys if key not in others]:
        found.notes.append(f"{found.dir / name}: {len(extra)} of its lines are not in {other_name} ({some_of(extra)}).")


def _account(found: Inspected, keys: Collection[str], place: Path, remedy: str) -> None:
    counts = UtteranceCounts.of(keys, found.skipped)
    counts.check(place, remedy)
    if counts.skipped:
        found.notes.append(f"{place}: {counts.shortfall()}. The stages skip them.")


def _read_audio(found: Inspected, workers: Workers) -> None:
    """Read every recording as make-mfcc would."""
    data: DataDir = found.content
    if not pipes_allowed.get() and data.recordings:
        refuse_pipes(data.path / "wav.scp")
    lengths = _audio_pass(found, data.segments, workers)
    found.skipped = {key: reason for key, reason in lengths.items() if isinstance(reason, str)}
    remedy = f"Check the audio, whose paths start at {Path.cwd()}, and --sample-frequency in {_MFCC_CONFIG}"
    _account(found, data.segments, data.path / "wav.scp", remedy)


def _look_at_audio(found: Inspected, workers: Workers) -> None:
    """Once there are features, the audio only explains them. Commands are not run again for that."""
    data: DataDir = found.content
    _note_gap(found, "utt2spk", data.utt2spk, _audio_table(data), data.segments)
    if recorded := recorded_findings(data.path):
        findings = AudioFindings()
        used = {segment.recording for segment in data.segments.values()}
        for finding, recordings in recorded.items():
            for recording in used.intersection(recordings):
                findings.add(recording, [finding])
        found.notes += [f"{data.path}: {line}" for line in findings.lines()]
    else:
        files = {key for key, name in data.recordings.items() if is_plain_file(name) and os.path.isfile(name)}
        _audio_pass(found, [key for key, segment in data.segments.items() if segment.recording in files], workers)


def _audio_pass(found: Inspected, keys: Iterable[str], workers: Workers) -> dict[str, int | str]:
    """Each utterance's number of samples, or why it has none. Doubtful recordings become notes."""
    if _MFCC_CONFIG.exists() and not (found.dir / "feats.scp").exists():
        extractor = read_extractor("mfcc", _MFCC_CONFIG)
    else:
        extractor = Extractor("mfcc", _ANY_RATE)
    findings = AudioFindings()
    count = partial(_count_samples, extractor.settings["frame_length"] / 1000)
    lengths = dict(map_audio(count, extractor, found.content, workers, findings, "Audio", keys))
    found.notes += [f"{found.dir}: {line}" for line in findings.lines()]
    return lengths


def _count_samples(least_seconds: float, _: str, samples: Array, rate: int) -> int:
    if len(samples) < least_seconds * rate:
        raise Skip("too little audio")
    return len(samples)


def _read_features(found: Inspected, workers: Workers) -> None:
    data: DataDir = found.content
    if not pipes_allowed.get():
        refuse_pipes(data.path / "feats.scp")
    # Without cmvn.scp it depends on the model whether the features can be used, which the comparison finds out.
    source = FeatureSource(data, Pipeline(norm_means=(data.path / "cmvn.scp").exists(), delta_order=0))
    starts = range(0, len(source.keys), _UTTERANCES_PER_BATCH)
    batches = [source.keys[start : start + _UTTERANCES_PER_BATCH] for start in starts]
    dims = {}
    for shapes in workers.distribute(partial(_shapes, source, FrameTimes(data)), batches, "Features"):
        for key, shape in shapes.items():
            if isinstance(shape, str):
                found.skipped[key] = shape
            else:
                found.frames[key], dims[key] = shape
    _account(found, source.keys, data.path, "Mend the tables, and run compute-cmvn-stats again")
    _note_gap(found, "utt2spk", data.utt2spk, "feats.scp", data.feats)

    usual_dim = Counter(dims.values()).most_common(1)[0][0]
    found.summary += f", {sum(found.frames.values())} frames of dimension {usual_dim}"
    for key, dim in dims.items():
        if dim != usual_dim:
            cause = f"its features have dimension {dim}, most others {usual_dim}"
            raise InputError(cause, "Compute them all alike", data.path / "feats.scp", key)


def _shapes(source: FeatureSource, times: FrameTimes, keys: list[str]) -> dict[str, tuple[int, ...] | str]:
    shapes: dict[str, tuple[int, ...] | str] = {}
    for key, feats in source.read(keys):
        if isinstance(feats, str):
            shapes[key] = feats
        else:
            times.edges(key, len(feats))
            shapes[key] = feats.shape
    return shapes
