"""Text becomes words as the lexicon spells them."""

import json
import random
import unicodedata

import pytest

from kaldi_dt import InputError
from kaldi_dt.io.corpora.normalisation import Normalisation

ENGLISH = "<eps> #0 <UNK> !SIL A A.M. DON'T 'EM MR. WELL-KNOWN SUN SMITH 'S THE OF IT".split()


@pytest.mark.parametrize(
    ("lexicon", "text", "expected"),
    [
        ([], "Sun, sun.\xa0“SUN”—ﬁne… 'twas", "sun sun sun fine twas"),
        ([], "<s> It’s 3.5% [Door], co\xadop - İz </s>", "it's 3.5% [door] coop iz"),
        ([], "हिन्दी। Cafe\u0301!", "हिन्दी café"),
        (ENGLISH, "Don’t, Mr. Smith! (a.m.) 'em <unk> !SIL", "DON'T MR. SMITH A.M. 'EM <UNK> !SIL"),
        (ENGLISH, "well-known, sun-dried Smith's 'sun'", "WELL-KNOWN SUN DRIED SMITH 'S SUN"),
        (
            "us US Paris l' homme aujourd'hui".split(),
            "Us US. paris L’homme Aujourd’hui",
            "us US Paris l' homme aujourd'hui",
        ),
        (["cafe\u0301", "the"], "CAFÉ Thé", "cafe\u0301 the\u0301"),
        (["STRAßE", "DIE", "IST"], "die Straße", "DIE STRAßE"),
    ],
)
def test_words(lexicon, text, expected):
    assert Normalisation.for_lexicon(lexicon)(text) == expected.split()


def test_every_word_of_a_lexicon_stays_and_a_second_pass_changes_nothing():
    generator = random.Random(0)

    def word():
        text = "".join(generator.choices("aabBÉéß'’-.[]1", k=generator.randint(1, 4)))
        return unicodedata.normalize(generator.choice(["NFC", "NFD"]), text)

    for _ in range(100):
        lexicon = [word() for _ in range(20)]
        normalise = Normalisation.for_lexicon(lexicon)
        assert normalise(" ".join(lexicon)) == lexicon
        once = Normalisation()(" ".join(lexicon))
        assert Normalisation()(" ".join(once)) == once


def test_as_written():
    assert Normalisation(as_written=True)(" Sun,\ta\xa0b\n") == ["Sun,", "a\xa0b"]


def test_json():
    normalise = Normalisation.for_lexicon(ENGLISH)
    assert Normalisation.from_json(json.loads(json.dumps(normalise.to_json()))) == normalise
    with pytest.raises(InputError, match="damaged"):
        Normalisation.from_json(normalise.to_json() | {"case": "title"})
