"""A first cut of long utterances, before there is any model.

Sharing minutes of speech equally among their phones, as a flat start does, gives each phone frames at random. Here a
phone is one Gaussian on frames of 30 ms, and learns from all alignments at once by forward-backward, so that what is
learnt in one place spreads to the others.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import kernel
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.word_finding import short_runs

# In seconds.
LONGEST_UNCUT = 30.0
_PIECE_SECONDS = 3.0  # A flat start on longer ones goes astray.
_MOST_SECONDS = 90.0  # Of one utterance: in more, learning gets stuck. The model that this gives cuts the rest.
MOST_UTTERANCES = 4

_STEP = 3  # Frames are averaged in runs of so many.
_PAUSE = 0
_BAND = 250  # States to either side of an even pace.
_ITERS = 20
_SCALE = 0.5  # Of the log-likelihoods.
_FIRST_CEPSTRA = 2  # They come in one by one, the coarsest first.
_MEAN_FRAMES = 100  # Slower changes are taken out. Phones would else be told by where they happen to be frequent.
_QUIET = (0.4, 0.25, 0.55)  # Guesses at where pauses end, between the softest and the loudest.
_PAUSE_CHANCE = 0.1
_STAY_IN_PAUSE = 0.9
_LEAST_FRAMES = 3.0
_FLOOR = 1e-4  # On a likelihood, as a share of its frame's best.


class LongUtterance(NamedTuple):
    """`feats` are cepstra, with the loudness first. `words` have the phone ids, from 1, of one pronunciation each."""

    feats: Array
    words: Sequence[Sequence[int]]


class Cut(NamedTuple):
    words: slice
    frames: slice


class _Chain(NamedTuple):
    feats: Array
    phones: Array  # [state]: there is a pause before each word, and after the last.
    firsts: Array  # [frame]: the first state of its band.
    width: int
    stay: float  # The probability of staying in a phone.
    is_whole: bool
    is_quiet: Array


class _Learnt(NamedTuple):
    spread: float  # The log-determinant of the covariance within the phones, less that of all frames.
    chains: list[_Chain]
    durations: list[Array]


def first_cuts(utterances: Sequence[LongUtterance], shift: float, mapper: Callable[..., Any] = map) -> list[list[Cut]]:
    """Pieces of one end of each. `shift` is the seconds from frame to frame.

    Learning may get stuck, or an end may lack its text. So it is tried in several ways, and that one is kept whose
    phones are most alike within.
    """
    most_frames = round(_MOST_SECONDS / shift / _STEP)
    ends = [utterances]
    if any(len(each.feats) > _STEP * most_frames for each in utterances):
        ends.append([LongUtterance(feats[::-1], [word[::-1] for word in words[::-1]]) for feats, words in utterances])
    starts = [(end, most_frames, quiet, sign) for end in ends for quiet in _QUIET for sign in (1, -1)]
    best, (end, *_) = min(
        zip(mapper(lambda start: _learn(*start), starts), starts, strict=True), key=lambda pair: pair[0].spread
    )
    cuts = [_cuts(*each, _PIECE_SECONDS / shift) for each in zip(best.chains, best.durations, strict=True)]
    if end is utterances:
        return cuts
    return [
        [Cut(_mirrored(cut.words, len(words)), _mirrored(cut.frames, len(feats))) for cut in own[::-1]]
        for own, (feats, words) in zip(cuts, utterances, strict=True)
    ]


def _mirrored(part: slice, length: int) -> slice:
    return slice(length - part.stop, length - part.start)


def _learn(utterances: Sequence[LongUtterance], most_frames: int, quiet: float, sign: int) -> _Learnt:
    """At first, quiet frames are pauses, and the louder half of the others are the `sign`'s side of the phones."""
    chains = [_chain(each, most_frames, quiet) for each in utterances]
    feats = np.concatenate([chain.feats for chain in chains])
    is_quiet = np.concatenate([chain.is_quiet for chain in chains])
    loudness = np.sign(feats[:, 0] - np.median(feats[~is_quiet, 0]))
    shares = ~is_quiet[:, None] * (1 + np.outer(loudness, sign * _sides([chain.phones for chain in chains])))
    shares[:, _PAUSE] = is_quiet
    cepstra = feats.shape[1] // 2
    for count in np.linspace(_FIRST_CEPSTRA, cepstra, _ITERS):
        means, covariance = _gaussians(feats * np.tile(np.arange(cepstra) < count, 2), shares)
        weights = _SCALE * np.linalg.solve(covariance, means.T)
        offsets = -np.einsum("pd,dp->p", means, weights) / 2
        found = [_expected(chain.feats @ weights + offsets, chain) for chain in chains]
        shares = np.concatenate([own for own, _ in found])
    within, overall = (_gaussians(feats, own)[1] for own in (shares, np.ones((len(feats), 1))))
    return _Learnt(
        np.linalg.slogdet(within)[1] - np.linalg.slogdet(overall)[1], chains, [durations for _, durations in found]
    )


def _sides(texts: list[Array]) -> Array:
    """[phone]: 1 or -1, so that neighbours in the texts mostly differ. That parts vowels from consonants."""
    phones = np.concatenate(texts)
    pairs = np.zeros((phones.max() + 1,) * 2)
    np.add.at(pairs, (phones[:-1], phones[1:]), 1)
    pairs = (pairs + pairs.T)[1:, 1:] + 1e-3
    roots = np.sqrt(pairs.sum(axis=1))
    return np.append(0, np.sign(np.linalg.eigh(pairs / np.outer(roots, roots))[1][:, 0]))


