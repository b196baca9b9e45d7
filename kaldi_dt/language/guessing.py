"""Pronunciations for the words that a lexicon lacks."""

from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

from kaldi_dt.errors import InputError
from kaldi_dt.language.letters import Phones, base_letter
from kaldi_dt.language.normalisation import Normalisation
from kaldi_dt.search.lexicon import Pronunciation

if TYPE_CHECKING:
    from kaldi_dt.language.g2p import G2p

_MOST_GUESSES = 3  # Of one word. The audio chooses among them.
_LEAST_PROBABILITY = 0.2  # Beside the likeliest.


class Guesser:
    """It spells words by their letters if `rules` say so, and otherwise learns from `lexicon()` when first asked.

    `phones` are those of a model that is already trained.
    """

    def __init__(
        self, rules: Normalisation, lexicon: Callable[[], Iterable[Pronunciation]], phones: Collection[str] = ()
    ) -> None:
        self._rules = rules
        self._lexicon = lexicon
        self._phones = phones

    def __call__(self, words: Iterable[str]) -> list[Pronunciation]:
        """The guesses for those words that have any, in the order of the words."""
        return [
            entry for word in sorted(words) if word[0] + word[-1] not in ("[]", "<>", "{}") for entry in self._of(word)
        ]

    def _of(self, word: str) -> list[Pronunciation]:
        if self._rules.sounds is not None:
            spelled = filter(None, map(self._in_known_phones, self._rules.phones(word)))
            return [Pronunciation(word, 1.0, phones) for phones in dict.fromkeys(spelled)]
        if not any(map(str.isalpha, word)) or not self._g2p:
            return []
        guesses = self._g2p.pronounce(word, _MOST_GUESSES)
        guesses = guesses or self._g2p.pronounce(word.replace("'", ""), _MOST_GUESSES)  # A lexicon may have none.
        return [
            Pronunciation(word, round(each.probability, 3), each.phones)
            for each in guesses
            if each.probability >= _LEAST_PROBABILITY
        ]

    @cached_property
    def _g2p(self) -> "G2p | None":
        from kaldi_dt.language.g2p import G2p  # Most texts have no new word, and need not wait for this.

        with suppress(InputError):  # A lexicon of phones as words, or of a few codes, teaches nothing.
            return G2p.learn(self._lexicon())
        return None

    def _in_known_phones(self, phones: Phones) -> Phones:
        """A letter with marks that training never had sounds most like the same letter with others."""
        if not self._phones:
            return phones
        known = [phone if phone in self._phones else self._by_base.get(base_letter(phone)) for phone in phones]
        return tuple(filter(None, known)) if all(known) else ()

    @cached_property
    def _by_base(self) -> dict[str, str]:
        return {base_letter(phone): phone for phone in sorted(self._phones, key=lambda phone: (-len(phone), phone))}
