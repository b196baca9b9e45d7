"""The best sequence of any phones, as the measure of how well speech can be explained without its transcript."""

import numpy as np

from kaldi_dt.compiled.kernels import kernel
from kaldi_dt.numeric.arrays import Array


@kernel
def phone_loop(scores: Array, first_states: Array, entry_costs: Array) -> tuple[Array, Array]:
    """[frame]: the best path's phone, and that phone's score with its cost, spread evenly over its frames.

    `scores` are [frame, state]. A phone passes through its states, from `first_states` [phone + 1], for at least a
    frame each. One phone must have a single state, so that there always is a path.
    """
    num_frames = len(scores)
    totals = np.full(scores.shape[1], -np.inf)
    starts = np.zeros(scores.shape[1], np.int64)
    # Of the best path whose last phone ends before each frame.
    ended = np.zeros(num_frames + 1)
    ended_phone = np.zeros(num_frames + 1, np.int64)
    ended_start = np.zeros(num_frames + 1, np.int64)
    for frame in range(num_frames):
        ended[frame + 1] = -np.inf
        for phone in range(len(entry_costs)):
            first, last = first_states[phone], first_states[phone + 1] - 1
            arriving, start = ended[frame] - entry_costs[phone], frame
            for state in range(first, last + 1):
                staying, own_start = totals[state], starts[state]
                totals[state] = max(arriving, staying) + scores[frame, state]
                starts[state] = start if arriving > staying else own_start
                arriving, start = staying, own_start
            if totals[last] > ended[frame + 1]:
                ended[frame + 1], ended_phone[frame + 1], ended_start[frame + 1] = totals[last], phone, starts[last]

    phones = np.empty(num_frames, np.int64)
    shares = np.empty(num_frames, np.float32)
    end = num_frames
    while end:
        start = ended_start[end]
        for frame in range(start, end):
            phones[frame] = ended_phone[end]
            shares[frame] = (ended[end] - ended[start]) / (end - start)
        end = start
    return phones, shares