def _chain(utterance: LongUtterance, most_frames: int, quiet: float) -> _Chain:
    from scipy.ndimage import uniform_filter1d as running_mean

    raw = utterance.feats[: len(utterance.feats) // _STEP * _STEP]
    runs = raw.reshape(-1, _STEP, raw.shape[1]).mean(axis=1, dtype=float)
    feats = np.hstack([runs, np.gradient(runs, axis=0)]) / np.tile(np.maximum(runs.std(axis=0), 1e-6), 2)
    loudness = running_mean(runs[:, 0], 5)
    low, high = np.percentile(loudness, [3, 90])
    is_quiet = loudness < low + quiet * (high - low)
    weights = ~is_quiet[:, None] + 1e-3
    feats -= running_mean(feats * weights, _MEAN_FRAMES, axis=0) / running_mean(weights, _MEAN_FRAMES, axis=0)

    phones = np.array([_PAUSE, *(phone for word in utterance.words for phone in (*word, _PAUSE))])
    spoken = np.cumsum(~is_quiet)
    width = min(2 * _BAND, len(phones))
    firsts = (spoken * len(phones) // spoken[-1] - _BAND).clip(0, len(phones) - width)
    stay = max(1 - np.count_nonzero(phones) / int(spoken[-1]), 0.1)
    used = slice(most_frames)
    return _Chain(feats[used], phones, firsts[used], width, stay, len(feats) <= most_frames, is_quiet[used])


def _gaussians(feats: Array, shares: Array) -> tuple[Array, Array]:
    """The phones' means and their one covariance, from each frame's `shares` of them."""
    counts = shares.sum(axis=0) + _LEAST_FRAMES
    means = shares.T @ feats / counts[:, None]
    covariance = (feats.T * shares.sum(axis=1) @ feats - means.T * counts @ means) / counts.sum()
    return means, covariance + 1e-3 * np.eye(len(covariance))


def _expected(loglikes: Array, chain: _Chain) -> tuple[Array, Array]:
    likelihoods = np.exp(loglikes - loglikes.max(axis=1, keepdims=True)) + _FLOOR
    return _forward_backward(likelihoods, chain.phones, chain.firsts, chain.width, chain.stay, chain.is_whole)


@kernel
def _forward_backward(
    likelihoods: Array, phones: Array, firsts: Array, width: int, stay: float, is_whole: bool
) -> tuple[Array, Array]:
    """The posteriors [frame, phone], and each state's mean number of frames."""
    frames, states = len(likelihoods), len(phones)
    # The probabilities of arriving in a state from itself, from the one before, and from before a pause.
    arrivals = np.zeros((3, states))
    for state in range(states):
        is_pause, follows_pause = phones[state] == _PAUSE, state > 0 and phones[state - 1] == _PAUSE
        arrivals[0, state] = _STAY_IN_PAUSE if is_pause else stay
        arrivals[1, state] = 1 - _STAY_IN_PAUSE if follows_pause else (1 - stay) * (_PAUSE_CHANCE if is_pause else 1.0)
        arrivals[2, state] = (1 - stay) * (1 - _PAUSE_CHANCE) * follows_pause
    forward = np.zeros((frames, width))
    before = np.zeros(states + 2)  # A state is at its number plus 2.
    before[2] = 1.0
    for t in range(frames):
        first, total = firsts[t], 1e-300
        for column in range(width):
            state = first + column
            arrived = before[state + 2] * arrivals[0, state] + before[state + 1] * arrivals[1, state]
            forward[t, column] = (arrived + before[state] * arrivals[2, state]) * likelihoods[t, phones[state]]
            total += forward[t, column]
        before[first] = before[first + 1] = 0.0
        for column in range(width):
            value = forward[t, column] / total
            before[first + column + 2] = forward[t, column] = value if value > 1e-280 else 0.0

    shares = np.zeros(likelihoods.shape)
    durations = np.zeros(states)
    posteriors = np.zeros(states)
    last = firsts[frames - 1]
    for column in range(width):  # Text may be left over, but that is unlikely.
        posteriors[last + column] = forward[frames - 1, column] * (1e-30 if is_whole and column < width - 2 else 1.0)
    posteriors /= max(posteriors.sum(), 1e-320)
    sources = np.zeros(3)
    for t in range(frames - 1, -1, -1):
        for state in range(firsts[t], firsts[t] + width):
            posterior, posteriors[state] = posteriors[state], 0.0
            if posterior < 1e-9:
                continue
            shares[t, phones[state]] += posterior
            durations[state] += posterior
            for back in range(3 * (t > 0)):
                column = state - back - firsts[t - 1]
                sources[back] = forward[t - 1, column] * arrivals[back, state] if 0 <= column < width else 0.0
            for back in range(min(3, state + 1) * (t > 0)):
                posteriors[state - back] += posterior * sources[back] / (sources[0] + sources[1] + sources[2])
    return shares, durations


def _cuts(chain: _Chain, durations: Array, longest: float) -> list[Cut]:
    """At pauses. Of a long one, which may hold anything, only the ends are kept."""
    pauses = np.flatnonzero(chain.phones == _PAUSE)
    ends = _STEP * np.cumsum(durations)[pauses]
    starts = ends - _STEP * durations[pauses]
    last = int((durations[pauses[1:] - 1] > 0.9).sum())  # The words that were reached.
    margins = np.minimum((ends - starts) / 2, longest / 30)
    long_pauses = np.flatnonzero(ends[:last] - starts[:last] > longest / 4).tolist()
    runs = pairwise(sorted({0, *long_pauses, last}))
    cuts = [0, *(cut for run in runs for cut in short_runs(starts, ends, *run, longest))]
    return [
        Cut(slice(first, end), slice(round(ends[first] - margins[first]), round(starts[end] + margins[end])))
        for first, end in pairwise(cuts)
    ]
