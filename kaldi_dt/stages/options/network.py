"""The options of every stage that trains a network."""

from dataclasses import dataclass

from kaldi_dt.stages.framework.options import DataPassOptions, option


@dataclass(frozen=True)
class NetworkTrainingOptions(DataPassOptions):
    """For the stages that train a network."""

    use_gpu: bool = option(True, "train on a CUDA GPU if there is one")
    seed: int = option(0, "seed of every random choice in training a network", least=0)
