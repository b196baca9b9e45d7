"""lhotse's manifests. lhotse needs torch, so it is imported only when a stage asks for it."""

import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.audio import FULL_SCALE, Audio, is_plain_file, read_audio
from kaldi_dt.io.corpora.lhotse_guard import risks
from kaldi_dt.io.kaldi.streams import ALLOW_PIPES, PathLike, pipes_allowed
from kaldi_dt.numeric.arrays import Array

_OVERHANG = 0.05  # Seconds by which a supervision may stick out of its audio, through rounding.
_READ_DIRECTLY = (".wav", ".flac", ".sph")


def lhotse_package() -> Any:
    """The lhotse module, or an InputError that says how to install it."""
    try:
        import lhotse
    except ImportError as error:
        remedy = "Install the extra in the kaldi_dt checkout: pip install '.[lhotse]'"
        raise InputError(f"lhotse cannot be imported ({error})", remedy) from error
    return lhotse


def _load(path: PathLike, kind: str) -> Any:
    lhotse = lhotse_package()
    remedy = "Give recordings and then supervisions, or one file of cuts"
    try:
        manifest = lhotse.load_manifest(os.path.abspath(path))  # It would run a name that begins with "pipe:".
    except Exception as error:  # It raises whatever its parsers do.
        raise InputError(f"lhotse cannot read it ({' '.join(str(error).split())[:200]})", remedy, path) from error
    if not len(manifest):  # lhotse takes any empty file for cuts.
        raise InputError("it is empty", remedy, path)
    if not isinstance(manifest, getattr(lhotse, kind)):
        raise InputError(f"it is a {type(manifest).__name__}, not a {kind}", remedy, path)
    if pipes_allowed.get():
        return manifest
    for entry in manifest:
        if risk := next(risks(entry), None):
            raise InputError(f"it has {risk}, which could run a command", ALLOW_PIPES, path, entry.id)
    return manifest


