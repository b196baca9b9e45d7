"""make-fbank: Kaldi's steps/make_fbank.sh."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.data.extraction import ExtractionOptions, extract
from kaldi_dt.stages.framework.declarations import DATA
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option


@dataclass(frozen=True)
class MakeFbankOptions(ExtractionOptions):
    fbank_config: str = input_option("conf/fbank.conf", "file with the options of Kaldi's compute-fbank-feats")


@stage(MakeFbankOptions, reads={"data": DATA})
def make_fbank(data: PathLike, log_dir: PathLike = "", feat_dir: PathLike = "", **options: Any) -> Results:
    """Add log mel filterbank features to a data dir.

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
    - They are those of make-mfcc, whose notes on audio hold too.
    """
    settings = MakeFbankOptions.build(options)
    return extract("fbank", settings.fbank_config, settings, data, log_dir, feat_dir)
