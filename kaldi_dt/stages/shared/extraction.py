"""From a data dir's audio to its features: what make-mfcc and make-fbank share."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.spectral import Extractor, default_settings
from kaldi_dt.io.corpora.audio import read_audio
from kaldi_dt.io.dirs.data_dir import DataDir, Segment, job_of_each, write_data_dir
from kaldi_dt.io.dirs.feature_files import feature_files
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.matrices import compress_matrix, put_matrix
from kaldi_dt.io.kaldi.streams import PathLike, copy_file
from kaldi_dt.io.kaldi.text import parse_boolean, parse_settings, read_config, to_bytes, write_lines
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.jobs.journal import Checkpoint
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.seeds import seed_of
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.shared.passes import Skip

T = TypeVar("T")
_UTTERANCES_PER_BATCH = 8
_MAX_OVERSHOOT = 0.5  # Seconds that a segment may run past its recording, as in Kaldi.


@dataclass(frozen=True)
class ExtractionOptions(DataPassOptions):
    """The options that make-mfcc and make-fbank share."""

    nj: int = option(4, "number of jobs, and of archives to write", least=1)
    compress: bool = option(True, "compress the features, as Kaldi does")
    write_utt2num_frames: bool = option(True, "write each utterance's number of frames to utt2num_frames")
    write_utt2dur: bool = option(True, "write each utterance's duration to utt2dur")


class _EncodedFeatures(NamedTuple):
    encoded: bytes
    frames: int
    seconds: float


def extract(
    kind: str, config: str, settings: ExtractionOptions, data: PathLike, log_dir: PathLike, feat_dir: PathLike
) -> Results:
    """Run the stage that adds features of this `kind`, "mfcc" or "fbank", to `data`. `config` is a file of settings."""
    data_dir = DataDir(data)
    with stage_run(f"make-{kind}", settings, data, {"data": data}, in_place=True, log_dir=log_dir) as run:
        extractor = read_extractor(kind, Path(config))
        for name in ("spk2warp", "utt2warp"):
            if (run.dir / name).exists():
                remedy = "Remove the file, or use Kaldi's script"
                raise InputError("VTLN warping is not supported", remedy, run.dir / name)

        jobs = data_dir.split(settings.nj, data_dir.segments)
        job_of = job_of_each(jobs)
        archive_dir = Path(feat_dir or run.dir / "data")
        data_name = run.dir.resolve().name
        archives = [archive_dir / f"raw_{kind}_{data_name}.{job + 1}.ark" for job in range(len(jobs))]
        utt2num_frames = {}
        utt2dur = {}
        with feature_files(run.dir, archives) as files:
            compute = partial(_compute_features, extractor, settings.compress)
            for key, result in map_audio(compute, extractor, data_dir, run.workers, "Features", checkpoint="features"):
                if isinstance(result, str):
                    run.counts.skipped[key] = result
                else:
                    files.add(job_of[key], key, result.encoded)
                    utt2num_frames[key] = str(result.frames)
                    utt2dur[key] = f"{result.seconds:.7g}"
            run.counts.used = len(utt2num_frames)
            remedy = f"Check the audio, and --sample-frequency and --allow-downsample in {config}"
            run.counts.check(run.dir / "wav.scp", remedy)

        tables = {}
        if settings.write_utt2num_frames:
            tables["utt2num_frames"] = utt2num_frames
        if settings.write_utt2dur:
            tables["utt2dur"] = utt2dur
        if not (run.dir / "spk2utt").exists():
            tables["utt2spk"] = data_dir.utt2spk  # Writing utt2spk also writes spk2utt.
        write_data_dir(run.dir, tables)
        write_lines(run.dir / "frame_shift", [f"{extractor.settings['frame_shift'] / 1000:g}"])
        (run.dir / "conf").mkdir(exist_ok=True)
        copy_file(Path(config), run.dir / "conf" / f"{kind}.conf")

        num_frames = sum(map(int, utt2num_frames.values()))
        hours = sum(map(float, utt2dur.values())) / 3600
        run.results["frames"] = num_frames
        return run.finish(f"{num_frames} frames from {hours:.2f} hours.")


def read_extractor(kind: str, config: Path) -> Extractor:
    """The extractor of `kind`, "mfcc" or "fbank", with the settings of a Kaldi configuration file."""
    if not config.exists():
        remedy = f"Create it (empty for the defaults), or give --{kind}-config"
        raise InputError("there is no such file", remedy, config)
    parsers = {
        name: parse_boolean if isinstance(default, bool) else type(default)
        for name, default in default_settings(kind).items()
    }
    with error_context(config):
        return Extractor(kind, parse_settings(read_config(config), parsers))


def _compute_features(extractor: Extractor, compress: bool, key: str, samples: Array, rate: int) -> _EncodedFeatures:
    feats = extractor(samples, rate, seed_of(key))
    if not len(feats):
        raise Skip("too little audio")
    return _EncodedFeatures(encoded_features(feats, compress), len(feats), len(samples) / rate)


def encoded_features(feats: Array, compress: bool) -> bytes:
    """A (frames, dim) matrix as it stands in a Kaldi archive."""
    return compress_matrix(feats) if compress else encode(put_matrix, feats, binary=True)


def map_audio(
    function: Callable[[str, Array, int], T],
    extractor: Extractor,
    data: DataDir,
    workers: Workers,
    title: str,
    keys: Iterable[str] | None = None,
    checkpoint: Checkpoint | None = None,
) -> Iterator[tuple[str, T | str]]:
    """Yield each key with `function(key, samples, rate)`, or else with the reason for skipping it, as text.

    It covers `keys`, or else all utterances. `extractor` decides on the channel and on the sample rates that are
    accepted. Finished jobs are kept under `checkpoint`, if that is given.
    """
    batches = _batches(data, data.segments if keys is None else keys)
    over_batch = partial(_over_batch, function, extractor, data)
    for results in workers.distribute(over_batch, batches, title, checkpoint=checkpoint):
        yield from results.items()


def _batches(data: DataDir, keys: Iterable[str]) -> list[list[str]]:
    """The keys in batches. A recording's segments stay together, so that it is read once."""

    def recording_of(key: str) -> bytes:
        return to_bytes(data.segments[key].recording)

    batches: list[list[str]] = []
    for _, keys_of_recording in itertools.groupby(sorted(keys, key=recording_of), recording_of):
        if not batches or len(batches[-1]) >= _UTTERANCES_PER_BATCH:
            batches.append([])
        batches[-1] += keys_of_recording
    return batches


