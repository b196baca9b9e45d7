"""An fMLLR transform for the speech at hand, however little that is."""

from collections.abc import Iterable

from kaldi_dt.features.transforms import apply_transform
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.adapter import DECODING_SILENCE_WEIGHT, Adapter, load_fmllr_models
from kaldi_dt.system.system import System
from kaldi_dt.training.statistics import Posteriors

_PRIOR_FRAMES = 50.0  # From 30 to 150 the errors are the same.


def adapter_of(system: System, lang: LangDir) -> Adapter | None:
    """For the unadapted features of an adapted system; None for another system."""
    if not system.adaptation:
        return None
    alignment, adaptation = load_fmllr_models(system.adaptation, system)
    return Adapter(adaptation, lang.silence, DECODING_SILENCE_WEIGHT, "full", alignment.gmms, _PRIOR_FRAMES)


def adapted(adapter: Adapter, pieces: list[Array], posteriors: Iterable[Posteriors | None]) -> list[Array]:
    """One speaker's features, after the transform that the `posteriors` of these pieces ask for."""
    stats = adapter.statistics()
    for feats, each in zip(pieces, posteriors, strict=True):
        if each is not None:
            adapter.accumulate(stats, feats, each)
    transform = adapter.estimate(stats).transform
    return [apply_transform(feats, transform) for feats in pieces]
