"""The options that a sequence criterion has for a network, and which options are for which kind of model."""

from dataclasses import dataclass

from kaldi_dt.io.kaldi.text import flag
from kaldi_dt.stages.discriminative.training_loop import TrainingOptions
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import log
from kaldi_dt.stages.shared.network_training import NetworkTrainingOptions

_ONLY_FOR_GAUSSIANS = (
    *("num_iters", "stage", "held_out", "cancel", "keep_sharpness"),
    *("tau", "shared_tau", "pool_variances", "variance_tau", "weight_tau", "damping", "damping_growth"),
)
_NOT_FOR_SEMI_CONTINUOUS = ("held_out", "shared_tau", "pool_variances", "damping")


@dataclass(frozen=True)
class _NetworkOptions(NetworkTrainingOptions):
    num_epochs: int | None = option(
        None, "for a network: number of passes over the data; auto follows from the amount of speech", least=1
    )
    learning_rate: float = option(0.0005, "for a network: highest learning rate", above=0)
    xent_regularize: float = option(0.4, "for a network: weight of the cross-entropy term", least=0)


@dataclass(frozen=True)
class SequenceOptions(TrainingOptions, _NetworkOptions):
    """For the stages that train either Gaussians or a network, whichever made the alignments."""

    def warn_of_options_in_vain(self, is_network: bool, is_semi_continuous: bool) -> None:
        """Name the options that were changed from their defaults, but are for another kind of model."""
        if is_network:
            reasons = dict.fromkeys(_ONLY_FOR_GAUSSIANS, "it is for Gaussians, not for a network")
        else:
            only_for_networks = [name for name in _NetworkOptions.fields() if name not in DataPassOptions.fields()]
            reasons = dict.fromkeys(only_for_networks, "it is for a network, not for Gaussians")
        if is_semi_continuous:
            reasons |= dict.fromkeys(_NOT_FOR_SEMI_CONTINUOUS, "it is not for a semi-continuous HMM")
        preset = self.PRESETS.get(getattr(self, "preset", ""), {})
        for name, reason in reasons.items():
            if name in self.fields() and getattr(self, name) != preset.get(name, self.fields()[name].default):
                log.warning("%s has no effect: %s.", flag(name), reason)
