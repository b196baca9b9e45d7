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
    """
    settings = MakeMfccOptions.build(options)
    return extract("mfcc", settings.mfcc_config, settings, data, log_dir, feat_dir)
