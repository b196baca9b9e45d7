"""The phone inventory: base phones, their word-position variants, and the classes in which they are scored."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array

NO_POSITION, BEGIN, INTERNAL, END, SINGLETON = range(5)
SUFFIXES = ("", "_B", "_I", "_E", "_S")
IGNORED = -1


@dataclass(frozen=True, eq=False)
class PhoneSet:
    """`names` and `positions` are indexed by phone id; a phone's base is its name without the position."""

    names: list[str]
    positions: Array
    optional_silence: tuple[int, ...] = ()

    @cached_property
    def _stems(self) -> list[str]:
        """Each phone's name without its position suffix."""
        return [name.removesuffix(SUFFIXES[at]) for name, at in zip(self.names, self.positions, strict=True)]

    @cached_property
    def base_names(self) -> list[str]:
        """The distinct names without position suffixes, in order of first appearance."""
        return list(dict.fromkeys(self._stems))

    @cached_property
    def bases(self) -> Array:
        """Each phone's index in `base_names`. Base 0 is epsilon, which stands for an utterance's edge."""
        index = {name: i for i, name in enumerate(self.base_names)}
        return np.array([index[stem] for stem in self._stems], np.int32)

    @cached_property
    def variants(self) -> Array:
        """Shape (num_bases, num_positions): the id of the phone that stands for a base in a word position."""
        table = np.zeros((len(self.base_names), len(SUFFIXES)), np.int32)
        table[self.bases, self.positions] = np.arange(len(self.names))
        fallback = np.where(table[:, SINGLETON] > 0, table[:, SINGLETON], table.max(axis=1))
        table = np.where(table > 0, table, fallback[:, None])
        for phone in self.optional_silence:
            table[self.bases[phone]] = phone
        return table

    def classes(self, phone_map: dict[str, str | None]) -> Array:
        """For each phone id, a class number shared by the phones that `phone_map` scores alike, or IGNORED."""
        if phone_map and not phone_map.keys() & {*self.names, *self.base_names}:
            raise InputError("the phone map names none of the phones in phones.txt", "Check their spelling and case")
        targets = [
            phone_map.get(name, phone_map.get(stem, stem)) for name, stem in zip(self.names, self._stems, strict=True)
        ]
        index = {target: i for i, target in enumerate(dict.fromkeys(targets))}
        return np.array([IGNORED if target is None else index[target] for target in targets], np.int32)