def _over_batch(
    function: Callable[[str, Array, int], T], extractor: Extractor, data: DataDir, keys: list[str]
) -> dict[str, T | str]:
    results: dict[str, T | str] = {}
    last_read: dict[str, tuple[Array, int]] = {}  # This holds one recording at a time.
    default_channel = max(extractor.settings["channel"], 0)
    for key in keys:
        segment = data.segments[key]
        try:
            if segment.recording not in data.recordings:
                raise Skip("a recording that wav.scp lacks")
            if segment.recording not in last_read:
                last_read = {segment.recording: read_audio(data.recordings[segment.recording])}
            recording, rate = last_read[segment.recording]
            if not extractor.accepts(rate):
                raise Skip(f"audio at {rate} Hz in place of {extractor.rate:g}")
            samples = _cut(recording, rate, segment, default_channel)
            if len(samples) < rate * extractor.settings["min_duration"]:
                raise Skip("too little audio")
            results[key] = function(key, samples, rate)
        except Skip as reason:
            results[key] = str(reason)
        except InputError as error:
            results[key] = f"unreadable audio [{error.cause}. {error.remedy}]"
    return results


def _cut(recording: Array, rate: int, segment: Segment, default_channel: int) -> Array:
    """The segment's samples of a (samples, channels) recording."""
    channel = default_channel if segment.channel is None else segment.channel
    if channel >= recording.shape[1]:
        raise Skip(f"no channel {channel}")
    duration = len(recording) / rate
    end = duration if segment.end is None else segment.end
    if end > duration + _MAX_OVERSHOOT or segment.start > min(end, duration):
        raise Skip("a segment outside its recording")
    return recording[int(segment.start * rate + 0.5) : int(end * rate + 0.5), channel]
