"""Everything that a lang dir holds, worked out from a pronunciation dictionary."""

from dataclasses import dataclass

from kaldi_dt.acoustic.topology import Topology
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.lexicon import (
    Dictionary,
    LexiconEntry,
    disambiguation_numbers,
    left_to_right,
    lexicon_fst,
    silence_hmm,
    silence_probability_fst,
)

BACKOFF_SYMBOL = "#0"  # The grammar has it on back-off arcs. It is both a word and a phone.


@dataclass(frozen=True)
class LangContents:
    """The tables and transducers of a lang dir."""

    dictionary: Dictionary
    words: dict[str, int]
    phones: dict[str, int]  # This includes the disambiguation symbols.
    disambig_symbols: list[str]
    disambig_numbers: list[int]  # The n of each pronunciation's symbol #n, or 0.
    topology: Topology
    lexicon: Fst  # L.fst
    lexicon_disambig: Fst  # L_disambig.fst


def build_lang(
    dictionary: Dictionary,
    words: dict[str, int],
    phones: dict[str, int],
    *,
    num_sil_states: int,
    num_nonsil_states: int,
    sil_prob: float,
    num_extra_symbols: int,
    first_symbol_id: int,
) -> LangContents:
    """Add disambiguation symbols to the table `phones`, and make the topology and the lexicon transducers.

    There are `num_extra_symbols` more than the pronunciations need. The last one marks the optional silence.
    `sil_prob` has no effect if the dictionary has silence probabilities.
    """
    numbers = disambiguation_numbers(dictionary.pronunciations)
    symbols = [f"#{number}" for number in range(max(numbers) + num_extra_symbols + 1)]
    phones = phones | {symbol: number for number, symbol in enumerate(symbols, first_symbol_id)}

    hmms = (left_to_right(num_nonsil_states), silence_hmm(num_sil_states))
    hmm_of_phone = {phones[phone]: 0 for row in dictionary.nonsilence for phone in row}
    hmm_of_phone |= {phones[phone]: 1 for row in dictionary.silence for phone in row}

    entries = []
    disambiguated_entries = []
    for entry, number in zip(dictionary.pronunciations, numbers, strict=True):
        phone_ids = [phones[phone] for phone in entry.phones]
        entries.append(LexiconEntry(words[entry.word], entry.probability, phone_ids, entry.silence))
        if number > 0:
            phone_ids = [*phone_ids, phones[symbols[number]]]
        disambiguated_entries.append(entries[-1]._replace(phones=phone_ids))
    silence = phones[dictionary.optional_silence]
    silence_symbol = phones[symbols[-1]]
    backoff = (phones[BACKOFF_SYMBOL], words[BACKOFF_SYMBOL])
    sentence = dictionary.sentence_silence
    if sentence:
        lexicon = silence_probability_fst(entries, sentence, silence)
        lexicon_disambig = silence_probability_fst(disambiguated_entries, sentence, silence, silence_symbol, backoff)
    else:
        lexicon = lexicon_fst(entries, [silence], sil_prob)
        lexicon_disambig = lexicon_fst(disambiguated_entries, [silence, silence_symbol], sil_prob, backoff)
    topology = Topology(hmms, hmm_of_phone)
    return LangContents(dictionary, words, phones, symbols, numbers, topology, lexicon, lexicon_disambig)
