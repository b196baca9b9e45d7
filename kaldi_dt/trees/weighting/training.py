"""Training one node's weighting by GPD, from the one that it inherits."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.segments import class_paths
from kaldi_dt.training.gpd import Gpd
from kaldi_dt.trees.weighting.criteria import CRITERIA
from kaldi_dt.trees.weighting.gradient import feature_gradient
from kaldi_dt.trees.weighting.samples import PhoneSamples
from kaldi_dt.trees.weighting.tree import Classifier, Node
from kaldi_dt.trees.weighting.weighting import LEAST_WEIGHT, Weighting, duration_terms

_BATCH_SEGMENTS = 64
_NUM_COMPETITORS = 6  # A segment competes with the classes that were nearest under the inherited weighting.
_MAX_LEAD = 8.0  # A segment that leads by more, in scaled scores, has no gradient worth computing.
_MIN_DERIVATIVE = 1e-3
_OFFSET_UNIT = 4.0  # A phone's offsets see only its own few segments of a batch, and need longer steps.
_MAX_GRADIENT_NORM = 2.0  # One mislabelled long segment must not undo a whole epoch.
_FRAMES_FOR_MOMENTS = 50_000


@dataclass(frozen=True)
class NodeSettings:
    """How each node is trained and split."""

    affine: bool  # Whether a node has a full transform, or one weight for each feature.
    phone_offsets: bool  # Whether it also adds a function of the duration to each phone's score.
    criterion: str  # A key of CRITERIA.
    slope: float  # The scale of log-likelihoods in the loss.
    margin: float  # The log-likelihood by which the reference should lead.
    noise: float  # The random shift of each segment, in standard deviations.
    step: float  # GPD's first step.
    epochs: int
    precondition: bool = True  # Whether gradients are scaled for each feature, and clipped.
    split: str = "balanced"  # A key of CUTS.
    confused_share: float = 1.0  # A node trains on enough of its classes to hold this share of its confusions.


# The margin and the noise give a strong model, which makes few errors on its own training set, some to learn from.
BEST = NodeSettings(
    affine=True, phone_offsets=True, criterion="mmi", slope=0.1, margin=5.0, noise=0.35, step=0.12, epochs=5
)
PAPER = NodeSettings(
    affine=False,
    phone_offsets=False,
    criterion="mce",
    slope=1.0,
    margin=0.0,
    noise=0.0,
    step=0.02,
    epochs=5,
    precondition=False,
    split="mincut",
    confused_share=0.8,
)


class FeatureScales(NamedTuple):
    """Preconditions GPD: a change of 1 in any parameter moves a feature by about one deviation within a state."""

    deviations: Array  # [dimension]: the standard deviation within a Gaussian, on average.
    basis: Array  # [dim + 1, dim + 1]: standardises a frame that has a 1 appended.
    weight_unit: Array  # [dimension]: the deviation over the root mean square.

    @classmethod
    def of(cls, gmms: DiagGmms, feats: Array) -> "FeatureScales":
        """Measure the scales on a model and its features (frames, dim)."""
        subset = feats[:: 1 + len(feats) // _FRAMES_FOR_MOMENTS].astype(np.float64)
        deviations = np.sqrt(np.average(gmms.variances, axis=0, weights=gmms.weights))
        mean = subset.mean(axis=0)
        spread = np.maximum(subset.std(axis=0), deviations)
        basis = np.diag(np.append(1 / spread, 1))
        basis[:-1, -1] = -mean / spread
        return cls(deviations, basis, deviations / np.hypot(mean, spread))

    def uniform(self) -> "FeatureScales":
        """The scales of plain gradient descent, which has one step size for all weights."""
        return self._replace(weight_unit=np.full(len(self.weight_unit), self.weight_unit.mean()))


class NodeObjective:
    """The loss as a function of the change from an inherited weighting, which is one flat vector."""

    def __init__(
        self,
        classifier: Classifier,
        node: Node,
        samples: PhoneSamples,
        candidates: Array,
        scales: FeatureScales,
        settings: NodeSettings,
    ) -> None:
        """Each row of `candidates` has the columns in `node.classes` of a sample's reference and its competitors."""
        self._classifier = classifier
        self._classes = node.classes
        self._samples = samples
        self._candidates = candidates
        self._scales = scales
        self._settings = settings
        self._start = node.weighting.as_affine() if settings.affine else node.weighting
        self._random = np.random.default_rng(node.classes)
        self._transform_size = self._start.transform.size
        self.size = self._transform_size
        if settings.phone_offsets:
            self.size += self._start.offsets.size

    def weighting(self, change: Array) -> Weighting:
        """The inherited weighting plus `change`, which has `size` elements."""
        transform, offsets = self._start
        scales = self._scales
        moved = change[: self._transform_size].reshape(transform.shape)
        if self._start.is_affine:
            moved = scales.deviations[:, None] * moved @ scales.basis
        else:
            moved = moved * self._scales.weight_unit
        if self._settings.phone_offsets:
            offsets = (
                offsets + change[self._transform_size :].reshape(offsets.shape) * _OFFSET_UNIT / self._settings.slope
            )
        return Weighting((transform + moved).astype(np.float32), offsets.astype(np.float32))

    def project(self, change: Array) -> Array:
        """Raise `change` in place wherever it would take a diagonal weight below LEAST_WEIGHT."""
        if not self._start.is_affine:
            least = (LEAST_WEIGHT - self._start.transform) / self._scales.weight_unit
            change[: self._transform_size] = np.maximum(change[: self._transform_size], least)
        return change

    def __call__(self, change: Array, rows: Array) -> tuple[float, Array]:
        """The mean loss of the samples in `rows`, and its gradient: eq. (14)."""
        settings = self._settings
        scales = self._scales
        weighting = self.weighting(change)
        feats, spans, _ = self._samples.take(rows).packed()
        columns = self._candidates[rows]
        lengths = spans.ends - spans.starts
        if settings.noise:  # One shift for a whole segment, as another speaker or context would make.
            shifts = self._random.normal(0, settings.noise * scales.deviations, (len(rows), feats.shape[1]))
            feats += np.repeat(shifts.astype(np.float32), lengths, axis=0)
        scores = weighting.score(self._classifier.gmms, feats)
        totals, paths = class_paths(self._classifier.hmms, scores, spans, self._classes[columns])
        totals += weighting.offsets_for(spans, columns)
        totals[:, 1:] += settings.margin
        losses, derivatives = CRITERIA[settings.criterion](settings.slope * totals)

        # The chain rule leads from the segments' scores through the features to the parameters.
        derivatives[np.abs(derivatives) < _MIN_DERIVATIVE] = 0
        by_frame = np.repeat(derivatives * (settings.slope / len(rows)), lengths, axis=0)
        used = np.nonzero(by_frame)
        by_feature = feature_gradient(scores, used[0], paths[used], by_frame[used])  # Eq. (16)
        if weighting.is_affine:
            by_matrix = np.column_stack([by_feature.T @ feats, by_feature.sum(axis=0)])
            gradient = (scales.deviations[:, None] * by_matrix @ scales.basis.T).ravel()
        else:
            gradient = (by_feature * feats).sum(axis=0) * self._scales.weight_unit
        if settings.phone_offsets:
            by_offset = np.zeros(weighting.offsets.shape)
            np.add.at(by_offset, columns, derivatives[:, :, None] * duration_terms(spans)[:, None])
            gradient = np.append(gradient, by_offset * (_OFFSET_UNIT / len(rows)))
        return losses.mean(), gradient


