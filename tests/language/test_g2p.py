"""Grapheme-to-phoneme on made-up languages, whose rules give the right answers."""

import random
import re
import unicodedata
from concurrent.futures import ThreadPoolExecutor

import pytest

from kaldi_dt import InputError
from kaldi_dt.language.g2p import G2p
from kaldi_dt.search.lexicon import Pronunciation

TEN = "cat K AE T,bat B AE T,tab T AE B,cab K AE B,fat F AE T,bet B EH T,fete F EH T,sat S AE T,lot L AA T,it's IH T S"


def entries(text):
    return [Pronunciation(word, 1.0, tuple(phones)) for word, *phones in map(str.split, text.split(","))]


def best(model, word):
    return " ".join(phone for entry in model.pronounce(word) for phone in entry.phones)


def language(sounds, size, seed=0):
    """Words of two to four of these spellings, each with its phones."""
    rng = random.Random(seed)
    words = (rng.choices(list(sounds), k=rng.randint(2, 4)) for _ in range(size))
    return {"".join(word): " ".join(map(sounds.get, word)) for word in words}


def learnt(words):
    return G2p.learn(Pronunciation(word, 1.0, tuple(phones.split())) for word, phones in words.items())


def table(text):
    return {entry.word: " ".join(entry.phones) for entry in entries(text)}


SCRIPTS = {
    "context and IPA": "ca k a,ce t͡ʃ e,ci t͡ʃ i,co k o,sha ʃ a,sa s a,xé k s ɛ,te t e",
    "silent letters": "beaux b o,teaux t o,bough b u,tough t u,ba b a,ta t a,neigh n e",
    "Hangul": "한 h a n,국 k u k,아 a,강 k a ŋ,우 u,눈 n u n,관 k w a n",
    "kana": "か k a,が g a,き k i,ぎ g i,きゃ ky a,ん N,つ ts u,あ a",
    "Chinese": "中 zh o ng1,国 g u o2,一 i1,光 g u a ng1,大 d a4,二 er4,双 sh u a ng1",
    "Devanagari": "क k ə,कि k i,का k aː,म m ə,मि m i,क्म k m ə,मा m aː",
    "Ethiopic": "ሀ h ə,ሁ h u,ለ l ə,ሉ l u,ል l,ቋ k w a",
    "tone numbers": "ma1 m a1,ma3 m a3,si1 s i1,si3 s i3,san2 s a2 n,mi2 m i2",
    "capitals as sounds": "ta t a,Ta ʈ a,tA t aː,TA ʈ aː,ki k i,kI k iː,sa s a,Sa ʂ a",
}


@pytest.mark.parametrize("script", SCRIPTS)
def test_new_words_follow_the_rules(script):
    known, others = (language(table(SCRIPTS[script]), size, size) for size in (300, 60))
    model = learnt(known)
    new = {word: phones for word, phones in others.items() if word not in known}
    wrong = [word for word in new if best(model, word) != new[word]]
    assert len(new) > 15 and len(wrong) <= 1


@pytest.mark.parametrize("seed", range(5))
def test_ten_words_whose_phones_are_their_letters(seed):
    rng = random.Random(seed)
    words = ["".join(rng.choices("abcdefghijklmnopé", k=rng.randint(1, 9))) for _ in range(10)]
    model = learnt({word: " ".join(word) for word in words} | {f"{words[0]}'{words[1]}": " ".join(words[0] + words[1])})
    for _ in range(20):
        word = "".join(rng.choices("".join(words), k=6))
        assert best(model, word) == " ".join(word)


@pytest.mark.parametrize("form", ["NFC", "NFD"])
@pytest.mark.parametrize("case", [str.lower, str.upper, str.title])
def test_case_and_form_make_no_difference(form, case):
    words = table("été e t e,tête t ɛ t,te t ə,σας s a s,ας a s,mctet m k t ɛ t")
    model = learnt({unicodedata.normalize(form, case(word)): phones for word, phones in words.items()})
    for word in ("tété", "ασας"):
        expected = best(learnt(words), word)
        assert expected and {best(model, each) for each in (word, word.upper(), word.title())} == {expected}
        assert best(model, unicodedata.normalize("NFD", word)) == expected


def test_capitals_inside_words_that_sound_like_small_letters():
    model = G2p.learn(entries(f"{TEN},fatCat F AE T K AE T,batCab B AE T K AE B"))
    assert not any(graphone.letter.isupper() for graphone in model.lexicon.graphones)


