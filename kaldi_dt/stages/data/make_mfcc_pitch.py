"""make-mfcc-pitch: Kaldi's steps/make_mfcc_pitch.sh."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.io.dirs.feature_config import PitchConfigs
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.data.extraction import ExtractionOptions, extract
from kaldi_dt.stages.framework.declarations import DATA
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option


@dataclass(frozen=True)
class MakeMfccPitchOptions(ExtractionOptions):
    mfcc_config: str = input_option("conf/mfcc.conf", "file with the options of Kaldi's compute-mfcc-feats")
    pitch_config: str = input_option("conf/pitch.conf", "file with the options of compute-kaldi-pitch-feats")
    pitch_postprocess_config: str = input_option("", "file with the options of process-kaldi-pitch-feats")
    paste_length_tolerance: int = option(
        2, "an utterance is skipped if its MFCCs and its pitch differ by more frames than these", least=0
    )


@stage(MakeMfccPitchOptions, reads={"data": DATA})
def make_mfcc_pitch(data: PathLike, log_dir: PathLike = "", feat_dir: PathLike = "", **options: Any) -> Results:
    """Add MFCCs to a data dir, followed by Kaldi's pitch features: voicing, normalised log pitch and its change.

    Parameters
    ----------
    data : path
        Data dir with `wav.scp` and `utt2spk`. It gets `feats.scp`.
    log_dir : path, optional
        Directory for the log; `data/log` by default.
    feat_dir : path, optional
        Directory for the archives; `data/data` by default.

    Returns
    -------
    dict
        `frames` is the number of frames written; `used` and `skipped` count utterances.

    Differences from Kaldi
    ----------------------
    - They are those of make-mfcc, and the noise on the pitch's change is other noise.
    - The options for online pitch, and `--delay`, are refused. Audio under about 0.1 s gets no features.
    """
    settings = MakeMfccPitchOptions.build(options)
    pitch = PitchConfigs(settings.pitch_config, settings.pitch_postprocess_config)
    return extract(
        "mfcc", settings.mfcc_config, settings, data, log_dir, feat_dir, pitch, settings.paste_length_tolerance
    )
