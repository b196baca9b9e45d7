"""From a graph of phones in context to a graph of transition-ids."""

import numpy as np

from kaldi_dt.acoustic.context import context_tables, window_states
from kaldi_dt.acoustic.topology import NO_PDF
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.search.fst import Fst, make_fst

_MIN_LEAVING_PROBABILITY = 1e-10


class HmmExpander:
    """Replaces each arc by its HMM, without self-loops. Disambiguation symbols become labels past the last id."""

    def __init__(self, tree: ContextTree, transitions: TransitionModel, transition_scale: float) -> None:
        self._tree = tree
        self._transitions = transitions
        self._scale = transition_scale
        self._tables = context_tables(tree, transitions)
        self._costs = -transitions.scaled_log_probs(transition_scale, 0.0)

    def __call__(self, clg: Fst, windows: list[list[int]]) -> Fst:
        """Expand `clg`. `windows` has the phones of each input label, as kaldifst's compose_context gives them."""
        transitions = self._transitions
        tree = self._tree
        is_phone = np.array([len(window) > 1 or (len(window) == 1 and window[0] > 0) for window in windows])
        phones = np.array([windows[label] for label in np.flatnonzero(is_phone)], np.int32).reshape(
            -1, tree.context_width
        )
        states = window_states(self._tables, phones)
        # Windows with the same transition states get the same HMM number.
        hmm = np.unique(states.view(f"V{states.shape[1] * states.itemsize}").ravel(), return_inverse=True)[1]
        entry = transitions.topology.entry_table[phones[:, tree.central_position]]
        row_of_label = np.cumsum(is_phone) - 1

        other_arcs = np.flatnonzero(~is_phone[clg.ilabels])
        phone_arcs = np.flatnonzero(is_phone[clg.ilabels])
        symbols = np.where(clg.ilabels[other_arcs] > 0, transitions.num_ids + clg.ilabels[other_arcs], 0)
        arcs = [(clg.src[other_arcs], clg.dst[other_arcs], symbols, clg.olabels[other_arcs], clg.costs[other_arcs])]
        count = clg.num_states
        for index, prototype in enumerate(transitions.topology.entries):
            arcs_of_entry = phone_arcs[entry[row_of_label[clg.ilabels[phone_arcs]]] == index]
            rows = row_of_label[clg.ilabels[arcs_of_entry]]
            # Arcs with the same HMM and the same end share everything after their first transition.
            _, example, copy = np.unique(
                hmm[rows] * clg.num_states + clg.dst[arcs_of_entry], return_index=True, return_inverse=True
            )
            moves = [
                (source, offset, target, probability)
                for source, state in enumerate(prototype)
                for offset, (target, probability) in enumerate(state.transitions)
                if target != source
            ]
            # For each HMM state, its state in the new graph in every copy of the HMM.
            node = {len(prototype) - 1: clg.dst[arcs_of_entry[example]]}
            for state in sorted({target for _, _, target, _ in moves} - node.keys()):
                node[state] = count + np.arange(len(example))
                count = count + len(example)
            for state, offset, target, probability in moves:
                if prototype[state].forward_class == NO_PDF:
                    ids = np.zeros(len(example), transitions.first_id.dtype)
                    costs = self._costs[ids] - self._scale * np.log(probability)
                else:
                    ids = transitions.first_id[states[rows[example], state]] + offset
                    costs = self._costs[ids]
                if state in node:
                    arcs.append((node[state], node[target], ids, np.zeros_like(ids), costs))
                if state == 0:
                    arcs.append(
                        (
                            clg.src[arcs_of_entry],
                            node[target][copy],
                            ids[copy],
                            clg.olabels[arcs_of_entry],
                            clg.costs[arcs_of_entry] + costs[copy],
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
    ids = transitions.ids
    num_kinds = len(transitions.tuples) + 1
    # An arc's kind is 1 plus its transition state, or 0 if no self-loop follows it.
    loop_of = np.zeros(num_kinds, np.int64)
    loop_of[1 + ids.state[ids.is_self_loop]] = np.flatnonzero(ids.is_self_loop)
    kind = np.where(fst.ilabels > 0, 1 + ids.state[fst.ilabels], 0)
    kind[loop_of[kind] == 0] = 0
    # A state that is entered from different HMM states gets a new state in front of it for each of them.
    entrances, entrance_of_arc = np.unique(
        np.append(fst.dst.astype(np.int64) * num_kinds + kind, fst.start * num_kinds), return_inverse=True
    )
    state = entrances // num_kinds
    loop = loop_of[entrances % num_kinds]
    is_new = (np.bincount(state)[state] > 1) & (loop > 0)
    # The state on which each entrance ends, and which gets its self-loop.
    home = np.where(is_new, fst.num_states + np.cumsum(is_new) - 1, state)
    leaving = np.zeros(fst.num_states + is_new.sum())
    stay = np.where(loop > 0, np.exp(transitions.log_probs[loop].astype(np.float64)), 0.0)
    leaving[home] = -scale * np.log(np.maximum(1 - stay, _MIN_LEAVING_PROBABILITY))
    looped = home[loop > 0]
    loop = loop[loop > 0]
    return make_fst(
        fst.start,
        np.concatenate([fst.src, home[is_new], looped]),
        np.concatenate([home[entrance_of_arc[:-1]], state[is_new], looped]),
        np.concatenate([fst.ilabels, np.zeros(is_new.sum()), loop]),
        np.concatenate([fst.olabels, np.zeros(is_new.sum() + len(loop))]),
        np.concatenate([fst.costs + leaving[fst.src], leaving[home[is_new]], -scale * transitions.log_probs[loop]]),
        np.append(fst.finals, np.full(is_new.sum(), np.inf)) + leaving,
    )
