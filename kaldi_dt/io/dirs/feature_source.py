"""A data dir's features as the model in an exp dir sees them."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import read_pipeline, read_speaker_transforms
from kaldi_dt.io.dirs.feature_record import check_features
from kaldi_dt.io.kaldi.matrices import parse_matrix
from kaldi_dt.io.kaldi.streams import PathLike, split_offset
from kaldi_dt.io.kaldi.tables import ScriptReader
from kaldi_dt.io.kaldi.text import parse_integers, read_keyed
from kaldi_dt.numeric.arrays import Array

_LARGEST_FEATURE = 1e15  # Sums of squares must fit float32.


class FeatureSource:
    """Reads utterances and applies CMVN, deltas or LDA, and fMLLR. `keys` lists the utterances."""

    def __init__(
        self, data: DataDir, pipeline: Pipeline, transform_dir: PathLike | None = None, dim: int | None = None
    ) -> None:
        """`dim` is the dimension that the model takes."""
        self.data = data
        self.pipeline = pipeline
        self._dim = dim
        self.keys = list(data.feats)
        self._speakers = data.utt2spk
        self._cmvn = data.cmvn if pipeline.norm_means else None
        self._transforms = read_speaker_transforms(Path(transform_dir)) if transform_dir else None
        if self._transforms is not None and self._transforms.keys().isdisjoint([*self.keys, *self._speakers.values()]):
            cause = f"it has no fMLLR transform for any speaker of {data.path}"
            raise InputError(cause, "Give the alignment or decode dir that was made from this data", transform_dir)

    def read(self, keys: Iterable[str]) -> Iterator[tuple[str, Array | str]]:
        """Each key with its features, or with the reason why it has none. Threads may call this at once."""
        script = closing(ScriptReader(parse_matrix, "feature matrices"))
        stats_script = closing(ScriptReader(partial(parse_matrix, text_dtype=np.float64), "CMVN statistics"))
        with script as matrices, stats_script as statistics:
            speaker_of_stats = None
            stats = None
            transforms = self._transforms or {}
            for key in keys:
                speaker = self._speakers.get(key)
                transform = transforms.get(speaker or key, transforms.get(key))
                if speaker is None:
                    yield key, "not in utt2spk"
                elif self._cmvn is not None and speaker not in self._cmvn:
                    yield key, "no CMVN statistics for its speaker"
                elif self._transforms is not None and transform is None:
                    yield key, "no fMLLR transform for its speaker"
                else:
                    if self._cmvn is not None and speaker != speaker_of_stats:
                        speaker_of_stats = speaker
                        stats = statistics.read(speaker, self._cmvn[speaker])
                    with error_context(self.data.path / "feats.scp", key):
                        raw = matrices.read(key, self.data.feats[key])
                        feats = self._process(key, raw, stats, transform) if len(raw) else None
                    yield key, "no frames" if feats is None else feats

    def check_first(self) -> None:
        """Process the first utterance, which shows most mismatches before any long work starts."""
        next(self.read(self.keys[:1]))

    def _process(self, key: str, raw: Array, stats: Array | None, transform: Array | None) -> Array:
        with np.errstate(all="ignore"):
            feats = self.pipeline(raw, stats, transform)
        if not np.abs(feats).max(initial=0) < _LARGEST_FEATURE:
            archive = split_offset(self.data.feats[key])[0]
            raise InputError("the features are NaN, infinite or huge", "Compute them again", archive)
        if self._dim not in (None, feats.shape[1]):
            raise InputError(
                f"features of dimension {raw.shape[1]} become {feats.shape[1]} in the model's pipeline, "
                f"but the model takes {self._dim}",
                "Use the kind of features, and the delta_opts or final.mat, that the model was trained with",
            )
        return feats


def read_model_features(
    data: PathLike, exp: PathLike, transform_dir: PathLike | None = None
) -> Iterator[tuple[str, Array]]:
    """Read a data dir's features as a model sees them: after CMVN, then deltas or splicing and LDA, then fMLLR.

    Parameters
    ----------
    data : str or path
        A data dir with `feats.scp`, `utt2spk` and, unless CMVN is off, `cmvn.scp`.
    exp : str or path
        The model's directory. Its `cmvn_opts`, `delta_opts`, `splice_opts` and `final.mat` set the steps.
    transform_dir : str or path, optional
        A directory with the speakers' fMLLR transforms, `trans.N`. Without it none are applied.

    Yields
    ------
    key : str
        The utterance id, in sorted order.
    feats : array of float32, shape (num_frames, dim)
        Ready for `model.gmms.loglikes`.

    Raises
    ------
    InputError
        If an utterance has no frames, speaker, CMVN statistics or transform, or a file is damaged.
    """
    source = FeatureSource(DataDir(data), read_pipeline(Path(exp)), transform_dir)
    check_features(data, exp)
    for key, feats in source.read(source.keys):
        if isinstance(feats, str):
            raise InputError(feats, "Mend the data dir, or remove the utterance", data, key)
        yield key, feats


def frame_counts(data: DataDir) -> dict[str, int]:
    """Each utterance's number of frames, from `utt2num_frames` or else from the features themselves."""
    path = data.path / "utt2num_frames"
    if path.exists():
        table = read_keyed(path, num_fields=2)
        return dict(zip(table, parse_integers(table.values(), path), strict=True))
    with closing(ScriptReader(parse_matrix, "feature matrices")) as script:
        return {key: len(script.read(key, location)) for key, location in data.feats.items()}
