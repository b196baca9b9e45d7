"""Alignments seen as phones in context: statistics for a tree, and conversion to a new one."""

from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.acoustic.context import ContextTables, context_tables, window_states
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array, offsets_of, row_of_each
from kaldi_dt.training.clustering import diagonal_moments_by
from kaldi_dt.training.criterion import Corpus, Utterance

# Merging sorts all events, so batches pile up until there are this many, and the events have grown by this factor.
_MERGE_AFTER_PARTS = 16
_MERGE_AFTER_GROWTH = 4


class ContextStats(NamedTuple):
    """The statistics that a tree is grown from. As in Kaldi, an event is a pdf class of a phone in its context."""

    events: Array  # [event, key]: the window's phones and lastly the pdf class, so that a tree's keys index it.
    stats: Array  # [event, 1 + 2 * dim]: the diagonal moments of the event's frames.


def phone_windows(phones: Array, left: int, right: int) -> Array:
    """Each of `phones` among its neighbours, as (phones, left + 1 + right). Beyond the ends the phone is 0."""
    padded = np.concatenate([np.zeros(left, np.int32), phones, np.zeros(right, np.int32)])
    return padded[np.arange(len(phones))[:, None] + np.arange(left + 1 + right)]


def context_stats(
    corpus: Corpus[Any], transitions: TransitionModel, width: int, central: int, context_independent: list[int]
) -> ContextStats:
    """The events of the corpus's alignments, in windows of `width` phones with the phone itself at `central`.

    Phones in `context_independent` get a context of zeros, which no question can split.
    """
    pdf_class_of_id = _pdf_classes(transitions)
    is_independent = np.isin(np.arange(transitions.topology.phones[-1] + 1), context_independent)

    def runs_of(alignment: Array) -> tuple[Array, Array]:
        """The event and the length of each run of frames with the same phone segment and pdf class."""
        phones, bounds = transitions.segments(alignment)
        windows = phone_windows(phones, central, width - 1 - central)
        windows[is_independent[phones, None] & (np.arange(width) != central)] = 0
        segment = row_of_each(bounds)
        pdf_class = pdf_class_of_id[alignment]
        starts = np.flatnonzero(np.diff(segment, prepend=-1) | np.diff(pdf_class, prepend=-1))
        return np.column_stack([windows[segment[starts]], pdf_class[starts]]), np.diff(starts, append=len(alignment))

    def over_batch(batch: list[Utterance[Any]]) -> list[ContextStats]:
        aligned = [utterance for utterance in batch if len(utterance.alignment)]
        if not aligned:
            return []
        events, lengths = map(np.concatenate, zip(*(runs_of(each.alignment) for each in aligned), strict=True))
        events, event_of_run = _distinct(events)
        feats = np.concatenate([each.feats for each in aligned])
        return [ContextStats(events, diagonal_moments_by(np.repeat(event_of_run, lengths), feats, len(events)))]

    parts: list[ContextStats] = []
    for batch_parts in corpus.map(over_batch, "Statistics for the tree"):
        parts += batch_parts
        num_events = sum(len(part.events) for part in parts)
        if len(parts) > _MERGE_AFTER_PARTS and num_events > _MERGE_AFTER_GROWTH * len(parts[0].events):
            parts = [_merge(parts)]
    if not parts:
        cause = "no utterance has both an alignment and a transcript"
        raise InputError(cause, "Check that the directories belong together")
    return _merge(parts)


def _pdf_classes(transitions: TransitionModel) -> Array:
    """The pdf class of each transition-id."""
    states = [transitions.topology[phone][number] for phone, number in transitions.tuples[:, :2].tolist()]
    forward = np.array([state.forward_class for state in states], np.int32)
    self_loop = np.array([state.self_loop_class for state in states], np.int32)
    ids = transitions.ids
    return np.where(ids.is_self_loop, self_loop[ids.state], forward[ids.state])


def _merge(parts: list[ContextStats]) -> ContextStats:
    """The same statistics with one row for each distinct event."""
    events, event_of_row = _distinct(np.concatenate([part.events for part in parts]))
    stats = np.zeros((len(events), parts[0].stats.shape[1]))
    first_rows = offsets_of([len(part.events) for part in parts])
    for part, own in zip(parts, np.split(event_of_row, first_rows[1:-1]), strict=True):
        stats[own] += part.stats
    return ContextStats(events, stats)


def _distinct(events: Array) -> tuple[Array, Array]:
    """The distinct rows of `events`, and the index among them of each row."""
    # Seen as one string of bytes each, the rows sort much faster than with np.unique(axis=0).
    as_bytes = events.view(f"V{events.shape[1] * events.itemsize}").ravel()
    _, first_rows, event_of_row = np.unique(as_bytes, return_index=True, return_inverse=True)
    return events[first_rows], event_of_row


def convert_alignments(corpus: Corpus[Any], old: TransitionModel, new: TransitionModel, tree: ContextTree) -> None:
    """Move the corpus's alignments from the model `old` to `new`, whose tree is `tree`. The topology is the same."""
    tables = context_tables(tree, new)

    def convert(utterance: Utterance[Any]) -> Utterance[Any]:
        return utterance._replace(alignment=convert_alignment(utterance.alignment, old, new, tables))

    corpus.rewrite(convert, "Converting alignments")


def convert_alignment(alignment: Array, old: TransitionModel, new: TransitionModel, tables: ContextTables) -> Array:
    """The (frames,) transition-ids of `new` that have the same phones, HMM states and times as those of `old`."""
    phones, bounds = old.segments(alignment)
    states_of_segment = window_states(tables, phone_windows(phones, tables.left, tables.right))
    old_state = old.ids.state[alignment]
    hmm_state = old.tuples[old_state, 1]
    new_state = states_of_segment[row_of_each(bounds), hmm_state]
    transition_index = alignment - old.first_id[old_state]
    return (new.first_id[new_state] + transition_index).astype(np.int32)
