"""Kaldi's transition model: what each transition-id stands for."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kaldi_dt import limits
from kaldi_dt.acoustic.arguments import as_integers, as_number, as_reals
from kaldi_dt.acoustic.read_only import CopiedByConstructor, read_only
from kaldi_dt.acoustic.topology import NO_PDF, Topology
from kaldi_dt.compiled.kernels import inner, kernel
from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array, offsets_of

_IDS_TRIED = 2000  # This many frames are enough to tell another model's alignment.
_MAX_LOG_PROB = 1e-3  # Above 0 to allow for rounding.
_MIN_LEAVING_PROB = 1e-10


class TransitionIds(NamedTuple):
    """What each transition-id stands for, as read-only arrays indexed by transition-id. Index 0 is not an id.

    Attributes
    ----------
    state : array of int32, shape (num_ids + 1,)
        The transition state, as a row of `TransitionModel.tuples`.
    phone, pdf : array of int32, shape (num_ids + 1,)
        The phone, and the pdf that scores the frame.
    target : array of int32, shape (num_ids + 1,)
        The HMM state that the transition leads to.
    is_self_loop, is_final : array of bool, shape (num_ids + 1,)
        Whether it stays in its HMM state, and whether it leads to the HMM's last state.
    """

    state: Array
    phone: Array
    pdf: Array
    target: Array
    is_self_loop: Array
    is_final: Array

    def __repr__(self) -> str:
        return f"TransitionIds({len(self.state) - 1} transition-ids)"


class Segments(NamedTuple):
    """The phones of an alignment.

    Attributes
    ----------
    phones : array of int32, shape (num_segments,)
        The phone ids in order.
    bounds : array of int32, shape (num_segments + 1,)
        Phone k covers the frames from `bounds[k]` up to `bounds[k + 1]`.
    """

    phones: Array
    bounds: Array

    def __repr__(self) -> str:
        return f"Segments({len(self.phones)} phones, {self.bounds[-1]} frames)"


@dataclass(frozen=True, eq=False)
class TransitionModel(CopiedByConstructor):
    """Kaldi's transition model, which numbers the transitions of every HMM state with each of its pdfs.

    Attributes
    ----------
    topology : Topology
        The HMM of each phone.
    tuples : array of int32, shape (num_transition_states, 4)
        The phone, HMM state, forward pdf and self-loop pdf of each transition state. Read-only.
    log_probs : array, shape (num_ids + 1,)
        The natural log of each transition-id's probability. Index 0 is unused.
    """

    topology: Topology
    tuples: Array
    log_probs: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "tuples", read_only(as_integers(self.tuples, "the transition states", ndim=2).copy()))
        object.__setattr__(self, "log_probs", as_reals(self.log_probs, "log_probs"))
        hmms = {phone: self.topology[phone] for phone in self.topology.phones}
        limits.check_limit(int(self.tuples[:, 2:].max(initial=0)), limits.PDFS, "a pdf's number")
        valid = len(self.tuples) > 0 and self.tuples.shape[1] == 4 and self.tuples.min() >= 0
        valid = valid and all(
            phone in hmms and state < len(hmms[phone]) and hmms[phone][state].forward_class != NO_PDF
            for phone, state in self.tuples[:, :2].tolist()
        )
        if not valid or len(self.log_probs) != self.first_id[-1] or not (self.log_probs <= _MAX_LOG_PROB).all():
            raise InputError("the transition model does not fit its topology", "Copy or train the model again")

    def __repr__(self) -> str:
        return (
            f"TransitionModel({len(self.topology.phones)} phones, {self.num_pdfs} pdfs, {self.num_ids} transition-ids)"
        )

    @cached_property
    def _state_transitions(self) -> list[tuple[tuple[int, float], ...]]:
        return [self.topology[phone][state].transitions for phone, state in self.tuples[:, :2].tolist()]

    @cached_property
    def first_id(self) -> Array:
        """Shape (num_transition_states + 1,): each state's first transition-id, and lastly `num_ids + 1`."""
        return read_only(1 + offsets_of([len(moves) for moves in self._state_transitions]))

    @cached_property
    def ids(self) -> TransitionIds:
        """The phone, pdf and other facts of each transition-id: `ids.pdf[alignment]` gives each frame's pdf."""
        state = np.repeat(np.arange(len(self.tuples)), np.diff(self.first_id))
        target = np.array([target for moves in self._state_transitions for target, _ in moves])
        phone, hmm_state, forward_pdf, self_loop_pdf = self.tuples[state].T
        last_state = np.zeros(self.num_phones + 1, int)
        last_state[self.topology.phones] = [len(self.topology[p]) - 1 for p in self.topology.phones]
        loop = target == hmm_state
        numbers = (state, phone, np.where(loop, self_loop_pdf, forward_pdf), target)
        flags = (loop, target == last_state[phone])
        return TransitionIds(
            *(read_only(np.append(0, column).astype(np.int32)) for column in numbers),
            *(read_only(np.append(False, column)) for column in flags),
        )

    def with_log_probs(self, log_probs: ArrayLike) -> "TransitionModel":
        """Make a copy with other transition probabilities.

        Parameters
        ----------
        log_probs : array, shape (num_ids + 1,)
            The natural log of each transition-id's probability. Index 0 is unused.

        Returns
        -------
        TransitionModel
            It shares its other arrays with this one.
        """
        log_probs = as_reals(log_probs, "log_probs")
        if log_probs.shape != self.log_probs.shape:
            raise InputError(
                f"log_probs has shape {log_probs.shape}, not {self.log_probs.shape}",
                "Give an unused first value, and then one for each transition-id",
            )
        # The constructor is passed by, so that the tables need not be made again on each iteration of training.
        changed = object.__new__(TransitionModel)
        vars(changed).update(vars(self), log_probs=log_probs.astype(np.float32))
        return changed

    @property
    def num_ids(self) -> int:
        """The number of transition-ids, which count from 1."""
        return len(self.log_probs) - 1

    @property
    def num_phones(self) -> int:
        """The largest phone id."""
        return max(self.topology.entry_of_phone)

    @cached_property
    def num_pdfs(self) -> int:
        """The number of pdfs, which count from 0."""
        return int(self.tuples[:, 2:].max()) + 1

    def check_ids(self, transition_ids: ArrayLike) -> None:
        """Check that transition-ids are in this model's range.

        Parameters
        ----------
        transition_ids : array_like of int, shape (n,)
            The ids, in any order.

        Raises
        ------
        InputError
            If one is not from 1 to `num_ids`.
        """
        transition_ids = as_integers(transition_ids, "transition-ids")
        if len(transition_ids) and not 1 <= transition_ids.min() <= transition_ids.max() <= self.num_ids:
            wrong = transition_ids.max() if transition_ids.min() >= 1 else transition_ids.min()
            raise InputError(
                f"it has transition-id {wrong}, but the model's run from 1 to {self.num_ids}",
                "Make it again with a model that has the same tree",
            )

    def check_paths(self, transition_ids: ArrayLike, offsets: ArrayLike | None = None) -> None:
        """Check that transition-ids follow this model's HMMs, which another model's ids in the same range do not.

        Parameters
        ----------
        transition_ids : array_like of int, shape (n,)
            An alignment, or several paths laid end to end. The order is checked only near the start.
        offsets : array_like of int, shape (num_paths + 1,), optional
            Where each path starts, and lastly `n`.

        Raises
        ------
        InputError
            If the ids are out of range or belong to another model.
        """
        transition_ids = as_integers(transition_ids, "transition-ids")
        self.check_ids(transition_ids)
        moves = np.flatnonzero(~self.ids.is_self_loop[transition_ids[:_IDS_TRIED]])
        before = transition_ids[moves[:-1]]
        after = transition_ids[moves[1:]]
        if offsets is not None:
            path_of_move = np.searchsorted(as_integers(offsets, "the offsets", np.int64), moves, "right")
            in_one_path = np.diff(path_of_move) == 0
            before = before[in_one_path]
            after = after[in_one_path]
        self.check_successions(before, after)

    def check_successions(self, before: ArrayLike, after: ArrayLike) -> None:
        """Check that pairs of transitions can follow one another.

        Parameters
        ----------
        before, after : array_like of int, shape (num_pairs,)
            Consecutive transition-ids, leaving out self-loops.

        Raises
        ------
        InputError
            If more than about a tenth cannot. A few are tolerated, as where alignments were joined.
        """
        before = as_integers(before, "transition-ids")
        after = as_integers(after, "transition-ids")
        self.check_ids(np.append(before, after))
        if len(before) != len(after):
            raise InputError("`before` and `after` differ in length", "Give one of each for every pair")
        if any(state.forward_class == NO_PDF for hmm in self.topology.entries for state in hmm[:-1]):
            return  # An alignment does not show the steps through states that emit nothing.
        ids = self.ids
        hmm_state = self.tuples[ids.state[after], 1]
        continues_phone = (ids.phone[after] == ids.phone[before]) & (hmm_state == ids.target[before])
        follows = np.where(ids.is_final[before], hmm_state == 0, continues_phone)
        tolerated = 2 + len(before) // 10
        if (~follows).sum() > tolerated:
            raise InputError(
                "its transition-ids are of another model: they do not follow this model's HMMs",
                "Make it again with a model that has the same tree",
            )

    def scaled_log_probs(self, transition_scale: float, self_loop_scale: float) -> Array:
        """Compute the log weight that each transition-id has in a Kaldi graph.

        Parameters
        ----------
        transition_scale : float
            The scale on the choice of the next state, given that a state is left.
        self_loop_scale : float
            The scale on the choice between staying in a state and leaving it.

        Returns
        -------
        array of float64, shape (num_ids + 1,)
            Indexed by transition-id.
        """
        transition_scale = as_number(transition_scale, "transition_scale")
        self_loop_scale = as_number(self_loop_scale, "self_loop_scale")
        ids = self.ids
        stay = np.bincount(ids.state, np.exp(self.log_probs) * ids.is_self_loop)
        leave = np.log(np.maximum(1 - stay, _MIN_LEAVING_PROB))[ids.state]
        leaving = self_loop_scale * leave + transition_scale * (self.log_probs - leave)
        return np.append(0.0, np.where(ids.is_self_loop, self_loop_scale * self.log_probs, leaving)[1:])

    def segments(self, alignment: ArrayLike) -> Segments:
        """Split an alignment into phones, as `ali-to-phones` does.

        Parameters
        ----------
        alignment : array_like of int, shape (num_frames,)
            A transition-id for each frame.

        Returns
        -------
        Segments
            The pair `(phones, bounds)`.
        """
        alignment = as_integers(alignment, "an alignment")
        self.check_ids(alignment)
        bounds = _phone_bounds(self.ids, alignment)
        return Segments(self.ids.phone[alignment[bounds[:-1]]], bounds)


@inner
def begins_phone(ids: TransitionIds, previous: int, current: int, ended: bool) -> bool:
    """Whether `current` begins a phone. `ended` tells if the current one has had its final transition."""
    # Kaldi's graphs put a state's self-loops after the arc that leaves it, so they may follow a final arc.
    stays_in_state = ids.is_self_loop[current] and ids.state[current] == ids.state[previous]
    return (ended and not stays_in_state) or ids.phone[current] != ids.phone[previous]


@inner
def find_phone_bounds(ids: TransitionIds, alignment: Array, bounds: Array) -> int:
    """Fill `bounds` with each phone's first frame and then the length; return the number of phones."""
    count = 0
    ended = True
    previous = 0
    for t in range(len(alignment)):
        current = alignment[t]
        if begins_phone(ids, previous, current, ended):
            bounds[count] = t
            count = count + 1
            ended = False
        ended = ended or ids.is_final[current]
        previous = current
    bounds[count] = len(alignment)
    return count


@kernel
def _phone_bounds(ids: TransitionIds, alignment: Array) -> Array:
    bounds = np.empty(len(alignment) + 1, np.int32)
    return bounds[: find_phone_bounds(ids, alignment, bounds) + 1]
