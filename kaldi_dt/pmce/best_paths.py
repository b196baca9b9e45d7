"""The best path of each competitor, where it leaves the reference's alignment.

A competitor's window is its new phones and the neighbours whose context they are. Outside it the competitor follows the
alignment, and inside it a Viterbi search moves all boundaries freely. Scores are relative to the alignment's, so a path
that falls too far behind is known at once, and the pdfs further along it are never scored.

The search takes one HMM state through all its frames before the next. Row t stands after t frames of the window.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, score_block
from kaldi_dt.acoustic.transitions import Segments, TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.compiled.kernels import float32, inlined, inner, int64, kernel, uint64
from kaldi_dt.compiled.simd import LANES
from kaldi_dt.numeric.arrays import Array, select_rows
from kaldi_dt.pmce.competitors import Competitors, spell_window, window_of
from kaldi_dt.search.chains import PhoneHmms, find_states, phone_hmms

u = uint64  # Unsigned indices spare numba its check for negative ones.
_NO_PATH = np.float32(-np.inf)

STEP = np.dtype([("pdf", "i4"), ("self_loop_pdf", "i4"), ("staying", "f4"), ("leaving", "f4")])


class LogHmms(NamedTuple):
    """`PhoneHmms` with log probabilities."""

    plain: PhoneHmms
    of_id: Array  # [transition-id]
    pdf_of_id: Array
    entering: Array  # [phone, state]
    moving: Array  # [transition state, state]
    steps: Array  # [transition state]: a STEP, whose `leaving` is the move to the next state.
    is_linear: Array  # [phone]: whether each of its states has one pdf, and leads only to itself and the next.


class PathBeams(NamedTuple):
    """How far a competitor's path, with its prior, may fall behind on any frame."""

    reference: float
    token: float  # Behind the best competitor of its token.


class BestPaths(NamedTuple):
    """Competitor c has `pdfs[offsets[c]:offsets[c + 1]]` on those `frames` where the alignment has other pdfs."""

    ratios: Array  # [competitor]: its log-likelihood minus the alignment's, or -inf if it is outside the beams.
    transition_ratios: Array  # [competitor]: the part of that which is from transition probabilities.
    offsets: Array
    frames: Array
    pdfs: Array

    def select(self, rows: Array) -> "BestPaths":
        """Those of the competitors with these indices, in this order."""
        offsets, elements = select_rows(self.offsets, rows)
        ratios = self.ratios[rows], self.transition_ratios[rows]
        return BestPaths(*ratios, offsets, self.frames[elements], self.pdfs[elements])


class _Loglikes(NamedTuple):
    """The log-likelihoods of the (block, pdf) pairs asked for so far, and the alignment's score on each frame."""

    scores: FrameScores
    scale: float
    row_of: Array  # [block, pdf]: 0 until it is scored. The last element counts the rows.
    values: Array  # [row, lane]
    aligned: Array  # [frame]: the scaled log-likelihood plus the transition's log probability.


class _WindowCells(NamedTuple):
    """Work space. As in a chain, each phone has a node for its boundary and then one for each state."""

    phones: Array
    states: Array  # [node]: its transition state, or -1.
    best: Array  # [node, row]: the best score there. Only the rows that the search has reached are set.
    origins: Array  # [node, row]: the node before it on that path.
    pdfs: Array  # [frame]: the path that was traced last.


