"""make-box-feats: MFCCs at several rates in one vector."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.frame_labels import spread_sample
from kaldi_dt.errors import InputError, UsageError, error_context
from kaldi_dt.features.record import FrontEndStep, analysis_differences
from kaldi_dt.features.timing import GRID
from kaldi_dt.features.transforms import apply_transform
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.feature_record import data_record, describe_differences, refuse_differences
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import flag, read_keyed
from kaldi_dt.io.models.derived_dir import MFCC_CONFIG, write_timing
from kaldi_dt.io.models.vfr_models import BOX, read_box, write_box
from kaldi_dt.messages import some_of
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.numeric.moments import moment_sums
from kaldi_dt.preparation.audio_source import AudioSource
from kaldi_dt.preparation.new_data import EncodedUtterance, encode_utterance, write_new_data
from kaldi_dt.stages.framework.declarations import DATA
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.options.audio import ChannelOptions
from kaldi_dt.stages.options.new_data import NewDataOptions
from kaldi_dt.vfr.box import Box, decorrelation

_SAMPLED_UTTERANCES = 200  # Ample for one covariance matrix.
_NUMBER = r"[0-9]{1,3}(\.[0-9]*)?"


@dataclass(frozen=True)
class MakeBoxFeatsOptions(NewDataOptions, ChannelOptions):
    transform_from: str = input_option(
        "", "box data dir of the training data, whose settings and decorrelation are reused"
    )
    rates: str = option("10:25,5:12.5,2.5:6.25", "shift:window in ms for each stream")
    delta_window: int = option(
        2,
        "frames of its own shift that each stream's deltas reach each way; 4 helps a CRF and harms an HMM",
        least=1,
        below=21,
    )
    dim: int = option(0, "number of principal components to keep; 0 is all", least=0)
    mfcc_config: str = input_option(
        "", "file with the options of the ordinary MFCCs, if not in the data dir or in conf/mfcc.conf"
    )

    def __post_init__(self) -> None:
        pairs = self.rates.replace(",", " ").split()
        if (
            not pairs
            or not all(re.fullmatch(f"{_NUMBER}:{_NUMBER}", pair) for pair in pairs)
            or self.box.rates.min() < 1
        ):
            raise UsageError(f"--rates takes pairs such as 10:25,5:12.5, from 1 to 999 ms, not {self.rates!r}.")

    @property
    def box(self) -> Box:
        return Box(
            np.array([pair.split(":") for pair in self.rates.replace(",", " ").split()], float), self.delta_window
        )


@stage(MakeBoxFeatsOptions, reads={"data": DATA}, makes=DirType.DATA)
def make_box_feats(data: PathLike, out_data: PathLike, **options: Any) -> Results:
    """Write a data dir of box features: MFCCs at several rates, joined and decorrelated.

    It has the ordinary frames, CMVN statistics, and deltas already in its features. Run this on the training data
    first, and give that result as --transform-from for all other data.

    Parameters
    ----------
    data : path
        Data dir with audio.
    out_data : path
        Output data dir.

    Returns
    -------
    dict
        The contents of `results.json`, with the number of `frames`, their `dim` and the `rates` of the streams.
    """
    settings = MakeBoxFeatsOptions.build(options)
    data_dir = DataDir(data)
    with stage_run(settings, out_data, transform_from=settings.transform_from) as run:
        if settings.transform_from:
            box, transform = _reused(settings, Path(settings.transform_from))
            config = settings.mfcc_config or Path(settings.transform_from, MFCC_CONFIG)
            audio = AudioSource(data_dir, config, box.rates[:, 1].tolist(), settings.channel)
            phrases = describe_differences([audio.record], data_record(settings.transform_from), analysis_differences)
            refuse_differences(data, settings.transform_from, phrases)
        else:
            box = settings.box
            audio = AudioSource(data_dir, settings.mfcc_config, box.rates[:, 1].tolist(), settings.channel)
            transform = _estimate(run, box, audio, settings.dim)
        mfcc = audio.mfcc
        with error_context(Path(settings.transform_from, BOX)):  # Fails here if it does not fit the MFCC settings.
            apply_transform(np.zeros((1, box.dim(mfcc)), np.float32), transform)

        def compute(_: str, wave: Array) -> EncodedUtterance:
            return encode_utterance(apply_transform(box.streams(mfcc, wave), transform), settings.compress)

        def describe(folder: Path) -> None:
            write_timing(folder, GRID, has_deltas=True)
            audio.write_config(folder)
            write_box(folder, box, transform)

        utterances = audio.map(
            compute, data_dir.segments, run.workers, run.counts, "Box features", checkpoint="features"
        )
        record = audio.record.followed_by(_step(box, transform, run.dir))
        frames = write_new_data(run, run.dir, data_dir, data_dir.segments, utterances, settings.nj, describe, record)
        run.results |= {"dim": len(transform), "rates": box.rates}
        return run.finish(
            f"{run.results['frames']} frames of dimension {len(transform)}, in place of {mfcc.dim}.",
            "They save errors with train-crf. For an HMM, use train-lda-mllt, and expect no gain.",
            *_mismatches(data_dir, frames),
            *audio.findings.report(run.results),
        )


def _step(box: Box, transform: Array, folder: Path) -> FrontEndStep:
    """The transform's digest stands for --transform-from: features with a transform of their own fit no other model."""
    options = {
        "rates": ",".join(f"{shift:g}:{window:g}" for shift, window in box.rates.tolist()),
        "delta_window": int(box.delta_window),
        "dim": len(transform),
        "transform_from": hashlib.sha256(transform.astype(np.float32).tobytes()).hexdigest()[:16],
    }
    return FrontEndStep("make-box-feats", options, str(folder.resolve()))


def _reused(settings: MakeBoxFeatsOptions, folder: Path) -> tuple[Box, Array]:
    """Read the streams and transform of an earlier run, which the given options must not contradict."""
    box, transform = read_box(folder)
    same = {
        "rates": np.array_equal(settings.box.rates, box.rates),
        "delta_window": settings.delta_window == box.delta_window,
        "dim": settings.dim == len(transform),
    }
    for name, agrees in same.items():
        if not agrees and getattr(settings, name) != getattr(MakeBoxFeatsOptions, name):
            raise InputError(f"it was made with another {flag(name)}", "Leave that option out", folder / BOX)
    return box, transform


def _estimate(run: Run, box: Box, audio: AudioSource, dim: int) -> Array:
    """Estimate the decorrelating transform on a sample of the utterances."""
    mfcc = audio.mfcc
    keys = spread_sample(list(audio.data.segments), _SAMPLED_UTTERANCES)
    if dim > box.dim(mfcc):
        raise UsageError(f"--dim must be at most {box.dim(mfcc)}, the dimension of the streams together.")
    parts = audio.map(
        lambda _, wave: moment_sums(box.streams(mfcc, wave)),
        keys,
        run.workers,
        UtteranceCounts(),
        "Decorrelation",
        checkpoint="moments",
    )
    return decorrelation(sum((moments for _, moments in parts), np.zeros(())), dim or box.dim(mfcc))


def _mismatches(data_dir: DataDir, frames: dict[str, int]) -> list[str]:
    """Return a line for the summary if the numbers of frames differ from those of the data's own features."""
    path = data_dir.path / "utt2num_frames"
    counts = read_keyed(path) if path.exists() else {}
    keys = [key for key, count in frames.items() if counts.get(key, str(count)) != str(count)]
    if not keys:
        return []
    remedy = "Their alignments will not fit: give --mfcc-config with the settings of the data's features."
    return [f"{len(keys)} have another length than in {path} ({some_of(keys)}). {remedy}"]
