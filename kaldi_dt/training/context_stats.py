"""Alignments seen as phones in context: statistics for a tree, and conversion to a new one."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.context import ContextTables, window_states
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array, row_of_each
from kaldi_dt.errors import InputError
from kaldi_dt.training.clustering import moments, sum_by
from kaldi_dt.training.criterion import Corpus, Utterance


class ContextStats(NamedTuple):
    events: Array  # [event, the window's phones and lastly the pdf class], so that a tree's keys index it.
    stats: Array  # [event]: a row as in `clustering`.


def phone_windows(phones: Array, left: int, right: int) -> Array:
    padded = np.concatenate([np.zeros(left, np.int32), phones, np.zeros(right, np.int32)])
    return padded[np.arange(len(phones))[:, None] + np.arange(left + 1 + right)]


def _merged(parts: list[ContextStats]) -> ContextStats:
    events = np.concatenate([part.events for part in parts])
    codes = events.view(f"V{events.shape[1] * events.itemsize}").ravel()
    _, example, index = np.unique(codes, return_index=True, return_inverse=True)
    return ContextStats(events[example], sum_by(index, np.concatenate([part.stats for part in parts]))[1])


def context_stats(
    corpus: Corpus, transitions: TransitionModel, width: int, central: int, context_free: list[int]
) -> ContextStats:
    """Phones in `context_free` get a context of zeros, which no question can split."""
    ids = transitions.ids
    classes = np.array([transitions.topology[phone][state][:2] for phone, state in transitions.tuples[:, :2].tolist()])
    pdf_class = classes[ids.state, ids.is_self_loop.astype(int)].astype(np.int32)

    def over_utterance(utterance: Utterance) -> ContextStats:
        phones, bounds = transitions.segments(utterance.alignment)
        windows = phone_windows(phones, central, width - 1 - central)
        windows *= ~np.isin(phones, context_free)[:, None] | (np.arange(width) == central)
        phone_at, class_at = row_of_each(bounds), pdf_class[utterance.alignment]
        starts = np.flatnonzero(np.diff(phone_at, prepend=-1) | np.diff(class_at, prepend=-1))
        events = np.column_stack([windows[phone_at[starts]], class_at[starts]])
        return ContextStats(events, np.add.reduceat(moments(utterance.feats), starts))

    def over_batch(batch: list[Utterance]) -> list[ContextStats]:
        parts = [over_utterance(utterance) for utterance in batch if len(utterance.alignment)]
        return [_merged(parts)] if parts else []

    parts: list[ContextStats] = []
    for more in corpus.map(over_batch, "Statistics for the tree"):
        parts += more
        if len(parts) > 16 and sum(len(part.events) for part in parts) > 4 * len(parts[0].events):
            parts = [_merged(parts)]
    if not parts:
        raise InputError(
            "no utterance has both an alignment and a transcript",
            "Check that the directories belong together",
        )
    return _merged(parts)


def convert_alignment(alignment: Array, old: TransitionModel, new: TransitionModel, tables: ContextTables) -> Array:
    """The same phones, states and times under another tree. The topology must be the same."""
    phones, bounds = old.segments(alignment)
    states = window_states(tables, phone_windows(phones, tables.left, tables.right))
    before = old.ids.state[alignment]
    after = states[row_of_each(bounds), old.tuples[before, 1]]
    return (new.first_id[after] + alignment - old.first_id[before]).astype(np.int32)