@dataclass(frozen=True)
class Stretch:
    """A supervision with its audio: `start` counts from the beginning of the cut, or else the recording."""

    supervision: Any
    recording: Any = None
    cut: Any = None
    chosen_channel: int | None = None  # For a supervision that has several.

    @property
    def _whole(self) -> Any:
        return self.recording if self.cut is None else self.cut

    @property
    def fault(self) -> str | None:
        """The reason why this supervision cannot be used, if there is one."""
        if self._whole is None:
            return "no recording"
        if self.channel not in self.channels:
            return f"no channel {self.channel}"
        inside = self.supervision.start >= -_OVERHANG and self.supervision.end <= self._whole.duration + _OVERHANG
        return None if inside and self.duration > 0 else "a supervision outside its audio"

    @property
    def start(self) -> float:
        return max(self.supervision.start, 0.0)

    @property
    def duration(self) -> float:
        return min(self.supervision.end, self._whole.duration) - self.start

    @property
    def channels(self) -> list[int]:
        channel = self.supervision.channel
        return channel if isinstance(channel, list) else [channel]

    @property
    def channel(self) -> int:
        """The one of `channels` that is used."""
        if len(self.channels) > 1 and self.chosen_channel is not None:
            return self.chosen_channel
        return next(iter(self.channels), 0)

    @property
    def source(self) -> Any:
        """lhotse's AudioSource for its channel, if that gives the audio with no further processing; or else None."""
        if self.recording is None or self.recording.transforms:
            return None
        return next((source for source in self.recording.sources if self.channel in source.channels), None)

    def read_source(self) -> Audio | None:
        """All of `source`, or None if only lhotse can read it or tell what is wrong with it."""
        source = self.source
        if source is None or source.type not in ("file", "command"):
            return None
        try:
            audio = read_audio(Path(source.source) if source.type == "file" else f"{source.source} |")
        except InputError:
            return None
        is_as_described = audio.rate == self.recording.sampling_rate and audio.num_channels == len(source.channels)
        return audio if is_as_described else None

    @property
    def has_audio(self) -> bool:
        return self.cut is None or self.cut.has_recording

    @property
    def has_features(self) -> bool:
        """One matrix for a cut of several channels is that of its first."""
        if self.cut is None or not self.cut.has_features:
            return False
        channels = getattr(self.cut, "channel", None)
        return not isinstance(channels, list) or self.channel == channels[0]

    @property
    def offset_in_recording(self) -> float:
        return self.start + (0.0 if self.cut is None else self.cut.start)

    def plain_file(self, only_wav: bool) -> str | None:
        """The one-channel file that holds this audio as it is, if there is one that we can read."""
        import soundfile

        source = self.source
        if source is None or source.type != "file" or len(source.channels) > 1:
            return None
        if not source.source.lower().endswith(_READ_DIRECTLY):
            return None
        try:
            info = soundfile.info(source.source)
        except soundfile.LibsndfileError:
            return None
        suits = not only_wav or (info.format, info.subtype) == ("WAV", "PCM_16")
        return os.path.abspath(source.source) if suits and info.samplerate == self.recording.sampling_rate else None

    def audio(self, whole: Audio | None) -> tuple[Array, int]:
        """The samples of its channel, of shape (num_samples,) between -1 and 1, and the sample rate.

        `whole` is what `read_source` gave.
        """
        rate = self._whole.sampling_rate
        if whole is not None:
            first = round(self.offset_in_recording * rate)
            samples = whole.samples[first : first + round(self.duration * rate)]
            return samples[:, self.source.channels.index(self.channel)] / FULL_SCALE, rate
        if self.recording is not None:
            return self.recording.load_audio(self.channel, self.offset_in_recording, self.duration)[0], rate
        return self.cut.load_audio()[0, round(self.start * rate) : round((self.start + self.duration) * rate)], rate

    def features(self) -> Array:
        """Its part of the cut's features, of shape (num_frames, dim)."""
        feats = self.cut.load_features()
        shift = self.cut.frame_shift
        feats = feats[0] if feats.ndim == 3 else feats
        return feats[round(self.start / shift) : int((self.start + self.duration) / shift + 0.5 + 1e-6)]


def read_stretches(manifest: PathLike, supervisions: PathLike | None, channel: int | None = None) -> Iterator[Stretch]:
    """Each supervision with its audio. `manifest` holds recordings, or cuts if `supervisions` is None.

    `channel` is for supervisions that have several.
    """
    if supervisions is None:
        lhotse = lhotse_package()
        for cut in _load(manifest, "CutSet"):
            recording = cut.recording if isinstance(cut, lhotse.MonoCut | lhotse.MultiCut) else None
            yield from (Stretch(supervision, recording, cut, channel) for supervision in cut.supervisions)
    else:
        recordings: dict[str, Any] = {}
        for recording in _load(manifest, "RecordingSet"):
            if recordings.setdefault(recording.id, recording) != recording:  # lhotse does not check this.
                raise InputError("two recordings have this id", "Rename one of them", manifest, recording.id)
        for supervision in _load(supervisions, "SupervisionSet"):
            yield Stretch(supervision, recordings.get(supervision.recording_id), None, channel)


def recording_of(key: str, location: str, audio: Audio) -> Any:
    """A lhotse Recording from a `wav.scp` line. Its length is counted in samples, not rounded from a duration."""
    lhotse = lhotse_package()
    if is_plain_file(location):
        kind, source = "file", os.path.abspath(location)
    elif location.endswith("|"):
        kind, source = "command", location[:-1].strip()
    else:
        raise InputError("lhotse cannot point into an archive of audio", "Extract it to files", location, key)
    sources = [lhotse.AudioSource(kind, list(range(audio.num_channels)), source)]
    return lhotse.Recording(key, sources, audio.rate, len(audio.samples), audio.duration)


def write_manifest(path: Path, manifest: Any) -> None:
    """Write a manifest in the format that its name implies. The file appears whole or not at all."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
        manifest.to_file(Path(folder, path.name))
        Path(folder, path.name).replace(path)
