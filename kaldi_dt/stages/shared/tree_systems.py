"""The former home of `load_classifier`."""

from kaldi_dt.stages.shared.model_dir import load_classifier

__all__ = ["load_classifier"]
