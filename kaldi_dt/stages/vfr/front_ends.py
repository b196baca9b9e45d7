"""What the stages share that write a new data dir, and those that analyse audio off the ordinary frames."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.corpus.audio_pass import map_audio
from kaldi_dt.corpus.cmvn import write_cmvn
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.passes import Skip
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.features.spectral import Extractor, default_settings
from kaldi_dt.features.timing import GRID
from kaldi_dt.io.corpora.audio import read_audio
from kaldi_dt.io.dirs.data_dir import DataDir, job_of_each, write_data_dir
from kaldi_dt.io.dirs.feature_config import WARP_TABLES, read_extractor
from kaldi_dt.io.dirs.feature_files import FeatureFiles, encoded_features, feature_files
from kaldi_dt.io.dirs.frame_times import FRAME_TIMES, encode_frame_times
from kaldi_dt.io.kaldi.streams import atomic_file
from kaldi_dt.io.kaldi.text import parse_settings, read_config
from kaldi_dt.io.models.derived_dir import MFCC_CONFIG, copy_utterances, write_mfcc_config
from kaldi_dt.jobs.journal import Checkpoint
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.numeric.seeds import seed_of
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run

T = TypeVar("T")
AUDIO_REMEDY = "Check the audio, and --sample-frequency and --allow-downsample in the MFCC configuration"
_RECORDINGS_TRIED = 10


@dataclass(frozen=True)
class NewDataOptions(DataPassOptions):
    """The options of a stage that writes a data dir with new features."""

    nj: int = option(4, "number of jobs, and of archives to write", least=1)
    compress: bool = option(True, "compress the features, as Kaldi does")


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
                log.warning("%s has no effect here: these features are not warped.", data.path / name)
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


class EncodedUtterance(NamedTuple):
    """An utterance's entries for the archives of features and of frame times. The second is empty at a fixed rate."""

    feats: bytes
    frames: int
    times: bytes


def encode_utterance(feats: Array, compress: bool, edges: Array | None = None) -> EncodedUtterance:
    """Encode (frames, dim) features. Give their (frames + 1,) `edges` if the frame rate varies."""
    return EncodedUtterance(
        encoded_features(feats, compress), len(feats), b"" if edges is None else encode_frame_times(edges)
    )


def write_new_data(
    run: Run,
    source: DataDir,
    keys: Iterable[str],
    utterances: Iterator[tuple[str, EncodedUtterance]],
    num_jobs: int,
    describe: Callable[[Path], None],
    record: FeatureRecord | None,
    plain_dims: Iterable[int] = (),
) -> dict[str, int]:
    """Make `run.dir` a data dir with CMVN statistics, which leave `plain_dims` alone; return the frame counts.

    `describe` writes the files that say what the features are, and `record` is what made them, if that is known.
    `keys` are those that `utterances` may have.
    """
    jobs = source.split(num_jobs, keys)
    folder = run.dir / "data"
    frames = {}
    job_of = job_of_each(jobs)
    times_path = (folder / "frame_times.ark").absolute()
    archives = [folder / f"feats.{job + 1}.ark" for job in range(len(jobs))]
    with feature_files(run.dir, archives, record) as files:
        with ExitStack() as outputs:
            times = None
            for key, utterance in utterances:
                files.add(job_of[key], key, utterance.feats)
                frames[key] = utterance.frames
                if utterance.times:
                    times = times or FeatureFiles([times_path], [outputs.enter_context(atomic_file(times_path))])
                    times.add(0, key, utterance.times)
            run.counts.check(source.path)
            copy_utterances(source, run.dir, frames)
        write_data_dir(run.dir, {FRAME_TIMES: times.script} if times else {})
        describe(run.dir)
    write_data_dir(run.dir, {"utt2num_frames": {key: str(count) for key, count in frames.items()}})
    write_cmvn(run, run.dir, folder, fake_dims=[int(dim) for dim in plain_dims])
    run.results["frames"] = sum(frames.values())
    return frames
