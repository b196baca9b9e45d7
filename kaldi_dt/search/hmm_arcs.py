"""From a graph of phones in context to a graph of transition-ids."""

import numpy as np

from kaldi_dt.acoustic.context import context_tables, window_states
from kaldi_dt.acoustic.topology import NO_PDF
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.search.fst import Fst, make_fst


class HmmExpander:
    """Replaces each arc by its HMM, without self-loops. Disambiguation symbols become labels past the last id."""

    def __init__(self, tree: ContextTree, transitions: TransitionModel, transition_scale: float) -> None:
        self._tree, self._transitions, self._scale = tree, transitions, transition_scale
        self._tables = context_tables(tree, transitions)
        self._costs = -transitions.scaled_log_probs(transition_scale, 0.0)

    def __call__(self, clg: Fst, windows: list[list[int]]) -> Fst:
        """`windows` says what each input label stands for, as kaldifst's compose_context gives it."""
        transitions, tree = self._transitions, self._tree
        is_phone = np.array([len(window) > 1 or (len(window) == 1 and window[0] > 0) for window in windows])
        phones = np.array([windows[label] for label in np.flatnonzero(is_phone)], np.int32).reshape(
            -1, tree.context_width
        )
        states = window_states(self._tables, phones)
        hmm = np.unique(states.view(f"V{states.shape[1] * states.itemsize}").ravel(), return_inverse=True)[1]
        entry = transitions.topology.entry_table[phones[:, tree.central_position]]
        row_of_label = np.cumsum(is_phone) - 1

        plain, real = np.flatnonzero(~is_phone[clg.ilabels]), np.flatnonzero(is_phone[clg.ilabels])
        symbols = (transitions.num_ids + clg.ilabels[plain]) * (clg.ilabels[plain] > 0)
        arcs = [(clg.src[plain], clg.dst[plain], symbols, clg.olabels[plain], clg.costs[plain])]
        count = clg.num_states
        for index, prototype in enumerate(transitions.topology.entries):
            own = real[entry[row_of_label[clg.ilabels[real]]] == index]
            rows = row_of_label[clg.ilabels[own]]
            # Arcs with the same HMM and the same end share everything after their first transition.
            _, example, copy = np.unique(
                hmm[rows] * clg.num_states + clg.dst[own], return_index=True, return_inverse=True
            )
            moves = [
                (s, i, *move)
                for s, state in enumerate(prototype)
                for i, move in enumerate(state.transitions)
                if move[0] != s
            ]
            node = {len(prototype) - 1: clg.dst[own[example]]}
            for state in sorted({target for _, _, target, _ in moves} - node.keys()):
                node[state], count = count + np.arange(len(example)), count + len(example)
            for state, offset, target, probability in moves:
                emits = prototype[state].forward_class != NO_PDF
                ids = (transitions.first_id[states[rows[example], state]] + offset) * emits
                costs = self._costs[ids] - (0 if emits else self._scale * np.log(probability))
                if state in node:
                    arcs.append((node[state], node[target], ids, np.zeros_like(ids), costs))
                if state == 0:
                    arcs.append(
                        (
                            clg.src[own],
                            node[target][copy],
                            ids[copy],
                            clg.olabels[own],
                            clg.costs[own] + costs[copy],
                        )
                    )
        src, dst, ilabels, olabels, costs = map(np.concatenate, zip(*arcs, strict=True))
        return make_fst(
            clg.start,
            src,
            dst,
            ilabels,
            olabels,
            costs,
            np.append(clg.finals, np.full(count - clg.num_states, np.inf)),
        )


def add_self_loops(fst: Fst, transitions: TransitionModel, scale: float) -> Fst:
    """Put each HMM state's self-loop after the arc that leaves it, as Kaldi's `--reorder=true` does."""
    ids, kinds = transitions.ids, len(transitions.tuples) + 1
    loop_of = np.zeros(kinds, np.int64)
    loop_of[1 + ids.state[ids.is_self_loop]] = np.flatnonzero(ids.is_self_loop)
    kind = np.where(fst.ilabels > 0, 1 + ids.state[fst.ilabels], 0)
    kind *= loop_of[kind] > 0
    # A state that is entered from different HMM states gets a new state in front of it for each of them.
    ways, way_of_arc = np.unique(
        np.append(fst.dst.astype(np.int64) * kinds + kind, fst.start * kinds), return_inverse=True
    )
    state, loop = ways // kinds, loop_of[ways % kinds]
    is_new = (np.bincount(state)[state] > 1) & (loop > 0)
    home = np.where(is_new, fst.num_states + np.cumsum(is_new) - 1, state)
    leaving = np.zeros(fst.num_states + is_new.sum())
    stay = np.exp(transitions.log_probs[loop].astype(np.float64)) * (loop > 0)
    leaving[home] = -scale * np.log(np.maximum(1 - stay, 1e-10))
    looped, loop = home[loop > 0], loop[loop > 0]
    return make_fst(
        fst.start,
        np.concatenate([fst.src, home[is_new], looped]),
        np.concatenate([home[way_of_arc[:-1]], state[is_new], looped]),
        np.concatenate([fst.ilabels, np.zeros(is_new.sum()), loop]),
        np.concatenate([fst.olabels, np.zeros(is_new.sum() + len(loop))]),
        np.concatenate([fst.costs + leaving[fst.src], leaving[home[is_new]], -scale * transitions.log_probs[loop]]),
        np.append(fst.finals, np.full(is_new.sum(), np.inf)) + leaving,
    )
