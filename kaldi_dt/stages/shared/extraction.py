"""From a data dir's audio to its features: what make-mfcc and make-fbank share."""

import zlib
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
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.shared.systems import Skip

T = TypeVar("T")
_UTTERANCES_A_BATCH = 8
_MAX_OVERSHOOT = 0.5  # Seconds that a segment may run past its recording, as in Kaldi.


@dataclass(frozen=True)
class ExtractionOptions(DataPassOptions):
    nj: int = option(4, "jobs, and archives to write", least=1)
    compress: bool = option(True, "compress the features, as Kaldi does")
    write_utt2num_frames: bool = option(True, "write utt2num_frames")
    write_utt2dur: bool = option(True, "write utt2dur")


class _Features(NamedTuple):
    encoded: bytes
    frames: int
    seconds: float


def extract(
    kind: str, config: str, settings: ExtractionOptions, data: PathLike, log_dir: PathLike, feat_dir: PathLike
) -> Results:
    tables = DataDir(data)
    with stage_run(f"make-{kind}", settings, data, {"data": data}, in_place=True, log_dir=log_dir) as run:
        extractor = read_extractor(kind, Path(config))
        for name in ("spk2warp", "utt2warp"):
            if (run.dir / name).exists():
                raise InputError(
                    "VTLN warping is not supported", "Remove the file, or use Kaldi's script", run.dir / name
                )
        jobs = tables.split(settings.nj, tables.segments)
        job_of = job_of_each(jobs)
        folder, name = Path(feat_dir or run.dir / "data"), run.dir.resolve().name
        frames, seconds = {}, {}
        with feature_files(run.dir, [folder / f"raw_{kind}_{name}.{job + 1}.ark" for job in range(len(jobs))]) as files:
            function = partial(_features, extractor, settings.compress)
            for key, result in map_audio(function, extractor, tables, run.workers, "Features"):
                if isinstance(result, str):
                    run.counts.skipped[key] = result
                else:
                    files.add(job_of[key], key, result.encoded)
                    frames[key], seconds[key] = str(result.frames), f"{result.seconds:.7g}"
            run.counts.used = len(frames)
            run.counts.check(
                run.dir / "wav.scp",
                f"Check the audio, and --sample-frequency and --allow-downsample in {config}",
            )
        written = {"utt2num_frames": frames} if settings.write_utt2num_frames else {}
        written |= {"utt2dur": seconds} if settings.write_utt2dur else {}
        write_data_dir(run.dir, written | ({} if (run.dir / "spk2utt").exists() else {"utt2spk": tables.utt2spk}))
        write_lines(run.dir / "frame_shift", [f"{extractor.settings['frame_shift'] / 1000:g}"])
        (run.dir / "conf").mkdir(exist_ok=True)
        copy_file(Path(config), run.dir / "conf" / f"{kind}.conf")
        run.results["frames"] = sum(map(int, frames.values()))
        return run.finish(f"{run.results['frames']} frames from {sum(map(float, seconds.values())) / 3600:.2f} hours.")


def read_extractor(kind: str, config: Path) -> Extractor:
    if not config.exists():
        raise InputError(
            "there is no such file", f"Create it (empty for the defaults), or give --{kind}-config", config
        )
    parsers = {
        name: parse_boolean if isinstance(value, bool) else type(value)
        for name, value in default_settings(kind).items()
    }
    with error_context(config):
        return Extractor(kind, parse_settings(read_config(config), parsers))


def _features(extractor: Extractor, compress: bool, key: str, samples: Array, rate: int) -> _Features:
    feats = extractor(samples, rate, seed_of(key))
    if not len(feats):
        raise Skip("too little audio")
    return _Features(encoded_features(feats, compress), len(feats), len(samples) / rate)


def seed_of(key: str) -> int:
    return zlib.crc32(to_bytes(key))


def encoded_features(feats: Array, compress: bool) -> bytes:
    return compress_matrix(feats) if compress else encode(put_matrix, feats, True)


def map_audio(
    function: Callable[[str, Array, int], T],
    extractor: Extractor,
    tables: DataDir,
    workers: Workers,
    title: str,
    keys: Iterable[str] | None = None,
) -> Iterator[tuple[str, T | str]]:
    """`function(key, samples, rate)` of each utterance or each of `keys`, or else the reason for skipping it.

    Within a stage, each such pass needs a title of its own: finished jobs are kept under it.
    """
    batches = _batches(tables, tables.segments if keys is None else keys)
    for results in workers.distribute(
        partial(_over_batch, function, extractor, tables), batches, title, resumable=True
    ):
        yield from results.items()


def _batches(tables: DataDir, keys: Iterable[str]) -> list[list[str]]:
    """A recording's segments stay together, so that it is read once."""
    batches: list[list[str]] = []
    last = None
    for key in sorted(keys, key=lambda key: to_bytes(tables.segments[key].recording)):
        if tables.segments[key].recording != last and (not batches or len(batches[-1]) >= _UTTERANCES_A_BATCH):
            batches.append([])
        batches[-1].append(key)
        last = tables.segments[key].recording
    return batches


def _over_batch(
    function: Callable[[str, Array, int], T], extractor: Extractor, tables: DataDir, keys: list[str]
) -> dict[str, T | str]:
    results: dict[str, T | str] = {}
    audio: dict[str, tuple[Array, int]] = {}
    for key in keys:
        segment = tables.segments[key]
        try:
            if segment.recording not in tables.recordings:
                raise Skip("a recording that wav.scp lacks")
            if segment.recording not in audio:
                audio = {segment.recording: read_audio(tables.recordings[segment.recording])}
            samples, rate = audio[segment.recording]
            if not extractor.accepts(rate):
                raise Skip(f"audio at {rate} Hz in place of {extractor.rate:g}")
            samples = _cut(samples, rate, segment, max(extractor.settings["channel"], 0))
            if len(samples) < rate * extractor.settings["min_duration"]:
                raise Skip("too little audio")
            results[key] = function(key, samples, rate)
        except Skip as reason:
            results[key] = str(reason)
        except InputError as error:
            results[key] = f"unreadable audio [{error.cause}. {error.remedy}]"
    return results


def _cut(samples: Array, rate: int, segment: Segment, default_channel: int) -> Array:
    channel, duration = default_channel if segment.channel is None else segment.channel, len(samples) / rate
    if channel >= samples.shape[1]:
        raise Skip(f"no channel {channel}")
    end = duration if segment.end is None else segment.end
    if end > duration + _MAX_OVERSHOOT or segment.start > min(end, duration):
        raise Skip("a segment outside its recording")
    return samples[int(segment.start * rate + 0.5) : int(end * rate + 0.5), channel]
