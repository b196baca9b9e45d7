"""Kaldi's transition model: what each transition-id stands for."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kaldi_dt import limits
from kaldi_dt.acoustic.topology import NO_PDF, Topology
from kaldi_dt.arrays import Array, offsets_of
from kaldi_dt.errors import InputError
from kaldi_dt.kernels import inner, kernel

_IDS_TRIED = 2000


class TransitionIds(NamedTuple):
    """Arrays indexed by transition-id. Index 0 is not an id."""

    state: Array  # The row of `TransitionModel.tuples`.
    phone: Array
    pdf: Array
    target: Array  # The HMM state that the transition leads to.
    is_self_loop: Array
    is_final: Array


class Segments(NamedTuple):
    """Phone k is `phones[k]` and covers the frames from `bounds[k]` up to `bounds[k + 1]`."""

    phones: Array
    bounds: Array


@dataclass(frozen=True, eq=False)
class TransitionModel:
    """`tuples` has a row (phone, HMM state, forward pdf, self-loop pdf) for each transition state."""

    topology: Topology
    tuples: Array
    log_probs: Array

    def __post_init__(self) -> None:
        hmms = {phone: self.topology[phone] for phone in self.topology.phones}
        limits.check_limit(int(self.tuples[:, 2:].max(initial=0)), limits.PDFS, "a pdf's number")
        sound = len(self.tuples) > 0 and self.tuples.min() >= 0
        sound = sound and all(
            phone in hmms and state < len(hmms[phone]) and hmms[phone][state].forward_class != NO_PDF
            for phone, state in self.tuples[:, :2].tolist()
        )
        if not sound or len(self.log_probs) != self.first_id[-1] or not (self.log_probs <= 1e-3).all():
            raise InputError("the transition model does not fit its topology", "Copy or train the model again")

    @cached_property
    def _moves(self) -> list[tuple[tuple[int, float], ...]]:
        return [self.topology[phone][state].transitions for phone, state in self.tuples[:, :2].tolist()]

    @cached_property
    def first_id(self) -> Array:
        """The first transition-id of each transition state, and lastly one past the last id."""
        return 1 + offsets_of([len(moves) for moves in self._moves])

    @cached_property
    def ids(self) -> TransitionIds:
        state = np.repeat(np.arange(len(self.tuples)), np.diff(self.first_id))
        target = np.array([target for moves in self._moves for target, _ in moves])
        phone, hmm_state, forward_pdf, self_loop_pdf = self.tuples[state].T
        last_state = np.zeros(self.num_phones + 1, int)
        last_state[self.topology.phones] = [len(self.topology[p]) - 1 for p in self.topology.phones]
        loop = target == hmm_state
        numbers = (state, phone, np.where(loop, self_loop_pdf, forward_pdf), target)
        flags = (loop, target == last_state[phone])
        return TransitionIds(
            *(np.append(0, column).astype(np.int32) for column in numbers),
            *(np.append(False, column) for column in flags),
        )

    def with_log_probs(self, log_probs: Array) -> "TransitionModel":
        """A copy that keeps what has been derived from the tuples."""
        changed = copy.copy(self)
        object.__setattr__(changed, "log_probs", log_probs.astype(np.float32))
        return changed

    @property
    def num_ids(self) -> int:
        return len(self.log_probs) - 1

    @property
    def num_phones(self) -> int:
        """The largest phone id."""
        return max(self.topology.entry_of_phone)

    @cached_property
    def num_pdfs(self) -> int:
        return int(self.tuples[:, 2:].max()) + 1

    def check_ids(self, transition_ids: Array) -> None:
        if len(transition_ids) and not 1 <= transition_ids.min() <= transition_ids.max() <= self.num_ids:
            wrong = transition_ids.max() if transition_ids.min() >= 1 else transition_ids.min()
            raise InputError(
                f"it has transition-id {wrong}, but the model's run from 1 to {self.num_ids}",
                "Make it again with a model that has the same tree",
            )

    def check_paths(self, transition_ids: Array, offsets: Array | None = None) -> None:
        """Another model's ids may be in range, but do not follow one another. `offsets` divide separate paths."""
        self.check_ids(transition_ids)
        moves = np.flatnonzero(~self.ids.is_self_loop[transition_ids[:_IDS_TRIED]])
        joined = np.s_[:] if offsets is None else np.diff(np.searchsorted(offsets, moves, "right")) == 0
        self.check_successions(transition_ids[moves[:-1][joined]], transition_ids[moves[1:][joined]])

    def check_successions(self, before: Array, after: Array) -> None:
        """Of transitions that are not self-loops. A few odd ones pass, as where alignments were joined."""
        if any(state.forward_class == NO_PDF for hmm in self.topology.entries for state in hmm[:-1]):
            return  # States without frames hide steps.
        ids, state = self.ids, self.tuples[self.ids.state[after], 1]
        inside = (ids.phone[after] == ids.phone[before]) & (state == ids.target[before])
        if (~np.where(ids.is_final[before], state == 0, inside)).sum() > 2 + len(before) // 10:
            raise InputError(
                "its transition-ids are of another model: they do not follow this model's HMMs",
                "Make it again with a model that has the same tree",
            )

    def scaled_log_probs(self, transition_scale: float, self_loop_scale: float) -> Array:
        """Each id's weight in a Kaldi graph, where staying or leaving is scaled apart from where to go."""
        ids = self.ids
        stay = np.bincount(ids.state, np.exp(self.log_probs) * ids.is_self_loop)
        leave = np.log(np.maximum(1 - stay, 1e-10))[ids.state]
        leaving = self_loop_scale * leave + transition_scale * (self.log_probs - leave)
        return np.append(0.0, np.where(ids.is_self_loop, self_loop_scale * self.log_probs, leaving)[1:])

    def segments(self, alignment: Array) -> Segments:
        """Split a sequence of transition-ids into phones."""
        self.check_ids(alignment)
        alignment = np.ascontiguousarray(alignment, np.int32)
        bounds = _phone_bounds(self.ids, alignment)
        return Segments(self.ids.phone[alignment[bounds[:-1]]], bounds)


@inner
def begins_phone(ids: TransitionIds, before: int, now: int, ended: bool) -> bool:
    """Whether `now` begins a phone. `ended` tells if the current one has had its final transition."""
    # Kaldi's graphs put a state's self-loops after the arc that leaves it, so they may follow a final arc.
    lingers = ids.is_self_loop[now] and ids.state[now] == ids.state[before]
    return (ended and not lingers) or ids.phone[now] != ids.phone[before]


@inner
def find_phone_bounds(ids: TransitionIds, alignment: Array, bounds: Array) -> int:
    """Fill `bounds` with each phone's first frame and then the length; return the number of phones."""
    count, ended, before = 0, True, 0
    for t in range(len(alignment)):
        now = alignment[t]
        if begins_phone(ids, before, now, ended):
            bounds[count] = t
            count, ended = count + 1, False
        ended = ended or ids.is_final[now]
        before = now
    bounds[count] = len(alignment)
    return count


@kernel
def _phone_bounds(ids: TransitionIds, alignment: Array) -> Array:
    bounds = np.empty(len(alignment) + 1, np.int32)
    return bounds[: find_phone_bounds(ids, alignment, bounds) + 1]
