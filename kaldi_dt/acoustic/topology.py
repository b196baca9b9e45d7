"""The HMM prototype of each phone."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt import limits
from kaldi_dt.acoustic.read_only import read_only
from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array

NO_PDF = -1


class HmmState(NamedTuple):
    """One state of a phone's HMM.

    Attributes
    ----------
    forward_class, self_loop_class : int
        The pdf classes of the transitions that leave the state and of its self-loop; -1 if it emits nothing.
    transitions : tuple of (int, float)
        The next state and the initial probability of each transition.
    """

    forward_class: int
    self_loop_class: int
    transitions: tuple[tuple[int, float], ...]


Hmm = tuple[HmmState, ...]


@dataclass(frozen=True)
class Topology:
    """The HMM of each phone, as in a lang dir's `topo`. `topology[phone]` gives a phone's states.

    Attributes
    ----------
    entries : tuple of tuple of HmmState
        The distinct HMMs. Each starts in state 0 and ends in its last state, which emits nothing.
    entry_of_phone : read-only mapping of int to int
        For each phone id, the index of its HMM in `entries`.
    """

    entries: tuple[Hmm, ...]
    entry_of_phone: Mapping[int, int]

    def __post_init__(self) -> None:
        object.__setattr__(self, "entry_of_phone", MappingProxyType(dict(self.entry_of_phone)))
        sizes = (max(len(hmm), len(state.transitions)) for hmm in self.entries for state in hmm)
        limits.check_limit(max(sizes, default=0), limits.HMM_STATES, "the number of an HMM's states or transitions")
        valid = bool(self.entry_of_phone) and all(
            0 < phone <= limits.PHONE_ID and 0 <= entry < len(self.entries)
            for phone, entry in self.entry_of_phone.items()
        )
        if not valid or not all(map(_is_valid, self.entries)):
            raise InputError("the HMM topology is not valid", "Make it again with prepare-lang")

    def __reduce__(self) -> tuple[Any, ...]:
        return Topology, (self.entries, dict(self.entry_of_phone))

    def __repr__(self) -> str:
        return f"Topology({len(self.entry_of_phone)} phones, {len(self.entries)} HMMs)"

    def __getitem__(self, phone: int) -> Hmm:
        return self.entries[self.entry_of_phone[phone]]

    @property
    def phones(self) -> list[int]:
        """The phone ids, in ascending order."""
        return sorted(self.entry_of_phone)

    @cached_property
    def entry_table(self) -> Array:
        """`entry_of_phone` as an array indexed by phone id."""
        table = np.zeros(self.phones[-1] + 1, np.int64)
        table[list(self.entry_of_phone)] = list(self.entry_of_phone.values())
        return read_only(table)

    def num_classes(self, phone: int) -> int:
        """Count the pdf classes of a phone's HMM.

        Parameters
        ----------
        phone : int
            One of `phones`.

        Returns
        -------
        int
            One more than its largest pdf class.
        """
        return 1 + max(max(state[:2]) for state in self[phone])

    @property
    def has_self_loop_pdfs(self) -> bool:
        """Whether some state has one pdf for its first frame and another for the rest."""
        return any(state.forward_class != state.self_loop_class for hmm in self.entries for state in hmm)


def _is_valid(hmm: Hmm) -> bool:
    if len(hmm) < 2 or hmm[-1] != (NO_PDF, NO_PDF, ()):
        return False
    return all(
        state.transitions
        and (min(state[:2]) >= 0 or state[:2] == (NO_PDF, NO_PDF))
        and max(state[:2]) < 2 * len(hmm)
        and all(0 <= target < len(hmm) and 0 < probability < 2 for target, probability in state.transitions)
        for state in hmm[:-1]
    )
