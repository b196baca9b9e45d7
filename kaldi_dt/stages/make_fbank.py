"""make-fbank: Kaldi's steps/make_fbank.sh."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.io.results import Results
from kaldi_dt.io.streams import PathLike
from kaldi_dt.stages.extraction import ExtractionOptions, extract
from kaldi_dt.stages.options import option


@dataclass(frozen=True)
class Options(ExtractionOptions):
    fbank_config: str = option("conf/fbank.conf", "file with the options of Kaldi's compute-fbank-feats")


def make_fbank(data: PathLike, log_dir: PathLike = "", feat_dir: PathLike = "", **options: Any) -> Results:
    """Add log mel filterbank features to a data dir. The archives go to `feat_dir`, or to `data/data`."""
    settings = Options.build(options)
    return extract("fbank", settings.fbank_config, settings, data, log_dir, feat_dir)