@pytest.mark.parametrize(
    "words", ["kır k ɯ r,kir k i r,ılık ɯ l ɯ k,il i l", "KIR k ɯ r,KİR k i r,ILIK ɯ l ɯ k,İL i l"]
)
def test_the_two_turkish_letters_i(words):
    model = G2p.learn(entries(words))
    assert [best(model, word) for word in ("lık", "LIK", "lik", "LİK")] == ["l ɯ k"] * 2 + ["l i k"] * 2


@pytest.mark.parametrize(
    ("word", "plain"), [("café", "cafe"), ("ŁØT", "lot"), ("ﬁt", "fit"), ("baß", "bass"), ("cat\u2019s", "cat's")]
)
def test_a_new_letter_falls_back_to_its_base(word, plain):
    model = G2p.learn(entries(TEN))
    assert best(model, word) == best(model, plain) != ""


def test_a_new_letter_keeps_the_accents_that_are_known():
    model = G2p.learn(entries("te t ɛ,tê t e,か k a,한 h a n,구 k u"))
    assert [best(model, word) for word in ("tế", "が", "훈")] == ["t e", "k a", "h u n"]


def test_a_letter_keeps_its_place_in_either_case():
    model = G2p.learn(entries("ǰa dʒ a,ja j a,İa i a"))
    assert [best(model, word) for word in ("ǰa".upper(), "JA", "İa".lower())] == ["dʒ a", "j a", "i a"]


@pytest.mark.parametrize(
    "word", ["", "caz", "catж", "\u0301cat", "cat\u093f", "cat\u094d", "a-b", "a b", "<cat>", "\udcff", "a" * 101]
)
def test_no_letter_is_dropped(word):
    assert G2p.learn(entries(TEN)).pronounce(word) == []


@pytest.mark.parametrize("more", ["b2 B IY T UW,2 T UW", "b2 B IY T UW,c2 S IY T UW,a4 EY F AO R,b4 B IY F AO R"])
def test_numbers_never_become_phones(more):
    model = G2p.learn(entries(f"{TEN},{more}"))
    assert [word for word in ("2", "b2", "cat2", "cat²", "\u2161", "cat٢") if model.pronounce(word)] == []


def test_tone_numbers_do_not_make_numbers_words():
    model = learnt(language(table(SCRIPTS["tone numbers"]), 50) | {"1": "i1"})
    assert model.pronounce("ma2") and not any(map(model.pronounce, ("1", "123", "ma123", "ma7")))


def test_noises_abbreviations_repeats_and_order_change_nothing():
    noises = "<UNK> SPN,!SIL SIL,[noise] N S N,sil sil,{cat} B,++BEEP++ +BEEP+,fbi EH F B IY AY AY AY,1 W AH N"
    plain, mixed = G2p.learn(entries(TEN)), G2p.learn(entries(f"{TEN},{noises},{TEN}")[::-1])
    assert plain.lexicon.graphones == mixed.lexicon.graphones
    assert plain.lexicon.entries.tolist() == mixed.lexicon.entries.tolist()


@pytest.mark.parametrize("text", ["<UNK> SPN,!SIL SIL", "1 W AH N", "a", "a" + " B" * 17, "a" * 101 + " A A"])
def test_nothing_to_learn(text):
    with pytest.raises(InputError, match="no word"):
        G2p.learn(entries(text))


def test_silent_letters_alone_have_no_pronunciation():
    model = G2p.learn(entries("a a,b b,ha a,hb b,abh a b"))
    assert best(model, "hab") == "a b" and model.pronounce("hh") == []


@pytest.mark.parametrize("seed", range(10))
def test_guesses_from_a_lexicon_without_rules_are_well_formed(seed):
    rng = random.Random(seed)

    def word():
        return "".join(rng.choices("abcAÉéßİıΣ한1'<>\u0301", k=rng.randint(1, 7)))

    lexicon = [Pronunciation(word(), 1.0, tuple(rng.choices("pqr", k=rng.randint(1, 9)))) for _ in range(3 + 9 * seed)]
    model = G2p.learn(lexicon)
    words = [word() for _ in range(30)]
    with ThreadPoolExecutor(2) as threads:
        for each, guesses in zip(words, threads.map(model.pronounce, words, [5] * 30), strict=True):
            probabilities = [entry.probability for entry in guesses]
            assert (
                guesses[:1] == model.pronounce(each) and len({entry.phones for entry in guesses}) == len(guesses) <= 5
            )
            assert probabilities == sorted(probabilities, reverse=True) and probabilities[:1] in ([], [1.0])
            assert all(
                e.word == each and e.probability > 0 and re.fullmatch("[pqr]+", "".join(e.phones)) for e in guesses
            )
