"""Text becomes words as the lexicon spells them."""

import json
import random
import unicodedata
from dataclasses import replace

import pytest

from kaldi_dt import InputError
from kaldi_dt.io.corpora.normalisation_file import as_json, from_json
from kaldi_dt.language.non_speech import usual_remarks
from kaldi_dt.language.normalisation import Normalisation
from kaldi_dt.language.spelling import NOISE, Speller
from kaldi_dt.search.lexicon import Pronunciation

ENGLISH = "<eps> #0 <UNK> !SIL [NOISE] A A. A.M. DON'T 'EM IN IN. MR. WELL-KNOWN SUN SMITH 'S THE OF IT".split()


def speller_of(lexicon, language=""):
    words = lexicon.split() if isinstance(lexicon, str) else lexicon
    return Speller(Normalisation.for_lexicon(words).in_language(language), words)


def readings(speller, text):
    return [[" ".join(word for word, _ in reading) for reading in token.readings] for token in speller.tokens(text)]


@pytest.mark.parametrize(
    ("lexicon", "text", "expected"),
    [
        ([], "Sun, sun.\xa0“SUN”—ﬁne… 'twas", "sun sun sun fine twas"),
        ([], "<s> It’s 3.5% co\xadop - İz </s>", "it's 3.5% coop iz"),
        ([], "हिन्दी। Cafe\u0301!", "हिन्दी café"),
        (ENGLISH, "Don’t, Mr. Smith! (a.m.) 'em <unk> !SIL [noise]", "DON'T MR. SMITH A.M. 'EM <UNK> !SIL [NOISE]"),
        (ENGLISH, "well-known, sun-dried Smith's 'sun' donʼt", "WELL-KNOWN SUN DRIED SMITH'S SUN DON'T"),
        (
            ENGLISH,
            "Come in. The 5 in. of it, 6 in., plan A. It is in.",
            "COME IN THE 5 IN. OF IT 6 IN. PLAN A. IT IS IN",
        ),
        (ENGLISH, "SUN IN.", "SUN IN"),
        ("us US Paris l' homme aujourd'hui", "Us US. paris L’homme Aujourd’hui", "us US Paris l' homme aujourd'hui"),
        (["cafe\u0301", "the"], "CAFÉ Thé", "cafe\u0301 the\u0301"),
        ("STRAßE DIE IST", "die Straße", "DIE STRAßE"),
        ("ırmak ılık ilik ince internet", "Irmak Ilık. İlik İnce Internet Işık", "ırmak ılık ilik ince internet ışık"),
        ("IRMAK İNCE", "ırmak ince işik", "IRMAK İNCE İŞİK"),
        ("taTa tata ba:t !xo xo sunʼ sun", "taTa, Tata ba:t ka:t !xo! !ka sunʼ", "taTa tata ba:t ka:t !xo !ka sunʼ"),
        ("k'aak' k'aak ch'o' ba' ja'", "K'aak' k'aak, siib'", "k'aak' k'aak siib'"),
        ("note this", "a note:this!this", "a note this this"),
        (
            "今天 今 天很 很 好 iPhone 年",
            "今天很好。今天，張三很好iPhone很1984年",
            "今天 很 好 今天 張三 很 好 iPhone 很 1984 年",
        ),
        ("กิน ข้าว ก", "กินข้าว", "กิน ข้าว"),
    ],
)
def test_words(lexicon, text, expected):
    assert speller_of(lexicon)(text) == expected.split()


@pytest.mark.parametrize(
    "text",
    [
        "sun [my sign falls] it {cough} <laughs loudly> in(2)",
        "ANNA: sun it\nDr. Bert Smith: in",
        "[00:01:02] Speaker 1: sun (0:12) it #00:01:23-4#\n*CHI: in 00:02:03.5",
        "1\n00:00:01,000 --> 00:00:02,500\n<i>sun</i> it\n\n2\n00:00:03,000 --> 00:00:04,000\n- ANNA: in\n",
        "0:01\nsun it\n00:04 Anna (0:05): in",
        "1:10 sun\n1:12 it\nSpeaker 2  1:15\nin",
        "anna: sun\nanna: it (laughs) ((it)) in【笑】",
    ],
)
def test_what_is_not_speech_is_no_word(text):
    assert speller_of(ENGLISH)(text) == ["SUN", "IT", "IN"]


