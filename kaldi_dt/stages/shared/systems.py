"""The former home of what is now in `model_dir` and `passes`."""

from kaldi_dt.stages.shared.model_dir import System, load_system
from kaldi_dt.stages.shared.passes import Skip, map_features, map_scored

__all__ = ["Skip", "System", "load_system", "map_features", "map_scored"]
