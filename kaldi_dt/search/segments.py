"""Viterbi scores of stretches of frames under each phone's HMM, between given neighbours."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.context import ContextTables, transition_state
from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.acoustic.scorer import FrameScores, num_blocks, score_block
from kaldi_dt.acoustic.transitions import Segments, TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.compiled.kernels import int64, kernel, uint64
from kaldi_dt.compiled.simd import LANES
from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array, offsets_of, select_rows
from kaldi_dt.search.chains import phone_hmms

NO_CLASS = -1


class Spans(NamedTuple):
    """Span i covers the frames from `starts[i]` up to `ends[i]`; `windows[i]` is its phone among its neighbours."""

    starts: Array
    ends: Array
    windows: Array

    def take(self, rows: Array) -> "Spans":
        """The spans with these indices."""
        return Spans(self.starts[rows], self.ends[rows], self.windows[rows])

    def gather(self, feats: Array) -> tuple[Array, "Spans"]:
        """A copy of just these spans' frames, end to end, and the spans in it."""
        bounds = np.column_stack([self.starts, self.ends]).ravel()
        offsets, frames = select_rows(bounds, np.arange(0, len(bounds), 2))
        return feats[frames], Spans(offsets[:-1], offsets[1:], self.windows)


class ClassHmms(NamedTuple):
    """A class is a phone without its word position. Probabilities are logs, laid out as in `PhoneHmms`."""

    context: ContextTables
    class_of: Array  # [phone]
    stand_in: Array  # [phone, class]: the class's phone at that phone's word position.
    entering: Array
    moving: Array
    staying: Array  # [transition state]
    pdfs: Array  # [transition state]: the pdf of its first frame, and of the further ones.

    @property
    def num_classes(self) -> int:
        return self.stand_in.shape[1]

    def spans(self, segments: Segments) -> Spans:
        """One span for each phone of an alignment. Phone 0 is the context beyond its ends."""
        left, right = self.context.left, self.context.right
        padded = np.pad(segments.phones, (left, right))
        windows = padded[np.arange(len(segments.phones))[:, None] + np.arange(left + 1 + right)]
        return Spans(segments.bounds[:-1], segments.bounds[1:], windows)

    def labels(self, spans: Spans) -> Array:
        """[span]: the class of each span's own phone."""
        return self.class_of[spans.windows[:, self.context.left]]


def class_hmms(tree: ContextTree, transitions: TransitionModel, phones: PhoneSet) -> tuple[ClassHmms, list[str]]:
    """The HMMs with their unscaled transition probabilities, and the classes' names."""
    hmms = phone_hmms(tree, transitions, self_loop_scale=1.0)
    bases = np.unique(phones.bases[transitions.topology.phones])
    class_of_base = np.full(len(phones.base_names), NO_CLASS, np.int32)
    class_of_base[bases] = np.arange(len(bases))
    class_of = class_of_base[phones.bases]
    stand_in = np.ascontiguousarray(phones.variants[bases][:, phones.positions].T)
    stand_in[transitions.topology.phones, class_of[transitions.topology.phones]] = transitions.topology.phones
    with np.errstate(divide="ignore"):
        entering = np.log(hmms.entering)
        moving = np.log(hmms.moving)
        staying = np.log(hmms.states["self_loop"])
    pdfs = np.ascontiguousarray(transitions.tuples[:, 2:], np.int32)
    names = [phones.base_names[base] for base in bases]
    return ClassHmms(hmms.context, class_of, stand_in, entering, moving, staying, pdfs), names


def class_scores(hmms: ClassHmms, scores: FrameScores, spans: Spans, classes: Array | None = None) -> Array:
    """[span, k]: the best path's log-likelihood; -inf where the span is too short for the HMM.

    `classes` is one row for all spans, or a row for each in which NO_CLASS pads. The default is all.
    """
    return _search(hmms, scores, spans, np.arange(hmms.num_classes) if classes is None else classes, False)[0]


def class_paths(hmms: ClassHmms, scores: FrameScores, spans: Spans, classes: Array) -> tuple[Array, Array]:
    """`class_scores`, and the best paths' pdfs as [frame of the spans laid end to end, k]; -1 without a path."""
    return _search(hmms, scores, spans, classes, True)


def best_classes(scores: Array) -> Array:
    """[span]: the class with the highest of `class_scores`, or NO_CLASS if no HMM fits."""
    return np.where(np.isfinite(scores).any(axis=1), scores.argmax(axis=1), NO_CLASS)


