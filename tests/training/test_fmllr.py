import numpy as np
import pytest
from scipy.special import softmax

import kaldi_dt
from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.numeric.arrays import offsets_of
from kaldi_dt.training.fmllr import (
    MIN_COUNT,
    FmllrStatistics,
    compose_transforms,
    estimate_transform,
    identity_transform,
)
from kaldi_dt.training.statistics import Posteriors

DIM = 5
SIZES = [1, 3, 6, 2]


def random_gmms(random):
    weights = np.concatenate([random.dirichlet(np.ones(size)) for size in SIZES])
    means = 3 * random.standard_normal((len(weights), DIM))
    return DiagGmms.from_moments(offsets_of(SIZES), weights, means, random.uniform(0.5, 2, means.shape))


def sample(random, gmms, count):
    """Frames drawn from the model, and the pdf of each."""
    pdfs = random.integers(gmms.num_pdfs, size=count).astype(np.int32)
    gaussians = [
        first + random.choice(end - first, p=softmax(np.log(gmms.weights[first:end].astype(float))))
        for first, end in zip(gmms.offsets[pdfs], gmms.offsets[pdfs + 1], strict=True)
    ]
    noise = np.sqrt(gmms.variances[gaussians]) * random.standard_normal((count, DIM))
    return (gmms.means[gaussians] + noise).astype(np.float32), pdfs


def aligned_statistics(gmms, feats, pdfs):
    stats = FmllrStatistics.zeros(gmms.dim)
    frames = np.arange(len(pdfs), dtype=np.int32)
    stats.accumulate(gmms, gmms.score(feats), Posteriors(frames, pdfs, np.ones(len(pdfs))))
    return stats


@pytest.mark.parametrize("seed", range(3))
def test_statistics_equal_a_loop_over_frames_and_gaussians(seed):
    random = np.random.default_rng(seed)
    target = random_gmms(random)
    aligning = random_gmms(random)
    feats = sample(random, aligning, 300)[0]
    frames = random.integers(len(feats), size=500).astype(np.int32)
    pdfs = random.integers(len(SIZES), size=500).astype(np.int32)
    weights = random.uniform(size=500) * (random.uniform(size=500) < 0.8)
    stats = FmllrStatistics.zeros(DIM)
    stats.accumulate(target, aligning.score(feats), Posteriors(frames, pdfs, weights))

    linear = np.zeros((DIM, DIM + 1))
    quadratic = np.zeros((DIM, DIM + 1, DIM + 1))
    for frame, pdf, weight in zip(frames, pdfs, weights, strict=True):
        own = slice(*aligning.offsets[pdf : pdf + 2])
        distances = (feats[frame] - aligning.means[own]) ** 2 / aligning.variances[own]
        loglikes = np.log(aligning.weights[own]) - 0.5 * (distances + np.log(aligning.variances[own])).sum(axis=1)
        extended = np.append(feats[frame], 1.0)
        for share, mean, variance in zip(softmax(loglikes), target.means[own], target.variances[own], strict=True):
            linear += weight * share * np.outer(mean / variance, extended)
            quadratic += weight * share * np.outer(extended, extended) / variance[:, None, None]
    assert stats.count == pytest.approx(weights.sum())
    np.testing.assert_allclose(stats.linear, linear, rtol=1e-4, atol=1e-2)
    np.testing.assert_allclose(stats.quadratic_matrices(), quadratic, rtol=1e-4, atol=1e-2)


@pytest.mark.parametrize("update_type", ["full", "diag", "offset"])
def test_the_gradient_vanishes_in_every_free_element(update_type):
    random = np.random.default_rng(0)
    gmms = random_gmms(random)
    feats, pdfs = sample(random, gmms, 800)
    stats = aligned_statistics(gmms, feats @ (np.eye(DIM) + 0.1 * random.standard_normal((DIM, DIM))) + 0.5, pdfs)
    estimate = estimate_transform(stats, update_type)
    transform = estimate.transform.astype(np.float64)

    gradient = stats.linear - np.einsum("ijk,ik->ij", stats.quadratic_matrices(), transform)
    gradient[:, :DIM] += stats.count * np.linalg.inv(transform[:, :DIM]).T
    square = {"full": np.ones((DIM, DIM)), "diag": np.eye(DIM), "offset": np.zeros((DIM, DIM))}[update_type]
    free = np.column_stack([square, np.ones(DIM)]).astype(bool)
    assert np.abs(gradient[free]).max() < 1e-4 * stats.count
    assert np.array_equal(transform[~free], identity_transform(DIM)[~free])
    assert estimate.adapted and estimate.gain > 0


def test_repeated_estimation_undoes_a_known_distortion():
    random = np.random.default_rng(1)
    gmms = random_gmms(random)
    clean, pdfs = sample(random, gmms, 5000)
    distortion = identity_transform(DIM) + 0.08 * random.standard_normal((DIM, DIM + 1))
    distorted = clean @ distortion[:, :-1].T + distortion[:, -1]
    transform = identity_transform(DIM)
    for _ in range(5):
        stats = aligned_statistics(gmms, distorted @ transform[:, :-1].T + transform[:, -1], pdfs)
        transform = compose_transforms(estimate_transform(stats).transform, transform)
    np.testing.assert_allclose(compose_transforms(transform, distortion), identity_transform(DIM), atol=0.05)


@pytest.mark.parametrize("update_type", ["full", "diag"])
@pytest.mark.parametrize("fault", ["too little speech", "a constant feature"])
def test_unusable_speech_gives_the_identity(fault, update_type):
    random = np.random.default_rng(2)
    gmms = random_gmms(random)
    feats, pdfs = sample(random, gmms, int(MIN_COUNT) if fault == "too little speech" else 900)
    if fault == "a constant feature":
        feats[:, 2] = 2.0
    estimate = estimate_transform(aligned_statistics(gmms, feats, pdfs), update_type)
    assert not estimate.adapted
    assert np.array_equal(estimate.transform, identity_transform(DIM))


@pytest.mark.parametrize("update_type", ["full", "diag", "offset"])
def test_transforms_equal_those_of_gmm_est_fmllr(update_type):
    model = kaldi_dt.read_model("exp/tri2_ali/final.mdl")
    feats = dict(kaldi_dt.read_model_features("data/train", "exp/tri2_ali"))
    expected = dict(kaldi_dt.read_features(f"expected/fmllr_{update_type}.ark"))
    stats = {speaker: FmllrStatistics.zeros(model.gmms.dim) for speaker in expected}
    for key, alignment in kaldi_dt.read_alignments("ark:gunzip -c exp/tri2_ali/ali.*.gz|"):
        stats[key.split("-")[0]].add(aligned_statistics(model.gmms, feats[key], model.transitions.ids.pdf[alignment]))
    for speaker, transform in expected.items():
        assert not np.array_equal(transform, identity_transform(model.gmms.dim))
        np.testing.assert_allclose(estimate_transform(stats[speaker], update_type).transform, transform, atol=2e-4)