def test_what_may_be_speech_has_both_readings():
    speller = speller_of(ENGLISH)
    assert readings(speller, "Smith: (the sun) [the sun]") == [["", "SMITH"], ["THE SUN", NOISE, ""], [NOISE, ""]]
    assert readings(speller, "it said: in") == [["IT SAID", ""], ["IN"]]
    remarks = usual_remarks(["a (Sun) b (the sun)", "(sun)", "(sun) (it)"])
    assert Speller(replace(speller.rules, remarks=tuple(remarks)), ENGLISH)("(SUN) (it) (the sun)") == [
        "IT",
        "THE",
        "SUN",
    ]


@pytest.mark.parametrize(
    ("language", "text", "usual", "others"),
    [
        ("en", "1984,", "one thousand nine hundred eighty four", ["nineteen eighty four", "one nine eight four"]),
        ("en", "105", "one hundred five", ["one hundred and five", "one hundred fifth"]),
        ("en", "21st", "twenty first", []),
        ("en", "1,000", "one thousand", []),
        ("en", "3.25", "three point two five", ["three twenty five"]),
        ("en", "10:30", "ten thirty", []),
        ("en", "007", "zero zero seven", []),
        ("de", "1.", "eins", ["eine", "ersten"]),
        ("de", "2,5", "zwei komma fünf", []),
        ("ru", "5-й", "пятый", ["пятой"]),
        ("ar", "٣", "ثلاثة", []),
    ],
)
def test_numbers(language, text, usual, others):
    (found,) = readings(speller_of([], language), text)
    assert found[0] == usual and set(others) <= set(found)


def test_other_words_with_digits_stay_as_they_are():
    assert speller_of("9 five", "en")("9 mp3 1990s 5%") == ["9", "mp3", "1990s", "five", "%"]
    assert speller_of("一 九 八 四 千 百 十 年", "zh")("1984年") == list("一千九百八十四年")


def test_each_word_keeps_what_was_written_for_it():
    tokens = speller_of(ENGLISH, "en").tokens("« Sun-dried, » it’s — 21!")
    written = [("SUN", "« Sun-"), ("DRIED", "dried, »"), ("IT'S", "it’s —"), ("TWENTY", "21!"), ("ONE", "")]
    assert [spelled for token in tokens for spelled in token.readings[0]] == written


def test_added_words_are_looked_up_as_written_unless_all_have_the_other_case():
    def added(*words):
        speller, entries = speller_of(ENGLISH).adding([Pronunciation(word, 1.0, ("x",)) for word in words])
        return [entry.word for entry in entries], speller("Ni:n, z.u.n. taTa tata sun")

    assert added("ni:n", "z.u.n.", "sun") == (["NI:N", "Z.U.N.", "SUN"], ["NI:N", "Z.U.N.", "TATA", "TATA", "SUN"])
    assert added("taTa", "tata")[1][-3:] == ["taTa", "tata", "SUN"]


def test_every_word_of_a_lexicon_stays_and_a_second_pass_changes_nothing():
    generator = random.Random(0)

    def word():
        text = "".join(generator.choices("aabBÉéß'’-.[]1", k=generator.randint(1, 4)))
        return unicodedata.normalize(generator.choice(["NFC", "NFD"]), text)

    for _ in range(100):
        lexicon = [each for each in (word() for _ in range(20)) if not each.endswith(".")]
        assert speller_of(lexicon)(" ".join(lexicon)) == lexicon
        once = Speller(Normalisation())(" ".join(lexicon))
        assert Speller(Normalisation())(" ".join(once)) == once


def test_any_text_has_words_without_spaces():
    generator = random.Random(0)
    spellers = [speller_of(ENGLISH, "en"), speller_of("今 a:b", "zh"), Speller(Normalisation(sounds={}, letters="':"))]
    for _ in range(2000):
        text = "".join(generator.choices("aI 19\n:.,'!-_()[]<>\xad\u0301ﬁ今：%²", k=generator.randint(1, 12)))
        for speller in spellers:
            assert all(word and word.split() == [word] for word in speller(text)), text


def test_as_written():
    assert Speller(Normalisation(as_written=True))(" Sun,\ta\xa0b [x y]\n") == ["Sun,", "a\xa0b", "[x", "y]"]


def test_json():
    rules = Normalisation("upper", "NFD", False, "tr", True, "'", ("(laughs)",), {"ch": [("tʃ",), ()]})
    assert from_json(json.loads(json.dumps(as_json(rules)))) == rules
    for damage in ({"case": "title"}, {"sounds": {"a": [[1]]}}, {"language": "../x"}, {"remarks": 1}):
        with pytest.raises(InputError, match="damaged"):
            from_json(as_json(rules) | damage)
