"""The options of the stages that write a data dir with new features."""

from dataclasses import dataclass

from kaldi_dt.stages.framework.options import DataPassOptions, option


@dataclass(frozen=True)
class NewDataOptions(DataPassOptions):
    """The options of a stage that writes a data dir with new features."""

    nj: int = option(4, "number of jobs, and of archives to write", least=1)
    compress: bool = option(True, "compress the features, as Kaldi does")
