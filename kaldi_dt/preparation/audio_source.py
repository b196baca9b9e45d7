"""A data dir's audio, for front ends that analyse it off the ordinary frames."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.corpus.audio_pass import map_audio
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.passes import Skip
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.features.spectral import Extractor, default_settings
from kaldi_dt.features.timing import GRID
from kaldi_dt.io.corpora.audio import read_audio
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.feature_config import WARP_TABLES, read_extractor
from kaldi_dt.io.kaldi.text import parse_settings, read_config
from kaldi_dt.io.models.derived_dir import MFCC_CONFIG, write_mfcc_config
from kaldi_dt.jobs.checkpoints import Checkpoint
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.numeric.seeds import seed_of

T = TypeVar("T")
AUDIO_REMEDY = "Check the audio, and --sample-frequency and --allow-downsample in the MFCC configuration"
_RECORDINGS_TRIED = 10


class AudioSource:
    """A data dir's audio, with the settings of its ordinary MFCCs."""

    def __init__(self, data: DataDir, config: str | Path, windows: list[float], channel: int | None = None) -> None:
        """Prepare for analysis `windows` of these lengths in ms.

        Without `config` the settings are the data dir's own, else the recipe's, else Kaldi's at the audio's rate.
        Without `channel` it is that of the data dir's own MFCCs, else that of the settings.
        """
        self.data = data
        config = config or next(filter(Path.exists, [data.path / MFCC_CONFIG, Path(MFCC_CONFIG)]), "")
        self.extractor = read_extractor("mfcc", Path(config)) if config else self._default_extractor()
        if channel is None:
            channel = _own_channel(data)
        if channel is not None:
            self.extractor = self.extractor.with_settings(channel=channel)
        self.findings = AudioFindings()
        for name in WARP_TABLES:
            if (data.path / name).exists():
                raise InputError("these features cannot be warped", "Give a data dir without it", data.path / name)
        if self.extractor.settings["frame_shift"] != 1000 * GRID or self.extractor.settings["subtract_mean"]:
            remedy = "Give --mfcc-config with the settings of the ordinary MFCCs"
            raise InputError("it must have a frame shift of 10 ms, and no --subtract-mean", remedy, config)
        with error_context(config or None):
            self.mfcc = InstantMfcc(self.extractor, windows)

    def _default_extractor(self) -> Extractor:
        for location in list(self.data.recordings.values())[:_RECORDINGS_TRIED]:
            with suppress(InputError):
                extractor = Extractor("mfcc", {"sample_frequency": float(read_audio(location).rate)})
                log.warning("There is no %s: using Kaldi's defaults at %g Hz.", MFCC_CONFIG, extractor.rate)
                return extractor
        return Extractor("mfcc", {})

    @property
    def record(self) -> FeatureRecord:
        """The record of the ordinary MFCCs, to which a front end adds its step."""
        return FeatureRecord("mfcc", self.extractor.settings | {"vtln_map": False})

    def write_config(self, folder: Path) -> None:
        """Save the MFCC options that differ from the defaults in `folder`."""
        defaults = default_settings("mfcc")
        given = self.extractor.settings
        write_mfcc_config(folder, {name: value for name, value in given.items() if value != defaults[name]})

    def map(
        self,
        function: Callable[[str, Array], T],
        keys: Iterable[str],
        workers: Workers,
        counts: UtteranceCounts,
        title: str,
        checkpoint: Checkpoint,
    ) -> Iterator[tuple[str, T]]:
        """Yield `function(key, wave)` of each utterance that is long enough for a frame, and count the others."""
        extractor = self.extractor
        mfcc = self.mfcc
        speakers = self.data.utt2spk

        def over_wave(key: str, samples: Array, rate: int) -> T:
            if key not in speakers:
                raise Skip("no speaker in utt2spk")
            wave = extractor.waveform(samples, rate, seed_of(key))
            if not mfcc.num_frames(wave):
                raise Skip("too little audio")
            return function(key, wave)

        for key, result in map_audio(over_wave, extractor, self.data, workers, self.findings, title, keys, checkpoint):
            if isinstance(result, str):
                counts.skipped[key] = result
            else:
                counts.used += 1
                yield key, result
        counts.check(self.data.path / "wav.scp", AUDIO_REMEDY)


def _own_channel(data: DataDir) -> int | None:
    """The channel in the configuration that make-mfcc left in the data dir, if there is one."""
    config = data.path / MFCC_CONFIG
    given = [setting for setting in read_config(config) if setting.name == "channel"] if config.exists() else []
    return parse_settings(given, {"channel": int}).get("channel")