def log_hmms(tree: ContextTree, transitions: TransitionModel, self_loop_scale: float) -> LogHmms:
    """The HMM of every phone in every context, as tables that the search can read."""
    plain = phone_hmms(tree, transitions, self_loop_scale)
    phone, state, pdf, self_loop_pdf = transitions.tuples.T
    with np.errstate(divide="ignore"):
        entering, moving = np.log(plain.entering).astype(np.float32), np.log(plain.moving).astype(np.float32)
        staying = np.log(plain.states["self_loop"])
    leaving = moving[np.arange(len(moving)), state + 1]
    steps = np.empty(len(moving), STEP)
    for name, column in zip(STEP.names or (), (pdf, self_loop_pdf, staying, leaving), strict=True):
        steps[name] = column
    is_linear = entering[:, 0] == 0
    is_linear[phone[(pdf != self_loop_pdf) | ((plain.moving > 0).sum(axis=1) > np.isfinite(leaving))]] = False
    of_id = transitions.scaled_log_probs(1.0, self_loop_scale).astype(np.float32)
    return LogHmms(plain, of_id, transitions.ids.pdf, entering, moving, steps, is_linear)


@inner
def _score_row(loglikes: _Loglikes, block: int, pdf: int) -> int:
    loglikes.row_of[-1, -1] += 1
    row = loglikes.row_of[block, pdf] = loglikes.row_of[-1, -1]
    score_block(loglikes.scores, block, pdf, loglikes.values, int64(row))
    return row


@inlined
def _row(loglikes: _Loglikes, frame: int, pdf: int) -> int:
    """The row with one pdf on the block of a frame, which is scored if it has not been."""
    block = u(frame) // u(LANES)
    row = loglikes.row_of[block, u(pdf)]
    return u(row if row else _score_row(loglikes, int64(block), int64(pdf)))


@inner
def _scaled(loglikes: _Loglikes, frame: int, pdf: int) -> float:
    """The scaled log-likelihood of one pair."""
    return loglikes.scale * loglikes.values[_row(loglikes, frame, pdf), u(frame) % u(LANES)]


@inlined
def _above(best: Array, node: int, rows: tuple[int, int], floor: float) -> tuple[int, int]:
    """A range of rows without those at its ends where the node is not above `floor`."""
    low, high = rows
    while low < high and not best[u(node), u(high - 1)] > floor:
        high -= 1
    while low < high and not best[u(node), u(low)] > floor:
        low += 1
    return low, high


@inlined
def _through_linear(
    hmms: LogHmms,
    loglikes: _Loglikes,
    window: _WindowCells,
    nodes: tuple[int, int],
    rows: tuple[int, int],
    frames: tuple[int, int],
    floor: float,
) -> tuple[int, int]:
    """`_through_any` for a linear phone."""
    best, origins = window.best, window.origins
    start, num_rows = frames[0], frames[1] - frames[0]
    low, high = rows
    entering = float32(0.0)
    for node in range(nodes[0] + 1, nodes[1]):
        if low >= high or window.states[u(node)] < 0:
            return int64(0), int64(0)
        step = hmms.steps[u(window.states[u(node)])]
        pdf, staying = step["pdf"], step["staying"]
        score = _NO_PATH
        t = low
        while t < num_rows and (t < high or score > floor):
            row = _row(loglikes, start + t, pdf)
            block_end = min(num_rows, t + LANES - (start + t) % LANES)
            while t < block_end and (t < high or score > floor):
                gain = loglikes.scale * loglikes.values[row, u(start + t) % u(LANES)] - loglikes.aligned[u(start + t)]
                entered = best[u(node - 1), u(t)] + entering if t < high else _NO_PATH
                stayed = score + staying
                t += 1
                origins[u(node), u(t)] = node - (entered > stayed)
                best[u(node), u(t)] = score = max(entered, stayed) + gain
        low, high = _above(best, node, (low + 1, t + 1), floor)
        entering = step["leaving"]
    for t in range(u(low), u(high)):
        best[u(nodes[1]), t] = best[u(nodes[1] - 1), t] + entering
        origins[u(nodes[1]), t] = nodes[1] - 1
    return low, high


