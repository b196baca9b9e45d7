"""train-nnet: a time-delay network over the pdfs of an aligned system, by cross-entropy."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from kaldi_dt.corpus.examples import choose_held_out, load_examples
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, read_checked_tree
from kaldi_dt.io.dirs.feature_record import check_features
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.io.models.nnet_dir import HELD_OUT, PLAIN_OPTIONS, PLAIN_PIPELINE
from kaldi_dt.jobs.memory import MEGABYTE
from kaldi_dt.nnet.augmentation import Augmentation
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, STARTS_MODEL_OF_ANY_KIND
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.options.network import NetworkTrainingOptions
from kaldi_dt.system.saving import adaptation_files, files_of, save_system, text_files
from kaldi_dt.system.system import System, adaptation_after_training_on, load_system
from kaldi_dt.trainers.network_support import (
    TORCH_BYTES,
    augmenter_for,
    require_torch,
    stored_features,
)
from kaldi_dt.trainers.new_network import NetworkSettings, train_network

_NETWORK_BYTES = 300 * MEGABYTE  # For a network of the usual size, its optimiser and one minibatch.


@dataclass(frozen=True)
class TrainNnetOptions(NetworkTrainingOptions):
    features: str = option(
        "adapted",
        "the network's input: adapted is that of the alignments' model, with their fMLLR transforms if they have any; "
        "plain is the data dir's own features, such as filterbanks, less each speaker's mean",
        choices=("adapted", "plain"),
    )
    num_epochs: int | None = option(None, "most passes over the data; auto follows from the amount of speech", least=1)
    num_blocks: int = option(7, "number of hidden layers, each with a bottleneck after it", least=1, below=100)
    hidden_dim: int | None = option(None, "width of a hidden layer; auto follows from the amount of speech", least=1)
    bottleneck_dim: int | None = option(None, "width of a bottleneck; auto is about a third of --hidden-dim", least=1)
    learning_rate: float = option(0.012, "highest learning rate", above=0)
    weight_decay: float = option(0.1, "share by which the weights shrink in a step, over the learning rate", least=0)
    dropout: float = option(0.0, "share of the hidden layers' outputs that are left out in training", least=0, below=1)
    minibatch_size: int | None = option(
        None, "number of frames whose loss makes one step; auto follows from the amount of speech", least=1
    )
    held_out: float = option(
        0.03, "share of the speech that is kept out of training, to decide when to stop", least=0, below=0.5
    )
    speed: float = option(
        Augmentation.speed, "greatest random change of tempo and of frequencies, as a share", least=0, below=0.5
    )
    time_mask: float = option(Augmentation.time_mask, "share of the frames that are masked", least=0, below=1)
    frequency_mask: float = option(
        Augmentation.frequency_mask, "share of the mel bins that are masked", least=0, below=0.5
    )
    noise: float = option(Augmentation.noise, "noise on the network's input, in standard deviations", least=0)

    @property
    def augmentation(self) -> Augmentation:
        return Augmentation(self.speed, self.time_mask, self.frequency_mask, self.noise)


@stage(
    TrainNnetOptions,
    reads=ALIGNED_DATA,
    makes=DirType.MODEL,
    features=STARTS_MODEL_OF_ANY_KIND,
    learns=True,
    pictures="network",
)
def train_nnet(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train a small time-delay network to score the pdfs of an aligned system. It needs PyTorch, and no GPU.

    The network keeps the tree and transitions of the system in `ali`, whose graphs therefore serve it too. `final.mdl`
    is an nnet3 model. A network on adapted features keeps the GMMs that estimate the transforms of new speakers.

    Parameters
    ----------
    data : path
        Data dir to train on. With `--features plain` it may have other features than were aligned, on the same frames.
    lang : path
        Lang dir of the alignments.
    ali : path
        Alignments of `data`, with the model that made them.
    exp : path
        Model directory to write.

    Returns
    -------
    dict
        `iterations` has each epoch's `loss`, `held_out_loss` and `held_out_accuracy`; `final_iteration` is the one
        kept. `parameters`, `context` and `hours` give the sizes of the network and of its training data.

    Notes
    -----
    - The network has 7 blocks, each a layer of ReLUs and a linear bottleneck with a skip connection, and 11 frames of
      context each way. Its size and epochs follow from the hours.
    - The stored features are augmented by random tempo, frequency warp, masks and a small affine map.
    - The hidden layers are trained by the method of Gupta, Koren and Singer, "Shampoo: Preconditioned Stochastic Tensor
      Optimization", and the rest by AdamW.
    - The epoch that gets most frames of held-out speech right is kept. Training runs in one process, with bfloat16
      where the processor has it. A GPU is used if there is one, which is untested.
    """
    settings = TrainNnetOptions.build(options)
    require_torch()
    with stage_run(settings, exp) as run:
        data_dir = DataDir(data)
        lang_dir = LangDir(lang)
        ali_dir = AliDir(ali, lang_dir)
        aligned = load_system(ali_dir.path)
        read_checked_tree(ali_dir.path, ali_dir.transitions)
        is_plain = settings.features == "plain"
        pipeline = PLAIN_PIPELINE if is_plain else aligned.pipeline
        adaptation = None if is_plain else adaptation_after_training_on(ali_dir.path)
        stored = stored_features(data_dir, pipeline)
        if not is_plain:
            _check_features_of_alignments(stored, ali_dir, aligned)

        cache = run.fit_memory(TORCH_BYTES + _NETWORK_BYTES)
        examples = load_examples(run, cache, stored, ali_dir, adapted=bool(adaptation))
        held_out = choose_held_out(data_dir, examples, settings.held_out)
        augmenter = augmenter_for(data_dir, examples[0].load()[0].shape[1], pipeline, settings.augmentation)
        network = train_network(
            run, settings.as_tuple(NetworkSettings), examples, held_out, augmenter, ali_dir.transitions.num_pdfs
        )

        files = files_of(ali_dir.path, "tree") | files_of(lang_dir.path, "phones.txt") | adaptation_files(adaptation)
        files |= text_files(PLAIN_OPTIONS) if is_plain else files_of(ali_dir.path, *FEATURE_FILES)
        files[HELD_OUT] = partial(write_lines, lines=sorted(held_out))
        save_system(run.dir, (ali_dir.transitions, network), files)
        run.results |= {"adapted": bool(adaptation), "parameters": network.num_parameters, "context": network.context}
        return run.finish("Kept the network of epoch {final_iteration}.".format(**run.results))


def _check_features_of_alignments(stored: FeatureSource, ali: AliDir, system: System) -> None:
    """Refuse features that the aligned system cannot take, which a network would otherwise learn without a word."""
    stored.check_first()
    source = FeatureSource(stored.data, system.pipeline, ali.transform_dir, system.scorer.dim)
    try:
        check_features(stored.data.path, ali.path)
        source.check_first()
    except InputError as error:
        error.remedy += "; or give --features plain"
        raise
