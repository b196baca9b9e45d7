"""Adapting a corpus in memory to its speakers, from its current alignments."""

from collections import Counter
from pathlib import Path

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.errors import InputError
from kaldi_dt.features.transforms import apply_transform
from kaldi_dt.io.dirs.exp_dir import read_speaker_transforms
from kaldi_dt.messages import log, some_of
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.adapter import Adapter
from kaldi_dt.recognition.fmllr import FmllrEstimator, SpeakerTransforms
from kaldi_dt.trainers.aligned_corpus import AlignedCorpus
from kaldi_dt.training.fmllr import identity_transform, log_determinant
from kaldi_dt.training.ml import speaker_independent_model


class CorpusAdaptation:
    """`transforms` make the corpus's current features from those that were read. They start as the identity."""

    def __init__(
        self, corpus: AlignedCorpus, dim: int, silence_phones: list[int], update_type: str, silence_weight: float
    ) -> None:
        self._corpus = corpus.corpus
        self._silence_phones = silence_phones
        self._update_type = update_type
        self._silence_weight = silence_weight
        self._utt2spk = corpus.data.utt2spk
        self._identity = identity_transform(dim)
        self._keys = corpus.keys
        self._frames: Counter[str] = Counter()  # By speaker.
        for lengths in self._corpus.map(lambda batch: [(each.key, len(each.feats)) for each in batch], "Speakers"):
            for key, length in lengths:
                self._frames[self._utt2spk[key]] += length
        speakers = list(corpus.data.spk2utt)
        self.transforms = SpeakerTransforms(self._utt2spk, dict.fromkeys(speakers, self._identity), speakers)

    def estimate(self, model: Model, posterior_gmms: DiagGmms | None = None) -> SpeakerTransforms:
        """Transforms from the current features towards `model`, whose transition-ids the alignments must have."""
        adapter = Adapter(model, self._silence_phones, self._silence_weight, self._update_type, posterior_gmms)
        return FmllrEstimator(self._utt2spk, adapter).from_corpus(self._corpus, self._keys)

    def read(self, folder: Path) -> SpeakerTransforms | None:
        """The transforms in the `trans.N` of `folder`, or None with a warning if they are of other speakers."""
        stored = read_speaker_transforms(folder)
        if missing := [speaker for speaker in self._frames if speaker not in stored]:
            log.warning("%s has no transforms for the speakers %s, so all are estimated.", folder, some_of(missing))
            return None
        matrices = {speaker: stored.get(speaker, self._identity) for speaker in self.transforms.matrices}
        for speaker, matrix in matrices.items():
            is_affine = matrix.shape == self._identity.shape and np.isfinite(matrix).all()
            if not is_affine or not np.isfinite(log_determinant(matrix)):
                cause = f"the speaker's transform is not an invertible one of shape {self._identity.shape}"
                raise InputError(cause, "Make the directory again with align-fmllr", folder, speaker)
        unadapted = [speaker for speaker, matrix in matrices.items() if np.array_equal(matrix, self._identity)]
        return SpeakerTransforms(self._utt2spk, matrices, unadapted)

    def apply(self, further: SpeakerTransforms) -> None:
        """Transform the current features, and add `further` to `transforms`."""
        self._corpus.rewrite(lambda each: each._replace(feats=further.apply(each.key, each.feats)), "Applying fMLLR")
        self.transforms = self.transforms.then(further)

    def log_jacobian(self) -> float:
        """What the transforms add to the log-likelihood of the average frame."""
        matrices = self.transforms.matrices
        total = sum(frames * log_determinant(matrices[speaker]) for speaker, frames in self._frames.items())
        return total / self._frames.total()

    def alignment_model(self, model: Model) -> Model:
        """The counterpart of `model` for features that are not adapted, which becomes `final.alimdl`."""
        # Undoing the transforms is cheaper than keeping a second copy of the features, or reading them again.
        inverses = {speaker: _inverse(matrix) for speaker, matrix in self.transforms.matrices.items()}
        utt2spk = self._utt2spk
        return speaker_independent_model(
            model, self._corpus, lambda each: apply_transform(each.feats, inverses[utt2spk[each.key]])
        )


def _inverse(transform: Array) -> Array:
    linear = np.linalg.inv(transform[:, :-1].astype(np.float64))
    return np.column_stack([linear, -linear @ transform[:, -1]]).astype(np.float32)