@inner
def _through_any(
    hmms: LogHmms,
    loglikes: _Loglikes,
    window: _WindowCells,
    phone: int,
    nodes: tuple[int, int],
    rows: tuple[int, int],
    frames: tuple[int, int],
    floor: float,
) -> tuple[int, int]:
    """Search the phone between the boundaries `nodes`. `rows` are those reached at the first; returns the second's."""
    best, origins, states = window.best, window.origins, window.states
    before, after = nodes
    t = rows[0]
    for node in range(before + 1, after):
        best[node, t] = _NO_PATH
    is_alive = False
    while frames[0] + t < frames[1] and (t < rows[1] or is_alive):
        is_alive = False
        frame = frames[0] + t
        for node in range(before + 1, after + 1):
            # The boundary after the phone takes no frame, so it is reached from the row that is being filled.
            target, row = node - before - 1, t + (node == after)
            score, origin = _NO_PATH, before
            if node < after and t < rows[1]:
                score = best[before, t] + hmms.entering[phone, target]
            for source in range(before + 1, after):
                if source != node and states[source] >= 0:
                    moved = best[source, row] + hmms.moving[states[source], target]
                    if moved > score:
                        score, origin = moved, source
            if node < after and states[node] >= 0:
                step = hmms.steps[states[node]]
                stayed = best[node, t] + step["staying"]
                if score > _NO_PATH:
                    score += _scaled(loglikes, frame, int64(step["pdf"]))
                if stayed > _NO_PATH:
                    stayed += _scaled(loglikes, frame, int64(step["self_loop_pdf"]))
                if stayed > score:
                    score, origin = stayed, node
                score -= loglikes.aligned[frame]
            elif node < after:
                score = _NO_PATH
            if score > floor:
                is_alive = True
            else:
                score = _NO_PATH
            best[node, t + 1] = score
            origins[node, t + 1] = origin
        t += 1
    return _above(best, after, (rows[0] + 1, t + 1), floor)


@inlined
def _search_window(
    hmms: LogHmms,
    loglikes: _Loglikes,
    window: _WindowCells,
    phones: Array,
    inside: tuple[int, int],
    frames: tuple[int, int],
    floor: float,
) -> int:
    """Search the range `inside` of `phones`. Returns the last node, or 0 if no path above `floor` reaches it."""
    window.best[0, 0] = 0.0
    rows = (int64(0), int64(1))
    node = int64(0)
    for at in range(inside[0], inside[1]):
        phone = int64(phones[u(at)])
        find_states(hmms.plain, phones, at, at + 1, window.states[node:])
        nodes = (node, node + hmms.plain.context.num_states[u(phone)] + 1)
        if hmms.is_linear[u(phone)]:
            rows = _through_linear(hmms, loglikes, window, nodes, rows, frames, floor)
        else:
            rows = _through_any(hmms, loglikes, window, phone, nodes, rows, frames, floor)
        node = nodes[1]
        if rows[0] >= rows[1]:
            return int64(0)
    window.states[node] = -1
    return node if rows[1] == frames[1] - frames[0] + 1 else int64(0)


@inlined
def _trace_back(hmms: LogHmms, window: _WindowCells, node: int, num_frames: int) -> None:
    """Fill `window.pdfs` with the path that ends at `node`."""
    t = num_frames
    while t:
        origin = int64(window.origins[u(node), u(t)])
        if window.states[u(node)] >= 0:
            step = hmms.steps[u(window.states[u(node)])]
            t -= 1
            window.pdfs[u(t)] = step["self_loop_pdf"] if origin == node else step["pdf"]
        node = origin


