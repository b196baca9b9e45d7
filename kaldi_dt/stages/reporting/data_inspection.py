"""A data dir, read whole as the stages read it."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.corpora.audio import is_plain_file
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.stages.framework.transcript_checks import missing_transcripts
from kaldi_dt.stages.framework.utterance_counts import UtteranceCounts, some_of
from kaldi_dt.stages.reporting.inspected import Inspected

_UTTERANCES_PER_BATCH = 64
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
                _note_gap(found, "utt2spk", data.utt2spk, _audio_table(data), data.segments)
            except InputError as error:  # Only stages that make features read these tables.
                found.notes.append(str(error))
    else:
        found.notes.append(f"{folder}: it has no features yet. Run make-mfcc and compute-cmvn-stats.")
        with _as_fault(found):
            _read_audio(found)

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


def _read_audio(found: Inspected) -> None:
    data: DataDir = found.content
    for key, segment in data.segments.items():
        name = data.recordings.get(segment.recording)
        if name is None:
            found.skipped[key] = "a recording that wav.scp lacks"
        elif is_plain_file(name) and not Path(name).is_file():
            found.skipped[key] = "a file that does not exist"
    _account(found, data.segments, data.path / "wav.scp", f"Check the paths, which start at {Path.cwd()}")


def _read_features(found: Inspected, workers: Workers) -> None:
    data: DataDir = found.content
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
