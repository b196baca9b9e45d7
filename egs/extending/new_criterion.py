"""A new criterion: MMI in which no frame counts more than half. Run it in a copy of tests/data/tiny."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.stages.discriminative.iteration_options import TrainingOptions
from kaldi_dt.stages.discriminative.training_loop import train
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, DENLATS, REFINES_MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.trainers.inputs import Inputs
from kaldi_dt.trainers.method import Method
from kaldi_dt.training.criterion import Outcome
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.lattice_frames import LatticeFrames
from kaldi_dt.training.mmi import Mmi


class GentleMmi(Mmi):
    def outcome(self, prepared: LatticeFrames, loglikes: Array) -> Outcome:
        outcome = super().outcome(prepared, loglikes)
        clipped = outcome.posteriors.weights.clip(-0.5, 0.5)
        return outcome._replace(posteriors=outcome.posteriors._replace(weights=clipped))


@dataclass(frozen=True)
class GentleOptions(TrainingOptions):
    tau: float = option(100.0, "smoothing of Gaussians towards the last model, in frames", least=0)


@stage(
    GentleOptions, reads=ALIGNED_DATA | {"denlats": DENLATS}, makes=DirType.MODEL, features=REFINES_MODEL, learns=True
)
def train_gentle(data: str, lang: str, ali: str, denlats: str, exp: str, **options: Any) -> Results:
    """Train by MMI with clipped posteriors."""
    settings = GentleOptions.build(options)

    def method(inputs: Inputs) -> Method:
        ids, silence = inputs.transitions.ids, inputs.lang.silence
        criterion = GentleMmi(ids, silence, settings.acwt, boost=0.0, cancel=True, drop_frames=False)
        return Method(criterion, Ebw(tau=settings.tau))

    return train(settings, (data, lang, ali, denlats), exp, method, needs_lattices=True)


results = train_gentle("data/train", "data/lang", "exp/tri1_ali", "exp/tri1_denlats", "exp/gentle", num_iters=2)
assert results["iterations"][1]["objective"] > results["iterations"][0]["objective"]
