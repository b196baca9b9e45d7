"""The words of some transcripts, ready to be aligned."""

from collections.abc import Iterable, Sequence

from kaldi_dt.language.spelling import NOISE, Reading, Token, possible_words
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.lexicon import GrownLang, ModelLexicon, phone_ids, phone_names
from kaldi_dt.recognizer.word_spans import Phones
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.lexicon import Pronunciation
from kaldi_dt.search.lexicon_growth import only_words
from kaldi_dt.search.transcript_graphs import TranscriptGraphs

_UNUSUAL_READING = 0.1  # Its probability beside the usual one's.
_SHORTEST_NOISE = 0.2  # Seconds. A remark that takes less has no sound.


class AlignableWords:
    """`graphs` compiles transcripts of `ids`. It is given for the model's own words, and so is its `fst`.

    A token with several readings is searched as one word with a pronunciation for each, so that the audio chooses.
    """

    def __init__(self, lexicon: ModelLexicon, fst: Fst, graphs: TranscriptGraphs, tokens: Iterable[Token]) -> None:
        distinct = dict.fromkeys(tokens)
        self._lexicon = lexicon
        words = possible_words(distinct)
        self._lang, self.guesses = lexicon.covering(words)
        choices = {_name(token): token for token in distinct if not token.is_one_word}
        entries = [
            Pronunciation(name, _UNUSUAL_READING if number else 1.0, self._sounds(reading))
            for name, token in choices.items()
            for number, reading in enumerate(token.readings)
        ]
        new = self._lang.new
        self._lang = GrownLang(self._lang, entries)
        self.graphs = graphs
        if new := new + self._lang.new:
            needed = only_words(fst, self._lang.word_ids([*words, self._lang.oov_word]))
            self.graphs = graphs.with_lexicon(self._lang.with_new(needed, new))

    def knows(self, word: str) -> bool:
        """Whether a word has a pronunciation. Others are aligned as the lexicon's unknown word."""
        return word in self._lang.words

    def is_sure_of(self, word: str) -> bool:
        """Whether its pronunciation is listed or follows from its letters, and so shows that the language is right."""
        return self._lexicon.lists(word) or (self.knows(word) and self._lexicon.speller.rules.sounds is not None)

    def ids(self, tokens: Sequence[Token]) -> Array:
        return self._lang.word_ids(list(map(_name, tokens)))

    def pronunciations(self, word: int) -> list[Phones]:
        return self._lang.pronunciations(word)

    def reading(self, token: Token, phones: Phones, seconds: float) -> Reading:
        """The one that has these phones, which took so long."""
        if token.is_one_word:
            return token.readings[0]
        entries = (Pronunciation("", 1.0, self._sounds(reading)) for reading in token.readings)
        heard = (
            reading
            for reading, entry in zip(token.readings, entries, strict=True)
            if phone_ids(self._lang, entry) == phones
        )
        reading = next(heard, token.readings[0])
        return () if reading and reading[0].word == NOISE and seconds < _SHORTEST_NOISE else reading

    def _sounds(self, reading: Reading) -> tuple[str, ...]:
        lang = self._lang
        words = (lang.words[word if self.knows(word) else lang.oov_word] for word, _ in reading)
        phones = sum((lang.pronunciations(word)[0] for word in words), ())
        return phone_names(lang, phones or (*lang.phone_set.optional_silence, *lang.silence)[:1])


def _name(token: Token) -> str:
    """No word has a space, so a choice cannot get a word's name."""
    if token.is_one_word:
        return token.readings[0][0].word
    return "".join(f"{' '.join(word for word, _ in reading)} | " for reading in token.readings)
