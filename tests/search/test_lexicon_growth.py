import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.search.lexicon_growth import NewPronunciation, with_pronunciations


def spellings(fst, words):
    """The least cost of each phone string that spells the words."""
    found = {}
    waiting = [(fst.start, 0, (), 0.0)]
    while waiting:
        state, read, phones, cost = waiting.pop()
        if read == len(words) and fst.finals[state] < np.inf:
            found[phones] = min(found.get(phones, np.inf), cost + fst.finals[state])
        for arc in np.flatnonzero((fst.src == state) & np.isin(fst.olabels, [0, *words[read : read + 1]])):
            more = (*phones, fst.ilabels[arc]) if fst.ilabels[arc] else phones
            waiting.append((fst.dst[arc], read + bool(fst.olabels[arc]), more, cost + fst.costs[arc]))
    return found


@pytest.mark.parametrize("has_silence_probabilities", [False, True])
def test_a_word_that_is_added_with_anothers_phones_is_spelled_as_that_one(recipe, has_silence_probabilities):
    if has_silence_probabilities:
        lines = Path("data/local/dict/lexicon.txt").read_text().splitlines()
        shutil.rmtree("data/lang")
        for path in Path("data/local/dict").glob("lexicon*"):
            path.unlink()
        numbered = [line.replace(" ", " 1.0 0.3 1.2 0.9 ", 1) + "\n" for line in lines]
        Path("data/local/dict/lexiconp_silprob.txt").write_text("".join(numbered))
        Path("data/local/dict/silprob.txt").write_text("<s> 0.6\n</s>_s 1.1\n</s>_n 0.8\noverall 0.2\n")
        kaldi_dt.prepare_lang("data/local/dict", "!SIL", "data/local/lang", "data/lang")
    lang = LangDir("data/lang")
    lexicon = lang.lexicon_fst("L.fst")
    model, sun, my = (lang.words[word] for word in ("!SIL", "SUN", "MY"))
    new = [NewPronunciation(99, lang.pronunciations(sun)[0], 0.5)]
    grown = with_pronunciations(lexicon, model, lang.pronunciations(model)[0], new)
    expected = spellings(lexicon, [my, sun, my])
    assert len(expected) == 16 and spellings(grown, [my, sun, my]) == expected
    assert spellings(grown, [my, 99, my]) == pytest.approx({key: cost + 0.5 for key, cost in expected.items()})
