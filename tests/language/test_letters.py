"""Phones from letters."""

import pytest

from kaldi_dt.language.guessing import Guesser
from kaldi_dt.language.normalisation import Normalisation
from kaldi_dt.language.spelling import Speller

PLAIN = [f"{first}{second}a" for first in "bcdfghjklm" for second in "aeiounprst"]


def phones_of(text, table=None, more=()):
    rules = Normalisation.for_letters([text, *more], table or {})
    return [" | ".join(map(" ".join, rules.phones(word))) for word in Speller(rules)(text)]


@pytest.mark.parametrize(
    ("text", "phones"),
    [
        ("n̪a t͡ʃa tʰa kɔ́ baːt ˈpa ⁿda", "n̪ a, t͡ʃ a, tʰ a, k ɔ́, b aː t, ˈp a, ⁿd a"),
        ("Sunʼ, mʼine ʻike", "s u nʼ, mʼ i n e, ʻ i k e"),
        ("K’an kan' 'an", "k' a n, k a n, a n"),  # The last two are in quotation marks, as far as one can tell.
        ("kan' k'an 'an ba'", "k a n', k' a n, ' a n, b a'"),
        ("ba:t baa: !xo xo! |xam ?a ma?", "b a: t, b a a:, ! x o, x o, | x a m, ? a, m a ?"),
        ("taTa paTi Tata Kata", "t a T a, p a T i, T a t a, k a t a"),
        ("ma3 ma1 sqwu7mesh 1984", "m a 3, m a 1, s q w u 7 m e s h, "),
        ("Işık İnce ılık", "ı ş ı k, i n c e, ı l ı k"),
        ("हिन्दी", "ह ◌ि न् द ◌ी"),
        ("한", "\u1112 \u1161 \u11ab"),
    ],
)
def test_no_sound_is_lost(text, phones):
    assert ", ".join(phones_of(text)) == phones


def test_what_a_large_corpus_seldom_has_is_punctuation_or_a_number():
    text = "Said: 'Why?' McCoy mp3 b52 and/or 3rd 5% ba:t"
    assert ", ".join(phones_of(text, more=PLAIN * 2 + [word + "x" for word in PLAIN])) == (
        "w h y, m c c o y, , , a n d, o r, , , b a: t"
    )


def test_a_table_gives_digraphs_silent_letters_and_choices():
    table = {"ch": [("tʃ",)], "ch'": [("tʃʼ",)], "h": [()], "c": [("k",), ("s",)], "x": [("k", "s")], "7": [("ʔ",)]}
    assert phones_of("Chach' hax ce 7a chʰá 7", table, PLAIN) == ["tʃ a tʃʼ", "a k s", "k e | s e", "ʔ a", "tʃʰ á", ""]


def test_a_trained_model_says_a_letter_with_new_marks_as_that_letter():
    guess = Guesser(Normalisation(sounds={}), list, {"t", "tʰ", "a", "kʷ"})
    assert [(entry.word, *entry.phones) for entry in guess(["tʲa", "ka", "za", "[a]"])] == [
        ("ka", "kʷ", "a"),
        ("tʲa", "t", "a"),
    ]
