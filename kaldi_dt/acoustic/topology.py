"""The HMM prototype of each phone."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kaldi_dt import limits
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError

NO_PDF = -1


class HmmState(NamedTuple):
    forward_class: int
    self_loop_class: int
    transitions: tuple[tuple[int, float], ...]  # (next state, probability)


Hmm = tuple[HmmState, ...]


@dataclass(frozen=True)
class Topology:
    """`entries[entry_of_phone[p]]` is phone p's HMM. It starts in state 0 and ends in its last state."""

    entries: tuple[Hmm, ...]
    entry_of_phone: dict[int, int]

    def __post_init__(self) -> None:
        sizes = (max(len(hmm), len(state.transitions)) for hmm in self.entries for state in hmm)
        limits.check_limit(max(sizes, default=0), limits.HMM_STATES, "the number of an HMM's states or transitions")
        sound = bool(self.entry_of_phone) and all(
            0 < phone <= limits.PHONE_ID and 0 <= entry < len(self.entries)
            for phone, entry in self.entry_of_phone.items()
        )
        if not sound or not all(map(_is_sound, self.entries)):
            raise InputError("the HMM topology is not valid", "Make it again with prepare-lang")

    def __getitem__(self, phone: int) -> Hmm:
        return self.entries[self.entry_of_phone[phone]]

    @property
    def phones(self) -> list[int]:
        return sorted(self.entry_of_phone)

    @cached_property
    def entry_table(self) -> Array:
        """`entry_of_phone` as an array."""
        table = np.zeros(self.phones[-1] + 1, np.int64)
        table[list(self.entry_of_phone)] = list(self.entry_of_phone.values())
        return table

    def num_classes(self, phone: int) -> int:
        return 1 + max(max(state[:2]) for state in self[phone])

    @property
    def has_self_loop_pdfs(self) -> bool:
        """Whether some state has one pdf for its first frame and another for the rest."""
        return any(state.forward_class != state.self_loop_class for hmm in self.entries for state in hmm)


def _is_sound(hmm: Hmm) -> bool:
    if len(hmm) < 2 or hmm[-1] != (NO_PDF, NO_PDF, ()):
        return False
    return all(
        state.transitions
        and (min(state[:2]) >= 0 or state[:2] == (NO_PDF, NO_PDF))
        and max(state[:2]) < 2 * len(hmm)
        and all(0 <= target < len(hmm) and 0 < chance < 2 for target, chance in state.transitions)
        for state in hmm[:-1]
    )
