"""Training one node's weighting by GPD, from the one that it inherits."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.arrays import Array
from kaldi_dt.search.segments import class_paths
from kaldi_dt.training.gpd import Gpd
from kaldi_dt.trees.weighting.criteria import CRITERIA
from kaldi_dt.trees.weighting.gradient import feature_gradient
from kaldi_dt.trees.weighting.samples import Samples
from kaldi_dt.trees.weighting.tree import Classifier, Node
from kaldi_dt.trees.weighting.weighting import LEAST_WEIGHT, Weighting, duration_terms

_BATCH_SEGMENTS = 64
_RIVALS = 6  # A segment competes with the classes that were nearest under the inherited weighting.
_SAFE_LEAD = 8.0  # A segment that leads by more, in scaled scores, has no gradient worth computing.
_NEGLIGIBLE = 1e-3
_OFFSET_UNIT = 4.0  # A phone's offsets see only its own few segments of a batch, and need longer steps.
_LONGEST_GRADIENT = 2.0  # One mislabelled long segment must not undo a whole epoch.
_FRAMES_FOR_MOMENTS = 50_000


@dataclass(frozen=True)
class Settings:
    affine: bool
    phone_offsets: bool
    criterion: str
    slope: float
    margin: float
    tau: float
    noise: float
    step: float
    epochs: int


class Units(NamedTuple):
    """GPD works where a change of 1 in any parameter moves a feature by about one deviation within a state."""

    deviations: Array
    basis: Array  # From a frame with a 1 appended to inputs of unit size.
    sizes: Array  # The features' root mean squares.

    @classmethod
    def of(cls, gmms: DiagGmms, feats: Array) -> "Units":
        some = feats[:: 1 + len(feats) // _FRAMES_FOR_MOMENTS].astype(np.float64)
        deviations = np.sqrt(np.average(gmms.variances, axis=0, weights=gmms.weights))
        mean, spread = some.mean(axis=0), np.maximum(some.std(axis=0), deviations)
        basis = np.diag(np.append(1 / spread, 1))
        basis[:-1, -1] = -mean / spread
        return cls(deviations, basis, np.hypot(mean, spread))


class Objective:
    """The loss as a function of the change from an inherited weighting, which is one flat vector."""

    def __init__(
        self, classifier: Classifier, node: Node, samples: Samples, contestants: Array, units: Units, settings: Settings
    ) -> None:
        """`contestants` has for each sample the columns in `node.classes` of its own class and of its rivals."""
        self._classifier = classifier
        self._classes = node.classes
        self._samples = samples
        self._contestants = contestants
        self._units, self._settings = units, settings
        self._start = node.weighting.as_affine() if settings.affine else node.weighting
        self._random = np.random.default_rng(node.classes)
        self._cut = self._start.transform.size
        self.size = self._cut + self._start.offsets.size * settings.phone_offsets

    def weighting(self, change: Array) -> Weighting:
        (transform, offsets), units = self._start, self._units
        moved = change[: self._cut].reshape(transform.shape)
        moved = units.deviations[:, None] * moved @ units.basis if moved.ndim == 2 else moved * self._weight_unit
        if self._settings.phone_offsets:
            offsets = offsets + change[self._cut :].reshape(offsets.shape) * _OFFSET_UNIT / self._settings.slope
        return Weighting((transform + moved).astype(np.float32), offsets.astype(np.float32))

    @property
    def _weight_unit(self) -> Array:
        return self._units.deviations / self._units.sizes

    def project(self, change: Array) -> Array:
        if not self._start.is_affine:
            least = (LEAST_WEIGHT - self._start.transform) / self._weight_unit
            change[: self._cut] = np.maximum(change[: self._cut], least)
        return change

    def __call__(self, change: Array, rows: Array) -> tuple[float, Array]:
        """The mean loss of some samples, and its gradient: eq. (14)."""
        settings, units, weighting = self._settings, self._units, self.weighting(change)
        (feats, spans, _), columns = self._samples.take(rows).packed(), self._contestants[rows]
        lengths = spans.ends - spans.starts
        if settings.noise:  # One shift for a whole segment, as another speaker or context would make.
            shifts = self._random.normal(0, settings.noise * units.deviations, (len(rows), feats.shape[1]))
            feats += np.repeat(shifts.astype(np.float32), lengths, axis=0)
        scores = weighting.score(self._classifier.gmms, feats)
        totals, paths = class_paths(self._classifier.hmms, scores, spans, self._classes[columns])
        totals += weighting.offsets_for(spans, columns)
        totals[:, 1:] += settings.margin
        losses, slopes = CRITERIA[settings.criterion](settings.slope * totals)

        slopes[np.abs(slopes) < _NEGLIGIBLE] = 0
        by_frame = np.repeat(slopes * (settings.slope / len(rows)), lengths, axis=0)
        used = np.nonzero(by_frame)
        by_feature = feature_gradient(scores, used[0], paths[used], by_frame[used])  # Eq. (16)
        if weighting.is_affine:
            by_matrix = np.column_stack([by_feature.T @ feats, by_feature.sum(axis=0)])
            gradient = (units.deviations[:, None] * by_matrix @ units.basis.T).ravel()
        else:
            gradient = (by_feature * feats).sum(axis=0) * self._weight_unit
        if settings.phone_offsets:
            by_offset = np.zeros(weighting.offsets.shape)
            np.add.at(by_offset, columns, slopes[:, :, None] * duration_terms(spans)[:, None])
            gradient = np.append(gradient, by_offset * (_OFFSET_UNIT / len(rows)))
        pull = settings.tau / (settings.tau + len(self._contestants))  # Towards the parent.
        return losses.mean() + pull * (change @ change) / 2, gradient + pull * change


def contests(scores: Array, own: Array) -> tuple[Array, Array]:
    """For each row of `scores` the column `own` and then its nearest rivals; and its lead over the nearest."""
    rows, order = np.arange(len(scores)), -scores
    order[rows, own] = -np.inf
    contestants = np.argsort(order, axis=1, kind="stable")[:, : 1 + _RIVALS].copy()
    return contestants, scores[rows, own] - scores[rows, contestants[:, 1]]


def train_node(
    classifier: Classifier, node: Node, samples: Samples, scores: Array, units: Units, settings: Settings
) -> Weighting:
    """`scores` are the samples' under the node's present weighting. Each sample's own class must fit it."""
    contestants, leads = contests(scores, np.searchsorted(node.classes, samples.labels))
    close = np.flatnonzero(settings.slope * (leads - settings.margin) < _SAFE_LEAD)
    if not len(close):
        return node.weighting
    objective = Objective(classifier, node, samples.take(close), contestants[close], units, settings)

    def bounded(change: Array, batch: Array) -> tuple[float, Array]:
        loss, gradient = objective(change, batch)
        return loss, gradient / max(1.0, float(np.linalg.norm(gradient)) / _LONGEST_GRADIENT)

    descent = Gpd(settings.step, settings.epochs, _BATCH_SEGMENTS)  # Eq. (11)
    return objective.weighting(descent.minimise(np.zeros(objective.size), bounded, len(close), objective.project)[0])
