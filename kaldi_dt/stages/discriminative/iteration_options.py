"""The options of the discriminative stages."""

from dataclasses import dataclass

from kaldi_dt.io.kaldi.text import flag
from kaldi_dt.messages import log
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.options.dev_set import AdaptedDevSetOptions
from kaldi_dt.stages.options.network import NetworkTrainingOptions
from kaldi_dt.trainers.network import SequenceSettings

_ONLY_FOR_GAUSSIANS = ("num_iters", "stage", "cancel", "tau", "weight_tau")
_ONLY_FOR_NETWORKS = ("num_epochs", "learning_rate", "use_gpu", "seed")


@dataclass(frozen=True)
class _IterationOptions(DataPassOptions):
    num_iters: int = option(4, "number of iterations of extended Baum-Welch", least=0)
    acwt: float = option(0.1, "scale of acoustic log-likelihoods against graph costs", above=0)
    stage: int = option(0, "start at this iteration, from the STAGE.mdl of an earlier run")


@dataclass(frozen=True)
class TrainingOptions(AdaptedDevSetOptions, _IterationOptions):
    """The options of every discriminative stage. With `--dev-data`, the model that is best on it is `final.mdl`."""

    @property
    def most_iterations(self) -> int:
        return self.num_iters


@dataclass(frozen=True)
class _NetworkOptions(NetworkTrainingOptions):
    num_epochs: int | None = option(
        None, "for a network: number of passes over the data; auto follows from the amount of speech", least=1
    )
    learning_rate: float = option(0.0005, "for a network: highest learning rate", above=0)


@dataclass(frozen=True)
class SequenceOptions(TrainingOptions, _NetworkOptions):
    """For the stages that train either Gaussians or a network, whichever made the alignments."""

    @property
    def sequence(self) -> SequenceSettings:
        """These options as a network's trainer takes them."""
        return SequenceSettings(self.acwt, self.learning_rate, self.num_epochs, self.use_gpu, self.seed)

    def warn_of_ignored(self, is_network: bool) -> None:
        """Name the options that were changed from their defaults, but are for the other kind of model."""
        preset = self.PRESETS.get(getattr(self, "preset", ""), {})
        for name in _ONLY_FOR_GAUSSIANS if is_network else _ONLY_FOR_NETWORKS:
            if name in self.fields() and getattr(self, name) != preset.get(name, self.fields()[name].default):
                log.warning(
                    "%s has no effect: it is not for %s.", flag(name), "a network" if is_network else "Gaussians"
                )
