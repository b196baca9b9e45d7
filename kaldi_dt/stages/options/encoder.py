"""Where a model's pretrained encoder is."""

from dataclasses import dataclass

from kaldi_dt.stages.framework.options import WaryOptions, input_option


@dataclass(frozen=True)
class EncoderCopyOption(WaryOptions):
    encoder: str = input_option("", "folder with a copy of the model's pretrained encoder; else its hub is asked once")