@inner
def _search_all(
    hmms: LogHmms,
    loglikes: _Loglikes,
    window: _WindowCells,
    alignment: Array,
    reference: Segments,
    competitors: Competitors,
    beams: PathBeams,
    out: BestPaths,
) -> None:
    for t in range(len(alignment)):
        loglikes.aligned[t] = _scaled(loglikes, t, int64(hmms.pdf_of_id[alignment[t]])) + hmms.of_id[alignment[t]]
    context = hmms.plain.context
    token, least, size = -1, 0.0, 0
    for c in range(len(competitors.first)):
        if min(competitors.first[c], len(reference.phones) - 1) != token:
            token, least = min(competitors.first[c], len(reference.phones) - 1), -beams.reference
        opens, closes = window_of(context, competitors, c, len(reference.phones))
        start, end = int64(reference.bounds[opens]), int64(reference.bounds[closes])
        length, inside = spell_window(context, competitors, c, reference.phones, window.phones)
        floor = float32(least - competitors.priors[c])
        node = _search_window(hmms, loglikes, window, window.phones[:length], inside, (start, end), floor)
        out.ratios[c] = out.transition_ratios[c] = _NO_PATH
        if node and window.best[node, end - start] + competitors.priors[c] > least:
            out.ratios[c] = rest = np.float64(window.best[node, end - start])
            least = max(least, rest + competitors.priors[c] - beams.token)
            _trace_back(hmms, window, node, end - start)
            for t in range(start, end):
                pdf, transition_id = window.pdfs[u(t - start)], alignment[u(t)]
                if pdf != hmms.pdf_of_id[u(transition_id)]:
                    out.frames[size], out.pdfs[size] = t, pdf
                    size += 1
                    loglike = loglikes.values[_row(loglikes, t, pdf), t % LANES]
                    rest -= loglikes.scale * loglike - loglikes.aligned[t] + hmms.of_id[transition_id]
            out.transition_ratios[c] = rest
        out.offsets[c + 1] = size


@kernel
def _best_paths(
    hmms: LogHmms,
    loglikes: _Loglikes,
    window: _WindowCells,
    alignment: Array,
    reference: Segments,
    competitors: Competitors,
    beams: PathBeams,
) -> BestPaths:
    """The output has room for every frame of every window. Few are written, and the rest takes no memory."""
    count, room = len(competitors.first), 0
    for c in range(count):
        opens, closes = window_of(hmms.plain.context, competitors, c, len(reference.phones))
        room += reference.bounds[closes] - reference.bounds[opens]
    ratios, transition_ratios = np.empty(count, np.float32), np.empty(count, np.float32)
    frames, pdfs = np.empty(room, np.int32), np.empty(room, np.int32)
    out = BestPaths(ratios, transition_ratios, np.zeros(count + 1, np.int64), frames, pdfs)
    _search_all(hmms, loglikes, window, alignment, reference, competitors, beams, out)
    return out


def best_paths(
    hmms: LogHmms,
    scores: FrameScores,
    scale: float,
    alignment: Array,
    reference: Segments,
    competitors: Competitors,
    beams: PathBeams,
) -> BestPaths:
    """Search the windows of `competitors`, which must be sorted by token. `scale` weights the log-likelihoods.

    The beam within a token follows its best competitor so far, so the search is fastest if the likeliest come first.
    """
    blocks = -(-scores.num_frames // LANES)
    loglikes = _Loglikes(
        scores,
        float32(scale),
        np.zeros((blocks + 1, scores.num_pdfs), np.uint32),
        np.empty((blocks * scores.num_pdfs + 1, LANES), np.float32),
        np.empty(scores.num_frames, np.float32),
    )
    context = hmms.plain.context
    neighbours = max(context.left, 1) + max(context.right, 1)
    num_phones = int(competitors.lengths.max(initial=0)) + neighbours
    num_nodes = num_phones * hmms.moving.shape[1] + 1
    window = _WindowCells(
        np.empty(num_phones + neighbours, np.int32),
        np.empty(num_nodes, np.int64),
        np.empty((num_nodes, scores.num_frames + 1), np.float32),
        np.empty((num_nodes, scores.num_frames + 1), np.int32),
        np.empty(scores.num_frames, np.int32),
    )
    paths = _best_paths(hmms, loglikes, window, alignment, reference, competitors, PathBeams(*map(float, beams)))
    return paths._replace(frames=paths.frames[: paths.offsets[-1]], pdfs=paths.pdfs[: paths.offsets[-1]])
