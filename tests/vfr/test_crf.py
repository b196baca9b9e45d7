import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from kaldi_dt.features.timing import even_edges
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.vfr.crf import Timing
from kaldi_dt.vfr.crf_training import CrfExample, CrfObjective, CrfShape, expected_counts, observed_counts, train


class Memory:
    def __init__(self, examples):
        self.batches = [[Utterance("", None, None, prepared=each)] for each in examples] + [[]]

    def map(self, function, title, merge=None):
        return map(function, self.batches)


def random_frames(random, length, dim, timing):
    edges = np.append(0, np.cumsum(random.choice([0.005, 0.0075, 0.01], length)))
    return timing.frames(random.normal(size=(length, dim)).astype(np.float32), edges)


def all_paths(crf, frames, penalty=0.0):
    """Each allowed sequence of (position, phone), with its score."""
    last, found = crf.states_per_phone - 1, {}
    emitted = np.tensordot(frames.inputs.astype(float), crf.weights, 1)
    states = list(itertools.product(range(last + 1), range(crf.num_phones)))
    found = {(state,): emitted[0][state] for state in states}
    for t in range(1, len(emitted)):
        longer = {}
        for (path, score), state in itertools.product(found.items(), states):
            if state == path[-1]:
                step = crf.steps.stay[state] + frames.pace[t] * crf.steps.stay_by_pace[state]
            elif state == (path[-1][0] + 1, path[-1][1]):
                step = crf.steps.advance[state]
            elif (path[-1][0], state[0]) == (last, 0):
                step = crf.steps.jump[path[-1][1], state[1]] - penalty
            else:
                continue
            longer[(*path, state)] = score + step + emitted[t][state]
        found = longer
    return found


@pytest.mark.parametrize(
    ("positions", "phones", "length"), [(1, 3, 5), (3, 2, 7), (2, 17, 3), (1, 18, 3), (3, 2, 1), (1, 1, 4)]
)
def test_partition_function_posteriors_and_best_path_against_enumeration(positions, phones, length):
    random, shape = np.random.default_rng(phones), CrfShape(3, positions, phones)
    crf, frames = shape.crf(random.normal(size=len(shape.zeros()))), random_frames(random, length, 2, Timing())
    paths = all_paths(crf, frames)
    log_partition, expected = logsumexp(list(paths.values())), np.zeros((length, phones))
    for path, score in paths.items():
        expected[np.arange(length), [phone for _, phone in path]] += np.exp(score - log_partition)
    assert crf.chain.posteriors(crf.scores(frames), frames.pace)[0] == pytest.approx(log_partition, abs=1e-4)
    assert np.allclose(crf.phone_posteriors(frames), expected, atol=1e-5)
    for penalty, hypothesis in zip([-3, 0, 3], crf.recognise(frames, [-3, 0, 3]), strict=True):
        best = max(paths := all_paths(crf, frames, penalty), key=paths.get)
        begins = [now[1] for before, now in itertools.pairwise(best) if now != before and now[0] == 0]
        assert hypothesis.tolist() == [best[0][1], *begins]


@pytest.mark.parametrize("positions", [1, 3])
def test_gradients_against_finite_differences(positions):
    random, shape = np.random.default_rng(1), CrfShape(4, positions, 2)
    frames, vector = random_frames(random, 5, 1, Timing(rate_terms=2)), random.normal(size=len(shape.zeros()))
    path = [(0, 1), (0, 1), (0, 0), (0, 0), (0, 1)] if positions == 1 else [(1, 1), (2, 1), (0, 1), (0, 1), (1, 1)]
    corpus = Memory([CrfExample(frames, *np.array(path).T)])

    def differences(function, point):
        return np.array([function(point + step) - function(point - step) for step in 1e-4 * np.eye(len(point))]) / 2e-4

    def loss(crf):
        paths = all_paths(crf, frames)
        return logsumexp(list(paths.values())) - paths[tuple(path)]

    gradient = expected_counts(shape.crf(vector), corpus.batches[0])[1] - observed_counts(shape, corpus.batches[0])[0]
    assert np.allclose(gradient, differences(lambda point: loss(shape.crf(point)), vector), atol=1e-4)

    # And through the whitening and scaling of the search; the L2 term is quadratic, so wide steps are exact for it.
    plain, regularised = CrfObjective(corpus, shape, 0.0), CrfObjective(corpus, shape, 2.0)
    value, slope = plain(vector)
    assert value == pytest.approx(loss(plain.crf(vector)) / 5, abs=1e-3)
    assert np.allclose(slope, differences(lambda point: loss(plain.crf(point)) / 5, vector), atol=1e-3)
    for step in 0.02 * random.normal(size=(5, len(vector))):
        rise = regularised(vector + step)[0] - regularised(vector - step)[0]
        assert rise == pytest.approx(2 * step @ regularised(vector)[1], abs=1e-3)


