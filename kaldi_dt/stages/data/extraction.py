"""From a data dir's audio to its features: what make-mfcc and make-fbank share."""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.corpus.audio_pass import map_audio
from kaldi_dt.corpus.passes import Skip
from kaldi_dt.errors import InputError, UsageError, error_context
from kaldi_dt.features.framewise import compute_features
from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.features.spectral import Extractor
from kaldi_dt.io.dirs.data_dir import DataDir, job_of_each, write_data_dir
from kaldi_dt.io.dirs.feature_config import WARP_TABLES, read_extractor
from kaldi_dt.io.dirs.feature_files import encoded_features, feature_files
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike, copy_file
from kaldi_dt.io.kaldi.text import (
    place_of,
    read_config,
    read_keyed,
    read_text,
    write_lines,
)
from kaldi_dt.messages import some_of
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.numeric.seeds import seed_of
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.options.audio import ChannelOptions

_ROUNDING = 1e-9


@dataclass(frozen=True)
class ExtractionOptions(ChannelOptions):
    """The options that make-mfcc and make-fbank share."""

    nj: int = option(4, "number of jobs, and of archives to write", least=1)
    compress: bool = option(True, "compress the features, as Kaldi does")
    write_utt2num_frames: bool = option(True, "write each utterance's number of frames to utt2num_frames")
    write_utt2dur: bool = option(True, "write each utterance's duration to utt2dur")
    min_success: float | None = option(
        None,
        "share of the utterances in utt2spk that must get features, which is 0.95 in Kaldi; "
        "auto is half of those that have audio",
        least=0,
    )

    def __post_init__(self) -> None:
        if self.min_success is not None and self.min_success > 1:
            raise UsageError(f"--min-success is a share, at most 1, not {self.min_success:g}.")


class _EncodedFeatures(NamedTuple):
    encoded: bytes
    frames: int
    seconds: float


def extract(
    kind: str, config: str, settings: ExtractionOptions, data: PathLike, log_dir: PathLike, feat_dir: PathLike
) -> Results:
    """Run the stage that adds features of this `kind`, "mfcc" or "fbank", to `data`. `config` is a file of settings."""
    data_dir = DataDir(data)
    with stage_run(settings, data, in_place=True, log_dir=log_dir) as run:
        extractor = read_extractor(kind, Path(config))
        if settings.channel is not None:
            extractor = extractor.with_settings(channel=settings.channel)
        warps = _read_warps(data_dir, extractor)

        jobs = data_dir.split(settings.nj, data_dir.segments)
        job_of = job_of_each(jobs)
        archive_dir = Path(feat_dir or run.dir / "data")
        data_name = run.dir.resolve().name
        archives = [archive_dir / f"raw_{kind}_{data_name}.{job + 1}.ark" for job in range(len(jobs))]
        utt2num_frames = {}
        utt2dur = {}
        findings = AudioFindings()
        record = FeatureRecord(kind, extractor.settings | {"vtln_map": warps is not None})
        with feature_files(run.dir, archives, record) as files:
            compute = partial(_features_of, extractor, warps, settings.compress)
            computed = map_audio(compute, extractor, data_dir, run.workers, findings, "Features", checkpoint="features")
            for key, result in computed:
                if isinstance(result, str):
                    run.counts.skipped[key] = result
                else:
                    files.add(job_of[key], key, result.encoded)
                    utt2num_frames[key] = str(result.frames)
                    utt2dur[key] = f"{result.seconds:.7g}"
            run.counts.used = len(utt2num_frames)
            _check_success(run, data_dir, settings.min_success, config)
        files.write_scripts()

        tables = {}
        if settings.write_utt2num_frames:
            tables["utt2num_frames"] = utt2num_frames
        if settings.write_utt2dur:
            tables["utt2dur"] = utt2dur
        if not (run.dir / "spk2utt").exists():
            tables["utt2spk"] = data_dir.utt2spk  # Writing utt2spk also writes spk2utt.
        write_data_dir(run.dir, tables)
        _describe_features(run.dir, extractor, Path(config), settings.channel)

        num_frames = sum(map(int, utt2num_frames.values()))
        hours = sum(map(float, utt2dur.values())) / 3600
        run.results["frames"] = num_frames
        return run.finish(f"{num_frames} frames from {hours:.2f} hours.", *findings.report(run.results))


def _read_warps(data: DataDir, extractor: Extractor) -> dict[str, float] | None:
    """Each utterance's VTLN warp factor, if the data dir has a table of them. Each is checked against the settings."""
    path = next((data.path / name for name in WARP_TABLES if (data.path / name).exists()), None)
    if path is None:
        return None
    warps: dict[str, float] = {}
    checked = set()
    for key, text in read_keyed(path, num_fields=2).items():
        try:
            warps[key] = float(text)
        except ValueError:
            warps[key] = math.nan
        if not 0 < warps[key] < math.inf:
            raise InputError(f"{text!r} is not a warp factor", "Write a number such as 0.95", place_of(path, key), key)
        if warps[key] not in checked:
            with error_context(path, key):
                extractor.with_settings(vtln_warp=warps[key])
            checked.add(warps[key])
    if path.name == "utt2warp":
        return warps
    return {key: warps[speaker] for key, speaker in data.utt2spk.items() if speaker in warps}


def _check_success(run: Run, data: DataDir, min_success: float | None, config: str) -> None:
    """Raise an InputError if too few utterances have features. Those that have no audio are counted as skipped."""
    counts = run.counts
    place = run.dir / "wav.scp"
    remedy = f"Check the audio, and --sample-frequency and --allow-downsample in {config}"
    if min_success is None or not counts.used:
        counts.check(place, remedy)
    counts.skipped |= {key: "no entry in wav.scp or segments" for key in data.utt2spk if key not in data.segments}
    total = counts.used + len(counts.skipped)
    if min_success is not None and counts.used < min_success * total - _ROUNDING:
        reasons = some_of([f"{key}: {reason}" for key, reason in counts.skipped.items()])
        cause = f"only {counts.used} of {total} utterances get features, under --min-success {min_success:g}"
        raise InputError(f"{cause} ({reasons})", remedy, place)


def _describe_features(data: Path, extractor: Extractor, config: Path, channel: int | None) -> None:
    """Write `frame_shift`, and a copy of the configuration that has `channel` too if that is given."""
    milliseconds = extractor.settings["frame_shift"]
    seconds = f"{milliseconds / 1000:g}"
    if milliseconds.is_integer() and any(setting.name == "frame_shift" for setting in read_config(config)):
        seconds = f"{milliseconds / 1000:.3f}"  # Kaldi spells it so, and its combine_data.sh compares the bytes.
    write_lines(data / "frame_shift", [seconds])

    copy = data / "conf" / f"{extractor.kind}.conf"
    copy.parent.mkdir(exist_ok=True)
    if channel is None:
        copy_file(config, copy)
    else:
        write_lines(copy, [*read_text(config).splitlines(), f"--channel={channel}"])


def _features_of(
    extractor: Extractor, warps: dict[str, float] | None, compress: bool, key: str, samples: Array, rate: int
) -> _EncodedFeatures:
    if warps is not None:
        if key not in warps:
            raise Skip("no VTLN warp factor")
        extractor = extractor.with_settings(vtln_warp=warps[key])
    feats = compute_features(extractor, samples, rate, seed_of(key))
    if not len(feats):
        raise Skip("too little audio")
    return _EncodedFeatures(encoded_features(feats, compress), len(feats), len(samples) / rate)
