"""import-lhotse: a Kaldi data dir from lhotse's manifests."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote

import numpy as np

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.corpus.cmvn import write_cmvn
from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.audio import FULL_SCALE, SEVERAL_CHANNELS, Audio, write_wav
from kaldi_dt.io.corpora.lhotse_manifests import Stretch, read_stretches
from kaldi_dt.io.dirs.data_dir import write_data_dir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.feature_files import feature_files
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.matrices import put_matrix
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import to_bytes, write_lines
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.messages import some_of
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.declarations import ANY
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.framework.run import Run, stage_run

T = TypeVar("T")
# These files of an earlier import into the same directory are removed.
_OUTDATED_FILES = (
    "wav.scp",
    "segments",
    "reco2dur",
    "text",
    "utt2spk",
    "spk2utt",
    "spk2gender",
    "utt2dur",
    "feats.scp",
    "cmvn.scp",
    "utt2num_frames",
    "frame_shift",
)
_SPEAKER_SEPARATORS = ("-", "!")  # The second sorts before any character of a name, so it always works.
_MAX_QUOTED_ERROR = 200  # So many characters of an error of lhotse's are shown.


class _NamedStretch(NamedTuple):
    key: str
    speaker: str
    stretch: Stretch


class _AudioLocation(NamedTuple):
    recording: str
    file: str
    duration: float  # Of the whole recording.
    start: float  # Of the utterance in the recording.
    findings: list[str]


@dataclass(frozen=True)
class ImportLhotseOptions(StageOptions):
    features: bool = option(True, "bring the cuts' features along, if they have any")
    only_wav: bool = option(False, "copy FLAC and SPHERE to WAV, which is all that Kaldi's own make_mfcc.sh reads")
    channel: int | None = option(None, "channel to use of a supervision that has several; auto is its first", least=0)
    check_audio: bool = option(True, "read also the files that are not copied, to name cut, silent and clipped ones")


@stage(ImportLhotseOptions, reads={"manifest": ANY, "supervisions": ANY}, makes=DirType.DATA)
def import_lhotse(
    recordings_or_cuts: PathLike,
    supervisions: PathLike | None = None,
    data: PathLike | None = None,
    **options: Any,
) -> Results:
    """Make a data dir from lhotse's manifests, with one utterance for each supervision.

    Audio that is not a plain one-channel file is written to `data/wav`, so `wav.scp` never has a pipe.

    Parameters
    ----------
    recordings_or_cuts : path
        Manifest of recordings, or of cuts.
    supervisions : path, optional
        Manifest of supervisions. Give it with recordings, and leave it out with cuts.
    data : path
        Output directory.

    Returns
    -------
    dict
        `used` and `skipped` count utterances.
    """
    settings = ImportLhotseOptions.build(options)
    supervisions, data = output_last(supervisions, data)
    with stage_run(settings, data, manifest=recordings_or_cuts, supervisions=supervisions) as run:
        named = _in_kaldi_order(_with_names(read_stretches(recordings_or_cuts, supervisions, settings.channel), run))
        with_features = settings.features and any(each.stretch.has_features for each in named)
        stretches = {}
        speakers = {}
        for key, speaker, stretch in named:
            if with_features and not stretch.has_features:
                run.counts.skipped[key] = "no features"
            elif not with_features and not stretch.has_audio:
                run.counts.skipped[key] = "no audio"
            else:
                stretches[key] = stretch
                speakers[key] = speaker
        run.counts.used = len(stretches)
        run.counts.check(recordings_or_cuts, "Check that the manifests belong together and have supervisions")

        has_audio = all(stretch.has_audio for stretch in stretches.values())
        findings = AudioFindings()
        tables = _audio_tables(run, stretches, settings, findings) if has_audio else {}
        tables["utt2spk"] = speakers
        tables["utt2dur"] = {key: _format_seconds(stretch.duration) for key, stretch in stretches.items()}
        texts = {key: " ".join((stretch.supervision.text or "").split()) for key, stretch in stretches.items()}
        if any(texts.values()):
            tables["text"] = texts
        genders = {speakers[key]: str(stretch.supervision.gender)[:1].lower() for key, stretch in stretches.items()}
        if set(genders.values()) <= {"f", "m"}:  # Kaldi wants one of these for every speaker, or no file.
            tables["spk2gender"] = genders
        for name in _OUTDATED_FILES:
            (run.dir / name).unlink(missing_ok=True)
        write_data_dir(run.dir, tables)
        if with_features:
            _write_features(run, stretches)

        summary = findings.report(run.results)
        without_text = [key for key, text in texts.items() if not text]
        if without_text:
            summary.append(f"{len(without_text)} have no text, so training will skip them: {some_of(without_text)}.")
        return run.finish(*summary)


def _as_key(name: object) -> str:
    """A key of Kaldi's tables has no spaces or control characters."""
    return re.sub(r"[\s\x00-\x1f]+", "_", str(name))


def _format_seconds(value: float) -> str:
    return np.format_float_positional(value, precision=6, trim="0")