def test_extreme_scores_stay_finite():
    random, shape = np.random.default_rng(2), CrfShape(3, 3, 4)
    crf, frames = shape.crf(300 * random.normal(size=len(shape.zeros()))), random_frames(random, 500, 2, Timing())
    assert np.allclose(crf.phone_posteriors(frames).sum(axis=1), 1, atol=1e-3)
    assert np.isfinite(crf.chain.posteriors(crf.scores(frames), frames.pace)[0])


def test_with_weights_by_duration_a_frame_scores_as_its_two_halves():
    feats = np.array([[1.0, -2.0]], np.float32)
    whole, halves = Timing().frames(feats, even_edges(1)), Timing().frames(feats.repeat(2, 0), even_edges(2, 0.005))
    assert np.allclose(halves.inputs.sum(axis=0), whole.inputs) and np.allclose(halves.pace, np.log(0.5))
    unweighted = Timing(by_duration=False).frames(feats, even_edges(1, 0.005))
    assert np.allclose(unweighted.inputs, whole.inputs) and not unweighted.pace.any()


def test_against_crfsuite(tmp_path):
    crfsuite = pytest.importorskip("pycrfsuite")
    random, l2 = np.random.default_rng(3), 0.5
    labels = np.repeat(random.integers(3, size=200), random.integers(1, 4, size=200))[:360]
    feats = random.normal(size=(3, 4))[labels] + 1.5 * random.normal(size=(360, 4))
    feats -= feats.mean(axis=0)  # White features, since ours is the L2 term of those.
    feats = feats @ np.linalg.inv(np.linalg.cholesky(feats.T @ feats / len(feats))).T
    sequences = list(zip(np.split(feats.astype(np.float32), 12), np.split(labels, 12), strict=True))

    def items(own):
        return [{str(i): float(value) for i, value in enumerate([*row, 1])} for row in own]

    trainer, tagger = crfsuite.Trainer(verbose=False), crfsuite.Tagger()
    for own, reference in sequences:
        trainer.append(items(own), list(map(str, reference)))
    settings = {"feature.possible_states": True, "feature.possible_transitions": True, "feature.minfreq": -1e9}
    trainer.set_params(settings | {"c1": 0, "c2": l2, "epsilon": 1e-8, "delta": 1e-9})
    trainer.train(str(tmp_path / "model"))
    tagger.open(str(tmp_path / "model"))

    examples = [
        CrfExample(Timing().frames(own, even_edges(30)), 0 * reference, reference) for own, reference in sequences
    ]
    losses = []
    crf = train(Memory(examples), CrfShape(5, 1, 3), l2, 200, lambda _, loss, __: losses.append(loss))
    assert 360 * losses[-1] == pytest.approx(trainer.logparser.last_iteration["loss"], abs=0.01)
    for (own, _), example in zip(sequences, examples, strict=True):
        best = [int(label) for label, _ in itertools.groupby(tagger.tag(items(own)))]
        theirs = [[tagger.marginal(str(label), t) for label in range(3)] for t in range(30)]
        assert np.allclose(crf.phone_posteriors(example.frames), theirs, atol=5e-3)
        assert crf.recognise(example.frames, [0.0])[0].tolist() == best


def test_the_start_is_not_too_sure_of_posteriors_that_are_sometimes_wrong():
    random = np.random.default_rng(4)
    labels = np.repeat(np.arange(200) % 20, 10)
    hypothesis = np.where(np.repeat(random.random(400) < 0.05, 5), np.repeat(random.integers(20, size=400), 5), labels)
    frames = Timing().frames(np.eye(20, dtype=np.float32)[hypothesis], even_edges(2000))
    shape = CrfShape(21, 1, 20)
    objective = CrfObjective(Memory([CrfExample(frames, 0 * labels, labels)]), shape, 0.1)
    before = objective(shape.zeros())[0]
    objective.shrink_initial_weights(lambda _, work: work())
    assert objective(shape.zeros())[0] < 0.7 * before
