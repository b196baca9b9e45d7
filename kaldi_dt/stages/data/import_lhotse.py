"""import-lhotse: a Kaldi data dir from lhotse's manifests."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.audio import write_wav
from kaldi_dt.io.corpora.lhotse_manifests import Stretch, read_stretches
from kaldi_dt.io.dirs.data_dir import write_data_dir
from kaldi_dt.io.dirs.feature_files import feature_files
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.matrices import put_matrix
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import to_bytes, write_lines
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.framework.utterance_counts import some_of
from kaldi_dt.stages.shared.cmvn import write_cmvn

T = TypeVar("T")
_TABLES = (
    "wav.scp segments reco2dur text utt2spk spk2utt spk2gender utt2dur feats.scp cmvn.scp utt2num_frames frame_shift"
)


@dataclass(frozen=True)
class ImportLhotseOptions(StageOptions):
    features: bool = option(True, "bring the cuts' features along, if they have any")
    only_wav: bool = option(False, "copy FLAC and SPHERE to WAV, which is all that Kaldi's own make_mfcc.sh reads")


@stage(ImportLhotseOptions)
def import_lhotse(
    recordings_or_cuts: PathLike,
    supervisions: PathLike | None = None,
    data: PathLike | None = None,
    **options: Any,
) -> Results:
    """Make a data dir with one utterance for each supervision.

    Audio that is not a plain one-channel file is written to `data/wav`, so `wav.scp` never has a pipe.
    """
    settings, (supervisions, data) = ImportLhotseOptions.build(options), output_last(supervisions, data)
    with stage_run(
        "import-lhotse", settings, data, {"manifest": recordings_or_cuts, "supervisions": supervisions}
    ) as run:
        stretches, speakers = _named(list(read_stretches(recordings_or_cuts, supervisions)), run)
        with_features = settings.features and any(stretch.has_features for stretch in stretches.values())
        for key, stretch in list(stretches.items()):
            if not (stretch.has_features if with_features else stretch.has_audio):
                run.counts.skipped[key] = "no features" if with_features else "no audio"
                del stretches[key]
        run.counts.used = len(stretches)
        run.counts.check(recordings_or_cuts, "Check that the manifests belong together and have supervisions")

        has_audio = all(stretch.has_audio for stretch in stretches.values())
        tables = _audio_tables(run, stretches, settings.only_wav) if has_audio else {}
        tables["utt2spk"] = {key: speakers[key] for key in stretches}
        tables["utt2dur"] = {key: _seconds(stretch.duration) for key, stretch in stretches.items()}
        texts = {key: " ".join((stretch.supervision.text or "").split()) for key, stretch in stretches.items()}
        genders = {speakers[key]: str(stretch.supervision.gender)[:1].lower() for key, stretch in stretches.items()}
        tables |= {"text": texts} if any(texts.values()) else {}
        tables |= {"spk2gender": genders} if set(genders.values()) <= {"f", "m"} else {}
        for name in _TABLES.split():
            (run.dir / name).unlink(missing_ok=True)
        write_data_dir(run.dir, tables)
        if with_features:
            _write_features(run, stretches)
        silent = [key for key, text in texts.items() if not text]
        return run.finish(
            *[f"{len(silent)} have no text, so training will skip them: {some_of(silent)}."] * bool(silent)
        )


def _word(name: object) -> str:
    return re.sub(r"[\s\x00-\x1f]+", "_", str(name))


def _seconds(value: float) -> str:
    return np.format_float_positional(value, precision=6, trim="0")


def _named(stretches: list[Stretch], run: Run) -> tuple[dict[str, Stretch], dict[str, str]]:
    """Keys and speakers. Kaldi needs both to sort alike, so keys get their speaker in front if they must."""
    seen: Counter[str] = Counter()
    named = []
    for stretch in stretches:
        seen[key := _word(stretch.supervision.id)] += 1
        key += f"-copy{seen[key]}" * (seen[key] > 1)
        if stretch.fault:
            run.counts.skipped[key] = stretch.fault
        else:
            named.append((key, _word(stretch.supervision.speaker or key), stretch))
    for separator in (None, "-", "!"):  # The last sorts before anything in a name.
        rows = [
            (key if separator is None else f"{speaker}{separator}{key}", speaker, stretch)
            for key, speaker, stretch in named
        ]
        rows.sort(key=lambda row: to_bytes(row[0]))
        if all(to_bytes(a[1]) <= to_bytes(b[1]) for a, b in itertools.pairwise(rows)):
            break
    return {key: stretch for key, _, stretch in rows}, {key: speaker for key, speaker, _ in rows}


def _loaded(load: Callable[[], T], key: str, run: Run) -> T:
    try:
        return load()
    except Exception as error:  # lhotse passes on whatever its back ends raise.
        cause = f"lhotse cannot load its audio or features ({' '.join(str(error).split())[:200]})"
        raise InputError(cause, "Check the paths in the manifest", run.results["inputs"]["manifest"], key) from error


def _audio_tables(run: Run, stretches: dict[str, Stretch], only_wav: bool) -> dict[str, dict[str, str]]:
    tables: dict[str, dict[str, str]] = defaultdict(dict)

    def locate(key: str) -> tuple[str, str, float, float]:
        """The recording's name, its file and its length, and where in it the utterance starts."""
        stretch = stretches[key]
        if path := stretch.plain_file(only_wav):
            name = _word(stretch.recording.id) + f"-{stretch.channel}" * (stretch.recording.num_channels > 1)
            return name, path, stretch.recording.duration, stretch.offset_in_recording
        samples, rate = _loaded(stretch.audio, key, run)
        file = Path(run.dir, "wav", quote(to_bytes(key), safe="") + ".wav").absolute()
        file.parent.mkdir(exist_ok=True)
        write_wav(file, samples, rate)
        return key, str(file), len(samples) / rate, 0.0

    for key, (name, path, length, start) in zip(
        stretches, run.workers.map(locate, list(stretches), "Audio"), strict=True
    ):
        while tables["wav.scp"].setdefault(name, path) != path:
            name += "+"
        tables["reco2dur"][name] = _seconds(length)
        tables["segments"][key] = f"{name} {_seconds(start)} {_seconds(min(start + stretches[key].duration, length))}"
    return dict(tables)


def _write_features(run: Run, stretches: dict[str, Stretch]) -> None:
    """Frames are counted from the matrices: lhotse and Kaldi would work them out differently from a duration."""
    frames = {}
    with feature_files(run.dir, [run.dir / "data" / "feats.ark"]) as files:
        loaded = run.workers.map(lambda key: _loaded(stretches[key].features, key, run), list(stretches), "Features")
        for key, feats in zip(stretches, loaded, strict=True):
            files.add(0, key, encode(put_matrix, feats.astype(np.float32), binary=True))
            frames[key] = str(len(feats))
    write_data_dir(run.dir, {"utt2num_frames": frames})
    write_lines(run.dir / "frame_shift", [f"{next(iter(stretches.values())).cut.frame_shift:g}"])
    write_cmvn(run, run.dir / "data")
