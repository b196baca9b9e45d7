"""perturb-speed: Kaldi's utils/data/perturb_data_dir_speed_3way.sh, with perturb_data_dir_volume.sh as an option."""

import re
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.dirs.data_dir import DataDir, write_data_dir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.feature_files import outdate_splits, retire_tables
from kaldi_dt.io.dirs.results import Results, read_results
from kaldi_dt.io.dirs.speed_copies import (
    TABLE_NAMES,
    SpeedCopy,
    Tables,
    check_distinct_keys,
    copy_tables,
)
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.preparation.perturbation import check_not_overwritten, perturb_recording, usable_utterances
from kaldi_dt.stages.framework.declarations import DATA
from kaldi_dt.stages.framework.definition import current_call, stage
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import stage_run

_SPEED = r"[0-9](\.[0-9]{1,3})?"
_SLOWEST = Fraction(1, 2)
_FASTEST = 2


@dataclass(frozen=True)
class PerturbSpeedOptions(DataPassOptions):
    speeds: str = option("0.9,1.0,1.1", "speed of each copy")
    always_include_prefix: bool = option(False, "put sp1.0- before the keys of the copy at the original speed")
    include_spk_prefix: bool = option(
        True, "make each speed's speakers new ones; with false they stay, and the utterances get a suffix"
    )
    volume: bool = option(False, "also scale each recording of each copy by a random factor, short of clipping it")
    scale_low: float = option(0.125, "least factor of --volume", above=0)
    scale_high: float = option(2.0, "greatest factor of --volume", above=0)

    def __post_init__(self) -> None:
        words = self._speed_words
        speeds = {Fraction(word) for word in words if re.fullmatch(_SPEED, word)}
        if not speeds or len(speeds) < len(words) or min(speeds) < _SLOWEST or max(speeds) > _FASTEST:
            raise UsageError(f"--speeds takes different numbers from 0.5 to 2, as in 0.9,1.0,1.1, not {self.speeds!r}.")
        if self.scale_low > self.scale_high:
            raise UsageError("--scale-low must not be above --scale-high.")

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if not self.volume:
            reasons |= dict.fromkeys(("scale_low", "scale_high"), "it is for --volume true")
        return reasons

    @property
    def _speed_words(self) -> list[str]:
        return self.speeds.replace(",", " ").split()

    @property
    def copies(self) -> list[SpeedCopy]:
        copies = []
        for speed in map(Fraction, self._speed_words):
            label = f"sp{float(speed)}"
            if speed == 1:
                copies.append(SpeedCopy(speed, label, prefix=f"{label}-" if self.always_include_prefix else ""))
            elif self.include_spk_prefix:
                copies.append(SpeedCopy(speed, label, prefix=f"{label}-"))
            else:
                copies.append(SpeedCopy(speed, label, suffix=f"-{label}"))
        return copies


@stage(PerturbSpeedOptions, reads={"data": DATA}, makes=DirType.DATA)
def perturb_speed(data: PathLike, out_data: PathLike, **options: Any) -> Results:
    """Write a data dir that has each utterance at several speeds, with the keys that Kaldi's script gives them.

    The changed audio goes to 16-bit WAV files in `out_data/wav`, so any tool reads it, and nothing needs sox.
    Run make-mfcc on the result.

    Parameters
    ----------
    data : path
        Data dir with `wav.scp` and `utt2spk`.
    out_data : path
        Output data dir. If it exists, it must be from this stage and have no features.

    Returns
    -------
    dict
        `used` and `skipped` count the utterances of `data`; `utterances` and `hours` are those of `out_data`.

    Differences from Kaldi
    ----------------------
    - Audio goes to files, which take 230 MB for each hour of the original at 16 kHz. The filter has the bandwidth of
      sox's.
    - The source dir is left as it is, and segments that end at -1 or are very short are kept. An output dir with other
      data is refused.
    - `--volume` lowers a factor that would clip. The factors are in `reco2vol`.
    """
    settings = PerturbSpeedOptions.build(options)
    data_dir = DataDir(data)
    _check_output(Path(out_data))  # Before the run, which would move other data to a backup.
    with stage_run(settings, out_data) as run:
        copies = settings.copies
        check_distinct_keys(data_dir, copies)
        check_not_overwritten(data_dir, run.dir, copies)
        keys_of = usable_utterances(run, data_dir)
        # Tables of an earlier run must not point to audio that is being replaced.
        retire_tables(run.dir, (*TABLE_NAMES, "cmvn.scp", "utt2num_frames"))
        outdate_splits(run.dir)
        (run.dir / "wav").mkdir(exist_ok=True)

        findings = AudioFindings()
        perturbed = {}
        volumes = (settings.scale_low, settings.scale_high) if settings.volume else None
        perturb = partial(perturb_recording, copies, volumes, data_dir.recordings, run.dir.absolute())
        results = run.workers.distribute(perturb, list(keys_of), "Audio", checkpoint="audio")
        for recording, result in zip(keys_of, results, strict=True):
            if isinstance(result, str):
                run.counts.skipped |= dict.fromkeys(keys_of[recording], result)
            else:
                perturbed[recording] = result
                findings.add(recording, result.findings)
        keys = [key for recording in perturbed for key in keys_of[recording]]
        run.counts.used = len(keys)
        run.counts.check(data_dir.path / "wav.scp", "Check the audio")

        tables: Tables = defaultdict(dict)
        for index, copy in enumerate(copies):
            recordings = {recording: result.copies[index] for recording, result in perturbed.items()}
            for name, table in copy_tables(data_dir, copy, keys, recordings).items():
                tables[name] |= table
        write_data_dir(run.dir, dict(tables))

        hours = sum(map(float, tables["utt2dur"].values())) / 3600
        megabytes = sum(result.bytes_written for result in perturbed.values()) / 1e6
        run.results |= {"utterances": len(tables["utt2spk"]), "hours": hours}
        summary = [f"{len(tables['utt2spk'])} utterances of {hours:.2f} hours; {megabytes:.0f} MB of new audio."]
        speakers = [to_bytes(tables["utt2spk"][key]) for key in sorted(tables["utt2spk"], key=to_bytes)]
        if speakers != sorted(speakers):
            summary.append("Kaldi's scripts will refuse the order of the speakers: try --always-include-prefix true.")
        return run.finish(*summary, *findings.report(run.results))


def _check_output(out_data: Path) -> None:
    if (out_data / "feats.scp").exists():
        remedy = "Delete it, or give a new directory"
        raise InputError("the output directory has features, which would not fit", remedy, out_data / "feats.scp")
    has_tables = any((out_data / name).exists() for name in TABLE_NAMES)
    if has_tables and read_results(out_data).get("stage") != current_call.get().declaration.name:
        raise InputError("it is a data dir that perturb-speed did not make", "Give a new directory", out_data)
