"""make-mfcc: Kaldi's steps/make_mfcc.sh."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.data.extraction import ExtractionOptions, extract
from kaldi_dt.stages.framework.declarations import DATA
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option


@dataclass(frozen=True)
class MakeMfccOptions(ExtractionOptions):
    mfcc_config: str = input_option("conf/mfcc.conf", "file with the options of Kaldi's compute-mfcc-feats")


@stage(MakeMfccOptions, reads={"data": DATA})
def make_mfcc(data: PathLike, log_dir: PathLike = "", feat_dir: PathLike = "", **options: Any) -> Results:
    """Add MFCC features to a data dir.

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

    Notes
    -----
    - libsndfile reads WAV, RF64, W64, AIFF, CAF, AU, SPHERE, FLAC, Ogg and MP3. The `ffmpeg` program reads other
      formats, and files in which libsndfile stops early. SPHERE with shorten coding needs a pipe.
    - The summary names recordings that are cut short, silent, clipped, longer than their header says, or have several
      channels. Training and aligning leave out the silent ones and what reaches a cut.
    - A fifth field in `segments` names the channel, else `--channel`, else the configuration. Without any, a speaker
      gets the channel that rises four times as much as the others while they talk alone; else the first, unless another
      has four times its power.
    - `--allow-downsample` and `--allow-upsample` in the configuration resample. `spk2warp`, `utt2warp` or `--vtln-warp`
      give VTLN features.
    - The options go to `feature_options.json`, and stages refuse features that were made otherwise than their model's.
      Features and models that Kaldi made have no such record, and are not compared.

    Differences from Kaldi
    ----------------------
    - Dither is added to the waveform, from a seed that depends on the utterance's key.
    - A failure leaves the old features. `cmvn.scp` and `utt2num_frames` go to `.backup` with the old `feats.scp`.
    - The data dir is not validated, and segments under 0.1 s are kept. Archives are split by speaker, and not spread
      over `storage/`.
    - `--vtln-map` and `--output-format=htk` in the configuration are refused.
    """
    settings = MakeMfccOptions.build(options)
    return extract("mfcc", settings.mfcc_config, settings, data, log_dir, feat_dir)
