"""The models that estimate a system's speaker transforms, as files."""

from pathlib import Path
from typing import NamedTuple

from kaldi_dt.io.dirs.exp_dir import ADAPTATION_MODEL, ALIGNMENT_MODEL, FINAL_MODEL


class AdaptationModels(NamedTuple):
    """The models with which a system's fMLLR transforms are estimated."""

    alignment: Path  # It decodes the unadapted features.
    # The transforms are estimated towards this one, the ML model. They would undo some of what later training gained.
    adaptation: Path
    evidence: str  # How the system is known to be adapted, as a clause for messages.


class Unknown(NamedTuple):
    """A discriminative model's directory that has lost all trace of the features that it was trained on."""

    reason: str


def own_adaptation(folder: Path) -> AdaptationModels | None:
    """Those of a directory that we saved, which has them all and no others."""
    if not (folder / ALIGNMENT_MODEL).exists():
        return None
    adaptation = folder / (ADAPTATION_MODEL if (folder / ADAPTATION_MODEL).exists() else FINAL_MODEL)
    return AdaptationModels(folder / ALIGNMENT_MODEL, adaptation, f"it has a {ALIGNMENT_MODEL}")