def _with_names(stretches: Iterable[Stretch], run: Run) -> list[_NamedStretch]:
    """Give each stretch a key of its own and a speaker. Faulty ones are counted as skipped and left out."""
    occurrences: Counter[str] = Counter()
    named = []
    for stretch in stretches:
        key = _as_key(stretch.supervision.id)
        occurrences[key] += 1
        if occurrences[key] > 1:
            key += f"-copy{occurrences[key]}"
        if stretch.fault:
            run.counts.skipped[key] = stretch.fault
        else:
            named.append(_NamedStretch(key, _as_key(stretch.supervision.speaker or key), stretch))
    return named


def _in_kaldi_order(named: list[_NamedStretch]) -> list[_NamedStretch]:
    """Sort by key. Kaldi needs that to sort the speakers too, so the keys get their speaker in front if they must."""

    def by_key(stretches: Iterable[_NamedStretch]) -> list[_NamedStretch]:
        return sorted(stretches, key=lambda each: to_bytes(each.key))

    ordered = by_key(named)
    for separator in _SPEAKER_SEPARATORS:
        speakers = [to_bytes(each.speaker) for each in ordered]
        if speakers == sorted(speakers):
            break
        ordered = by_key(each._replace(key=f"{each.speaker}{separator}{each.key}") for each in named)
    return ordered


def _load_checked(load: Callable[[], T], key: str, run: Run) -> T:
    """What `load` returns. Its failure becomes an InputError that names the manifest and the key."""
    try:
        return load()
    except Exception as error:  # lhotse passes on whatever its back ends raise.
        message = " ".join(str(error).split())[:_MAX_QUOTED_ERROR]
        cause = f"lhotse cannot load its audio or features ({message})"
        raise InputError(cause, "Check the paths in the manifest", run.results["inputs"]["manifest"], key) from error


def _locate_audio(run: Run, settings: ImportLhotseOptions, stretches: dict[str, Stretch]) -> dict[str, _AudioLocation]:
    """Where the audio of stretches that share a source and a channel is. If it must be, it is copied to WAV files."""
    first = next(iter(stretches.values()))
    plain_file = first.plain_file(settings.only_wav)
    whole = first.read_source() if settings.check_audio or not plain_file else None
    of_whole = [] if whole is None else whole.findings([first.source.channels.index(first.channel)])

    locations: dict[str, _AudioLocation] = {}
    for key, stretch in stretches.items():
        findings = list(of_whole)
        if len(stretch.channels) > 1 and settings.channel is None:
            findings.append(SEVERAL_CHANNELS)
        if plain_file:
            name = _as_key(stretch.recording.id)
            if stretch.recording.num_channels > 1:
                name += f"-{stretch.channel}"
            duration = stretch.recording.duration
            locations[key] = _AudioLocation(name, plain_file, duration, stretch.offset_in_recording, findings)
            continue
        samples, rate = _load_checked(partial(stretch.audio, whole), key, run)
        if whole is None:
            findings += Audio(FULL_SCALE * samples[:, None], rate).findings()
        file = Path(run.dir, "wav", quote(to_bytes(key), safe="") + ".wav").absolute()
        file.parent.mkdir(exist_ok=True)
        write_wav(file, samples, rate)
        locations[key] = _AudioLocation(key, str(file), len(samples) / rate, 0.0, findings)
    return locations


def _audio_tables(
    run: Run, stretches: dict[str, Stretch], settings: ImportLhotseOptions, findings: AudioFindings
) -> dict[str, dict[str, str]]:
    """`wav.scp`, `reco2dur` and `segments`. Audio that cannot be used where it is gets a WAV file of its own."""
    groups: dict[object, dict[str, Stretch]] = defaultdict(dict)
    for key, stretch in stretches.items():
        source = stretch.source
        shared = key if source is None else (stretch.recording.id, source.source, stretch.channel)
        groups[shared][key] = stretch
    locations: dict[str, _AudioLocation] = {}
    for more in run.workers.map(partial(_locate_audio, run, settings), list(groups.values()), "Audio"):
        locations |= more

    files: dict[str, str] = {}
    durations = {}
    segments = {}
    for key in stretches:
        location = locations[key]
        name = location.recording
        while name in files and files[name] != location.file:  # Two files may have come to the same name.
            name += "+"
        files[name] = location.file
        findings.add(name, location.findings)
        durations[name] = _format_seconds(location.duration)
        end = min(location.start + stretches[key].duration, location.duration)
        segments[key] = f"{name} {_format_seconds(location.start)} {_format_seconds(end)}"
    return {"wav.scp": files, "reco2dur": durations, "segments": segments}


def _write_features(run: Run, stretches: dict[str, Stretch]) -> None:
    """Frames are counted from the matrices: lhotse and Kaldi would work them out differently from a duration."""

    def load(key: str) -> Array:
        return _load_checked(stretches[key].features, key, run)

    frames = {}
    with feature_files(run.dir, [run.dir / "data" / "feats.ark"]) as files:
        loaded = run.workers.map(load, list(stretches), "Features")
        for key, feats in zip(stretches, loaded, strict=True):
            files.add(0, key, encode(put_matrix, feats.astype(np.float32), binary=True))
            frames[key] = str(len(feats))
    write_data_dir(run.dir, {"utt2num_frames": frames})
    first_cut = next(iter(stretches.values())).cut
    write_lines(run.dir / "frame_shift", [f"{first_cut.frame_shift:g}"])
    write_cmvn(run, run.dir, run.dir / "data")
