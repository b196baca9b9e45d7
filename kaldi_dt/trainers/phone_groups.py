"""From the phones, classes and pairs that a user names to the groups of guided training."""

import re
from typing import NamedTuple

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.gdt.groups import Groups, Selection, all_pairs, selected
from kaldi_dt.io.corpora.phone_classes import read_phone_classes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.messages import some_of, suggestion
from kaldi_dt.numeric.arrays import Array


class PhoneNames:
    """Resolves the names of phones and classes to masks over the lang dir's phones without word positions."""

    def __init__(self, lang: LangDir, class_file: str) -> None:
        phones = lang.phone_set
        self.phones = phones.base_names
        self._phones_file = lang.path / "phones.txt"
        self._class_file = class_file
        self._stems = {name: self.phones[base] for name, base in zip(phones.names, phones.bases, strict=True)}
        self._classes = read_phone_classes(class_file) if class_file else {}
        self.classes_used = False  # Whether any name so far was a class of the file.
        silence = [name for number, name in enumerate(phones.names) if number in lang.silence]
        self._built_in = {"all": self.phones[1:], "silence": [self._stems[name] for name in silence]}
        self._known = [*self.phones[1:], *self._classes, *self._built_in]

    def items(self, text: str, option: str) -> dict[str, Selection]:
        """Parse the value of `option`, such as "f:v,nasals", into the selection of each item."""
        words = re.split(r"[\s,]+", re.sub(r"\s+:\s+", ":", text))
        return {item: self._selection(item, option) for item in words if item}

    def classes(self) -> dict[str, Array]:
        """The mask of each class of the file."""
        return {name: np.isin(self.phones, members) for name, members in self._classes.items()}

    def _selection(self, item: str, option: str) -> Selection:
        """Parse one name or pair. A phone's name may itself hold a colon, as SAMPA's long vowels do."""
        if item in self._known or ":" not in item:
            return self._mask(item, option), None
        splits = [(item[:at], item[at + 1 :]) for at, letter in enumerate(item) if letter == ":"]
        valid = [split for split in splits if set(split) <= set(self._known)]
        if len(valid) > 1 or not (valid or (len(splits) == 1 and all(splits[0]))):
            raise InputError(f"{item!r} in {option} is not one pair of known phones or classes", "Write it as in f:v")
        first, second = (valid or splits)[0]
        return self._mask(first, option), self._mask(second, option)

    def _mask(self, name: str, option: str) -> Array:
        if name not in self._known:
            classes = f"the classes in {self._class_file} are {', '.join(self._classes)}"
            cause = f"{name!r} in {option} is neither a phone nor a class"
            hint = classes if self._class_file else "classes come from --phone-classes"
            raise InputError(f"{cause} ({hint})", self._remedy(name, self._known), self._phones_file)
        if name not in self._classes:
            return np.isin(self.phones, [name] if name in self.phones else self._built_in[name])
        self.classes_used = True
        members = self._classes[name]
        if name in self.phones and members != [name]:
            raise InputError(f"{name!r} is both a class and a phone", "Rename the class", self._class_file)
        unknown = [phone for phone in members if phone not in self.phones[1:]]
        if unknown:
            cause = f"the class has phones that are not in {self._phones_file}: {some_of(list(map(repr, unknown)))}"
            raise InputError(cause, self._remedy(unknown[0], self.phones[1:]), self._class_file, name)
        return np.isin(self.phones, members)

    def _remedy(self, name: str, known: list[str]) -> str:
        if re.search("[\udc80-\udcff]", "".join([name, *self._classes])):
            return "Some names are not UTF-8: save the class file in the encoding of phones.txt and the command line"
        by_case = [other for other in known if other.lower() == name.lower()]
        guess = suggestion(by_case[0] if by_case else self._stems.get(name, name), known)
        return f"{guess} Spell phones as in phones.txt, without position suffixes".strip()


class GroupSpec(NamedTuple):
    """The groups that the options ask for, over all the lang dir's phones, whether or not those have frames."""

    groups: Groups
    targets: dict[str, Selection]  # The items of --discriminate.
    classes: dict[str, Array]  # The mask of each class of --phone-classes.
    classes_used: bool  # Whether any option names one of them.

    def chosen_confusions(self, num_phones: int) -> Array:
        """The [reference, predicted] mask of the errors to lower: a named phone's own, and a pair's both ways."""
        is_discriminatory = np.zeros((num_phones, num_phones), bool)
        is_discriminatory[tuple(self.groups.pairs[self.groups.discriminatory].T)] = True
        chosen = np.zeros_like(is_discriminatory)
        for first, second in self.targets.values():
            chosen |= first[:, None] if second is None else np.outer(first, second) | np.outer(second, first)
        return chosen & (is_discriminatory | is_discriminatory.T)

    def chosen_phones(self, num_phones: int) -> Array:
        """Return the (num_phones,) mask of the phones that --discriminate names."""
        masks = [mask for selection in self.targets.values() for mask in selection if mask is not None]
        return np.any([np.zeros(num_phones, bool), *masks], axis=0)

    def check_targets(self, phones: Array, why_not: str) -> None:
        """Raise InputError, with the cause `why_not`, if an item of --discriminate has no pair in the mask `phones`."""
        pairs = self.groups.pairs[self.groups.discriminatory & phones[self.groups.pairs].all(axis=1)]
        for item, selection in self.targets.items():
            if not selected(pairs, [selection]).any():
                cause = f"the discriminatory group is empty for {item!r}: {why_not}"
                raise InputError(cause, "Give --discriminate other phones")


def parse_groups(names: PhoneNames, discriminate: str, dont_care: str, constrain: str) -> GroupSpec:
    """Parse --discriminate, --dont-care and --constrain. A pair of --dont-care is in no other group."""
    pairs = 1 + all_pairs(len(names.phones) - 1)
    targets = names.items(discriminate, "--discriminate")
    relevant = ~selected(pairs, list(names.items(dont_care, "--dont-care").values()))
    constrained = selected(pairs, list(names.items(constrain, "--constrain").values()))
    discriminatory = selected(pairs, list(targets.values()))
    groups = Groups(pairs, relevant & discriminatory, relevant & constrained)
    spec = GroupSpec(groups, targets, names.classes(), names.classes_used)
    why_not = f"it has no pair of two different phones outside --dont-care {dont_care!r}"
    spec.check_targets(np.ones(len(names.phones), bool), why_not)
    return spec
