"""The expected boundaries of an alignment's states, over all ways to share the frames among them.

Where two sounds blend, the best path's boundary is one draw from a broad distribution, and its mean is a safer guess.
"""

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, score_pairs
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.compiled.kernels import kernel, log_add
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.alignment import visit_bounds

_REACH = 4  # A frame may belong to a visit this far from its own.
_FLOOR = 1e-10  # On a likelihood, as a share of its frame's best, so that the given path never underflows.


def expected_bounds(transitions: TransitionModel, alignment: Array, scores: FrameScores, scale: float) -> Array:
    """[frame + 1]: where each visit to a state begins on average, in frames, at the place where it begins now.

    The sequence of states stays. `scale` is that of the log-likelihoods. Other places hold their own number.
    """
    bounds = visit_bounds(transitions, alignment)[0]
    visit_of = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    visits = visit_of[:, None] + np.arange(-_REACH, _REACH + 1)
    pdfs = transitions.ids.pdf[alignment[bounds[:-1]]].take(visits, mode="clip")
    frames = np.repeat(np.arange(len(alignment), dtype=np.int32), visits.shape[1])
    loglikes = scale * score_pairs(scores, frames, pdfs.ravel()).reshape(visits.shape).astype(np.float64)
    loglikes[(visits < 0) | (visits > visit_of[-1])] = -np.inf
    likelihoods = np.exp(loglikes - loglikes.max(axis=1, keepdims=True)) + _FLOOR * np.isfinite(loglikes)
    posteriors = _posteriors(likelihoods, np.diff(visit_of, prepend=0))
    durations = np.bincount(visits.clip(0, visit_of[-1]).ravel(), posteriors.ravel())
    expected = np.arange(len(alignment) + 1.0)
    expected[bounds[1:-1]] = np.cumsum(durations)[:-1]
    return expected


@kernel
def _posteriors(likelihoods: Array, advances: Array) -> Array:
    """Forward-backward in a band [frame, column], which moves on by `advances` [frame] visits, 0 or 1."""
    frames, width = likelihoods.shape
    forward = np.zeros((frames, width))
    forward[0, width // 2] = 1.0
    for t in range(1, frames):
        total = 0.0
        for column in range(width):
            for earlier in range(max(column + advances[t] - 1, 0), min(column + advances[t] + 1, width)):
                forward[t, column] += forward[t - 1, earlier] * likelihoods[t, column]
            total += forward[t, column]
        for column in range(width):
            forward[t, column] /= total

    # Each frame's posterior is handed back to the columns that lead to it, in proportion to their forward values.
    posteriors = np.zeros((frames, width))
    posteriors[frames - 1, width // 2] = 1.0
    for t in range(frames - 1, 0, -1):
        for column in range(width):
            low, high = max(column + advances[t] - 1, 0), min(column + advances[t] + 1, width)
            total = 0.0
            for earlier in range(low, high):
                total += forward[t - 1, earlier]
            if total > 0:
                for earlier in range(low, high):
                    posteriors[t - 1, earlier] += posteriors[t, column] * forward[t - 1, earlier] / total
    return posteriors


@kernel
def expected_durations(loglikes: Array) -> Array:
    """[state]: its mean number of frames, if `loglikes` [frame, state] are of states that each take at least one."""
    frames, states = loglikes.shape
    forward = np.full((frames, states), -np.inf)
    forward[0, 0] = 0.0
    for t in range(1, frames):
        for state in range(max(states - frames + t, 0), min(t + 1, states)):
            entering = forward[t - 1, state - 1] if state else -np.inf
            forward[t, state] = log_add(forward[t - 1, state], entering) + loglikes[t, state]

    posteriors = np.zeros(states)
    posteriors[states - 1] = 1.0
    durations = posteriors.copy()
    for t in range(frames - 1, 0, -1):
        for state in range(1, states):
            if posteriors[state] > 0:
                entered = posteriors[state] * np.exp(forward[t - 1, state - 1] + loglikes[t, state] - forward[t, state])
                posteriors[state - 1] += entered
                posteriors[state] = max(posteriors[state] - entered, 0.0)
        for state in range(states):
            durations[state] += posteriors[state]
    return durations