def _search(hmms: ClassHmms, scores: FrameScores, spans: Spans, classes: Array, trace: bool) -> tuple[Array, Array]:
    """Check the spans, which the kernel trusts, and search them. The paths are empty without `trace`."""
    starts, ends, windows = (np.require(column, np.int32, ["C", "W"]) for column in spans)
    classes = np.array(np.broadcast_to(classes, (len(starts), classes.shape[-1])), np.int32, order="C")
    if classes.size and not (
        0 <= starts.min()
        and (starts < ends).all()
        and ends.max() <= scores.num_frames
        and windows.shape[1] == hmms.context.left + 1 + hmms.context.right
        and 0 <= windows.min() <= windows.max() < len(hmms.context.num_states)
        and NO_CLASS <= classes.min() <= classes.max() < hmms.num_classes
        and hmms.pdfs.max() < scores.num_pdfs
    ):
        raise InputError("a segment does not fit the features or the model", "Use directories of the same data")
    offsets = offsets_of(ends - starts)
    totals = np.full(classes.shape, -np.inf)
    num_traced_frames = offsets[-1] if trace else 0
    paths = np.full((num_traced_frames, classes.shape[1]), -1, np.int32)
    longest = int((ends - starts).max(initial=0))
    _viterbi(hmms, scores, Spans(starts, ends, windows), classes, offsets, longest, totals, paths)
    return totals, paths


@kernel
def _viterbi(
    hmms: ClassHmms,
    scores: FrameScores,
    spans: Spans,
    classes: Array,
    offsets: Array,
    longest: int,
    totals: Array,
    paths: Array,
) -> None:
    """Fill `totals` [span, k], and `paths` [frame, k] unless it is empty. Each (block, pdf) is scored once."""
    u = uint64  # Unsigned indices spare numba its check for negative ones.
    max_states = hmms.moving.shape[1]
    centre = hmms.context.left
    row_of = np.zeros((num_blocks(scores.num_frames), scores.num_pdfs), np.int32)
    values = np.empty((row_of.size + 1, LANES), np.float32)
    rows = 0
    window = np.empty(spans.windows.shape[1], np.int32)
    states = np.empty(max_states, np.int32)
    loop_row = np.empty(max_states, np.int32)
    emitted = np.empty((2, max_states, longest), np.float32)
    moving = np.empty((max_states, max_states))
    best = np.empty((longest, max_states))
    came_from = np.empty((longest, max_states), np.int32)
    for span in range(len(classes)):
        start = spans.starts[span]
        length = spans.ends[span] - spans.starts[span]
        for at in range(len(window)):
            window[at] = spans.windows[span, at]
        for k in range(classes.shape[1]):
            if classes[span, k] == NO_CLASS:
                continue
            phone = window[centre] = hmms.stand_in[spans.windows[span, centre], classes[span, k]]
            count = hmms.context.num_states[phone]
            for j in range(count):
                state = states[j] = transition_state(hmms.context, window, centre, j)
                for target in range(count + 1):
                    moving[target, j] = hmms.moving[state, target] if state >= 0 else -np.inf
                # Most states have one pdf, and so one row of `emitted`.
                loop_row[j] = state >= 0 and hmms.pdfs[state, 1] != hmms.pdfs[state, 0]
                num_own_pdfs = 1 + loop_row[j] if state >= 0 else 0
                for kind in range(num_own_pdfs):
                    pdf = hmms.pdfs[state, kind]
                    for block in range(start // LANES, num_blocks(start + length)):
                        if row_of[block, pdf] == 0:
                            rows += 1
                            row_of[block, pdf] = rows
                            score_block(scores, block, int64(pdf), values, rows)
                        row = row_of[block, pdf]
                        first = block * LANES
                        for t in range(max(first, start), min(first + LANES, start + length)):
                            emitted[kind, j, u(t - start)] = values[u(row), u(t - first)]
                best[0, j] = hmms.entering[phone, j] + emitted[0, j, 0] if state >= 0 else -np.inf
                came_from[0, j] = j
            for t in range(1, length):
                for j in range(u(count)):
                    arriving = -np.inf
                    source = 0
                    for i in range(u(count)):
                        through = best[u(t - 1), i] + moving[j, i]
                        source = int64(i) if through > arriving else source
                        arriving = max(arriving, through)
                    if states[j] < 0:
                        best[u(t), j] = -np.inf
                        continue
                    arriving += emitted[0, j, u(t)]
                    staying = best[u(t - 1), j] + hmms.staying[u(states[j])] + emitted[u(loop_row[j]), j, u(t)]
                    best[u(t), j] = max(arriving, staying)
                    came_from[u(t), j] = -1 if staying > arriving else source  # -1 is the self-loop.
            last = -1
            for j in range(count):
                if best[length - 1, j] + moving[count, j] > totals[span, k]:
                    totals[span, k] = best[length - 1, j] + moving[count, j]
                    last = j
            if len(paths) == 0 or last < 0:
                continue
            for t in range(length - 1, -1, -1):
                stayed = came_from[t, last] < 0
                paths[offsets[span] + t, k] = hmms.pdfs[states[last], 1 if stayed else 0]
                last = last if stayed else came_from[t, last]
