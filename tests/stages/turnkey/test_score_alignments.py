from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.evaluation.boundaries import Marked, paired_words
from kaldi_dt.io.corpora.textgrid_writing import tiers_as_textgrid
from kaldi_dt.language.phone_kinds import kind_of_phone

REFERENCE = {
    "words": [(0.1, 0.5, "Sun,"), (0.5, 0.8, "my"), (1.0, 1.2, "lost")],
    "phones": [(0.1, 0.2, "s"), (0.2, 0.4, "ax"), (0.4, 0.5, "n"), (0.5, 0.8, "ay")],
}
ALIGNED = {
    "words": [(0.13, 0.49, "SUN"), (0.49, 0.8, "MY")],
    "phones": [(0.13, 0.22, "S"), (0.22, 0.34, "AH1"), (0.34, 0.49, "N"), (0.49, 0.6, "M"), (0.6, 0.8, "AY1")],
}


def test_errors_by_class_with_pictures(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    for folder, tiers in (("right/ann", REFERENCE), ("found", ALIGNED)):
        Path(folder).mkdir(parents=True)
        Path(folder, "a.TextGrid").write_text(tiers_as_textgrid(tiers, 2))
    results = kaldi_dt.score_alignments("right", "found")
    assert results["words"] == {
        "count": 4,
        "mean": 12.5,
        "median": 10,
        "bias": 2.5,
        "within": {"10": 75, "20": 75, "50": 100, "200": 100},
    }
    assert (results["inside_words"]["count"], results["inside_words"]["bias"], results["phones"]["count"]) == (
        2,
        -20,
        5,
    )
    assert {(each["left"], each["right"]): each["bias"] for each in results["classes"]} == {
        ("pause", "fricative"): 30,
        ("fricative", "vowel"): 20,
        ("vowel", "nasal"): -60,
        ("nasal", "nasal"): -10,
        ("vowel", "pause"): 0,
    }
    done = command("score-alignments --report r.html right found")
    assert done.status == 1 and "1 of the reference's 3 words" in done.err
    assert "vowel to nasal\t1\t60.0\t60.0\t-60.0\t0.0\t0.0\t0.0\t100.0" in done.out
    assert Path("r.html").read_text().count("<figcaption>") == 2
    Path("found/a.TextGrid").rename("found/b.TextGrid")
    command("score-alignments right found").refused("after their recordings")


@pytest.mark.parametrize("seed", range(10))
def test_the_most_words_are_paired_and_the_nearest(seed):
    random = np.random.default_rng(seed)
    first, second = (
        [Marked(random.choice(["a", "b", "c"]), t, t) for t in np.sort(random.random(n) * 9)] for n in (4, 7)
    )

    def merit(pairs):
        return len(pairs), sum(1 / (1 + abs(first[a].start - second[b].start)) for a, b in pairs)

    ways = (
        list(zip(a, b, strict=True))
        for n in range(5)
        for a in combinations(range(4), n)
        for b in combinations(range(7), n)
    )
    best = max(merit(way) for way in ways if all(first[a].label == second[b].label for a, b in way))
    assert merit(paired_words(first, second)) == pytest.approx(best)


def test_the_manner_of_a_phone_is_told_by_its_name():
    phones = {
        "AH0": "vowel",
        "ng": "nasal",
        "Y": "approximant",
        "y": "vowel",
        "t͡ʃ": "affricate",
        "kʰ": "stop",
        "aɪ": "vowel",
    }
    assert {phone: kind_of_phone(phone) for phone in [*phones, "ж"]} == phones | {"ж": "ж"}