def nearest_competitors(scores: Array, own: Array) -> tuple[Array, Array]:
    """Find the classes that each segment is trained against.

    `scores` is (segments, classes), and `own` has the column of each segment's reference. Returns the columns
    (segments, candidates) of the reference and then its best competitors, and the reference's lead over the best.
    """
    rows = np.arange(len(scores))
    order = -scores
    order[rows, own] = -np.inf
    candidates = np.argsort(order, axis=1, kind="stable")[:, : 1 + _NUM_COMPETITORS].copy()
    return candidates, scores[rows, own] - scores[rows, candidates[:, 1]]


def train_node(
    classifier: Classifier,
    node: Node,
    samples: PhoneSamples,
    scores: Array,
    scales: FeatureScales,
    settings: NodeSettings,
) -> Weighting:
    """Train a node's weighting by GPD, and return it.

    `scores` (segments, classes of the node) are those of `samples` under the node's present weighting. The score of
    each segment's reference must be finite.
    """
    candidates, leads = nearest_competitors(scores, np.searchsorted(node.classes, samples.labels))
    close = np.flatnonzero(settings.slope * (leads - settings.margin) < _MAX_LEAD)
    if not len(close):
        return node.weighting
    objective = NodeObjective(classifier, node, samples.take(close), candidates[close], scales, settings)

    def clipped(change: Array, batch: Array) -> tuple[float, Array]:
        loss, gradient = objective(change, batch)
        return loss, gradient / max(1.0, float(np.linalg.norm(gradient)) / _MAX_GRADIENT_NORM)

    descent = Gpd(settings.step, settings.epochs, _BATCH_SEGMENTS)  # Eq. (11)
    gradient = clipped if settings.precondition else objective
    change = descent.minimise(np.zeros(objective.size), gradient, len(close), objective.project)[0]
    return objective.weighting(change)
