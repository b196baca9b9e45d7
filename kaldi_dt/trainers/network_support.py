"""What any training of a network needs: PyTorch, augmentation and a progress bar.

It imports no PyTorch, so that `--help` works without it.
"""

import importlib.util
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.feature_config import read_extractor
from kaldi_dt.io.dirs.feature_record import data_record
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.jobs.memory import MEGABYTE
from kaldi_dt.jobs.progress import Progress
from kaldi_dt.messages import log
from kaldi_dt.nnet.augmentation import Augmentation, Augmenter, Spectrum, spectrum_of

TORCH_BYTES = 300 * MEGABYTE  # Its libraries, and the utterances that are being shuffled.
_PROGRESS_STEPS = 1000


def require_torch() -> None:
    """Raise an InputError that says how to install PyTorch, if it is missing."""
    if importlib.util.find_spec("torch") is None:
        remedy = "Install the extra in the kaldi_dt checkout: pip install '.[nnet]'"
        raise InputError("training a network needs PyTorch, which is not installed", remedy)


def stored_features(data: DataDir, pipeline: Pipeline) -> FeatureSource:
    """The features after the pipeline's CMVN and before its other steps, which is what an `Augmenter` takes."""
    return FeatureSource(data, replace(pipeline, delta_order=0, matrix=None))


def augmenter_for(data: DataDir, stored_dim: int, pipeline: Pipeline, strength: Augmentation) -> Augmenter:
    """The augmenter of a data dir's features, which have `stored_dim` columns."""
    if not (strength.speed or strength.frequency_mask):
        return Augmenter(pipeline, None, strength)
    spectrum = _spectrum(data, stored_dim)
    if spectrum is None:
        log.info("The features are not known to be MFCCs or filterbanks alone, so no frequency is moved or masked.")
    return Augmenter(pipeline, spectrum, strength)


def _spectrum(data: DataDir, dim: int) -> Spectrum | None:
    """Features that Kaldi made have no record, so they are judged by the one configuration that fits them."""
    if record := data_record(data.path):
        return None if record.steps else spectrum_of(record.kind, record.options, dim)
    for folder in (data.path / "conf", Path("conf")):
        fitting = {}
        for kind in ("mfcc", "fbank"):
            config = folder / f"{kind}.conf"
            try:
                if spectrum := spectrum_of(kind, read_extractor(kind, config).settings, dim):
                    fitting[config] = spectrum
            except InputError as error:  # It is missing, or of no use to us.
                log.debug("%s", error)
        if len(fitting) == 1:
            config, spectrum = fitting.popitem()
            log.info("For augmentation, the features are taken to be those of %s.", config)
            return spectrum
    return None


@contextmanager
def showing_progress(title: str) -> Iterator[Callable[[float], None]]:
    """Give a function that takes the share of the work that is done."""
    with closing(Progress(_PROGRESS_STEPS, title)) as progress:
        yield lambda share: progress.show(int(share * _PROGRESS_STEPS))
