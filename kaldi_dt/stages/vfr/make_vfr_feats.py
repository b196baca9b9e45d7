"""make-vfr-feats: features at a variable frame rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.features.record import FrontEndStep, analysis_differences
from kaldi_dt.features.timing import GRID, centred, even_edges
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.feature_record import describe_differences, digest_of, model_record, refuse_differences
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.derived_dir import MFCC_CONFIG, write_timing
from kaldi_dt.io.models.vfr_models import CRITERIA, SELECTORS, read_selectors
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.preparation.audio_source import AudioSource
from kaldi_dt.preparation.new_data import EncodedUtterance, encode_utterance, write_new_data
from kaldi_dt.stages.framework.declarations import DATA, RATE_SELECTORS
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.options.audio import ChannelOptions
from kaldi_dt.stages.options.new_data import NewDataOptions
from kaldi_dt.vfr.selector import FIXED, Bands, log_changes
from kaldi_dt.vfr.variable_rate import SHIFTS, WINDOW_IN_SHIFTS, features, frame_edges


@dataclass(frozen=True)
class MakeVfrFeatsOptions(NewDataOptions, ChannelOptions):
    selector: str = option(
        "auto",
        "which selector sets the rate; auto is what train-vfr chose, which may be 10 ms throughout",
        choices=("auto", *CRITERIA),
    )
    frame_shift: float | None = option(
        None, "fixed shift in ms to use in place of a selector, as a control", least=1, below=50
    )
    mfcc_config: str = input_option(
        "", "file with the options of the ordinary MFCCs, if not those of the selector's training"
    )


@stage(MakeVfrFeatsOptions, reads={"data": DATA, "vfr_dir": RATE_SELECTORS}, makes=DirType.DATA)
def make_vfr_feats(data: PathLike, vfr_dir: PathLike, out_data: PathLike, **options: Any) -> Results:
    """Write a data dir of MFCCs at a variable frame rate.

    It has CMVN statistics, deltas already in its features, and `frame_times.scp`.

    Parameters
    ----------
    data : path
        Data dir with audio.
    vfr_dir : path
        Directory that train-vfr wrote.
    out_data : path
        Output data dir.

    Returns
    -------
    dict
        The contents of `results.json`, with the number of `frames` and the `frames_per_second`.
    """
    settings = MakeVfrFeatsOptions.build(options)
    data_dir = DataDir(data)
    with stage_run(settings, out_data) as run:
        selectors = read_selectors(Path(vfr_dir))
        name = selectors.chosen if settings.selector == "auto" else settings.selector
        fixed_shift = settings.frame_shift or (1000 * GRID if name == FIXED else None)
        windows = [WINDOW_IN_SHIFTS * shift for shift in ([fixed_shift] if fixed_shift else SHIFTS.tolist())]
        audio = AudioSource(data_dir, settings.mfcc_config or Path(vfr_dir, MFCC_CONFIG), windows, settings.channel)
        phrases = describe_differences([audio.record], model_record(vfr_dir), analysis_differences)
        refuse_differences(data, Path(vfr_dir), phrases)
        mfcc = audio.mfcc
        bands = Bands(audio.extractor)

        def compute(_: str, wave: Array) -> tuple[EncodedUtterance, int]:
            length = mfcc.num_frames(wave)
            if fixed_shift:
                count = max(round(1000 * GRID * length / fixed_shift), 1)
                edges = centred(even_edges(count, fixed_shift / 1000), even_edges(length))
                shifts = np.full(count, fixed_shift)
            else:
                rates = selectors.by_criterion[name].choose(log_changes(bands.energies(wave)))
                edges, shifts = frame_edges(SHIFTS[rates], length)
            feats = features(mfcc, wave, edges, shifts, selectors.own_deltas)
            return encode_utterance(feats, settings.compress, None if fixed_shift else edges), length

        def describe(folder: Path) -> None:
            write_timing(folder, fixed_shift / 1000 if fixed_shift else selectors.mean_shifts[name], has_deltas=True)
            audio.write_config(folder)

        lengths: list[int] = []

        def utterances() -> Iterator[tuple[str, EncodedUtterance]]:
            computed = audio.map(compute, data_dir.segments, run.workers, run.counts, "Features", checkpoint="features")
            for key, (utterance, length) in computed:
                lengths.append(length)
                yield key, utterance

        chosen: dict[str, Any] = {"frame_shift": fixed_shift, "own_deltas": bool(selectors.own_deltas)}
        if not fixed_shift:
            chosen |= {"selector": name, "vfr_dir": digest_of(Path(vfr_dir, SELECTORS))}
        record = audio.record.followed_by(FrontEndStep("make-vfr-feats", chosen, str(Path(vfr_dir).resolve())))
        write_new_data(run, run.dir, data_dir, data_dir.segments, utterances(), settings.nj, describe, record)
        rate = run.results["frames"] / (GRID * sum(lengths))
        run.results["frames_per_second"] = rate
        return run.finish(
            f"{run.results['frames']} frames, {rate:.1f} a second: a mean shift of {1000 / rate:.2f} ms.",
            *audio.findings.report(run.results),
        )
