"""make-fbank: Kaldi's steps/make_fbank.sh."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.shared.extraction import ExtractionOptions, extract


@dataclass(frozen=True)
class MakeFbankOptions(ExtractionOptions):
    fbank_config: str = option("conf/fbank.conf", "file with the options of Kaldi's compute-fbank-feats")


@stage(MakeFbankOptions)
def make_fbank(data: PathLike, log_dir: PathLike = "", feat_dir: PathLike = "", **options: Any) -> Results:
    """Add log mel filterbank features to a data dir. The archives go to `feat_dir`, or to `data/data`."""
    settings = MakeFbankOptions.build(options)
    return extract("fbank", settings.fbank_config, settings, data, log_dir, feat_dir)
