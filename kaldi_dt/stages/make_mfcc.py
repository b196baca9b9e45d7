"""make-mfcc: Kaldi's steps/make_mfcc.sh."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.io.results import Results
from kaldi_dt.io.streams import PathLike
from kaldi_dt.stages.extraction import ExtractionOptions, extract
from kaldi_dt.stages.options import option


@dataclass(frozen=True)
class Options(ExtractionOptions):
    mfcc_config: str = option("conf/mfcc.conf", "file with the options of Kaldi's compute-mfcc-feats")


def make_mfcc(data: PathLike, log_dir: PathLike = "", feat_dir: PathLike = "", **options: Any) -> Results:
    """Add MFCC features to a data dir. The archives go to `feat_dir`, or to `data/data`."""
    settings = Options.build(options)
    return extract("mfcc", settings.mfcc_config, settings, data, log_dir, feat_dir)
