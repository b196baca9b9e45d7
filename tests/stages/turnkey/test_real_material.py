"""force-align on what people keep: their own tiers, ELAN files, labels, subtitles, channels and corrections."""

import csv
import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pympi
import pytest
import soundfile
from praatio import textgrid

import kaldi_dt
from kaldi_dt.io.corpora.marks import read_marks
from kaldi_dt.io.corpora.textgrid_writing import tiers_as_textgrid
from tests.tiny import ELAN_FILE, TINY, TINY_MODEL, text_table

TEXT = {key: " ".join(words) for key, words in text_table(TINY / "data/train/text").items()}
TALK = ["trf2-00", "trf2-01", "trm1-00", "trf2-02", "trm1-01", "trm1-02"]
NAMES = {"trf2": "Zoe", "trm1": "Abe"}


@pytest.fixture(autouse=True)
def inside_tmp(tmp_path, monkeypatch, inside_tiny):
    monkeypatch.chdir(tmp_path)
    Path("c").mkdir()


def samples(key):
    return soundfile.read(TINY / f"wav/{key}.wav")[0]


def write_talk(in_stereo=False):
    """Returns each utterance's speaker, text, start and end. In stereo, each microphone also hears the other."""
    parts = [samples(key) for key in TALK]
    gains = {"trf2": (1, 0.02), "trm1": (0.2, 0.1)} if in_stereo else dict.fromkeys(NAMES, (1,))
    soundfile.write(
        "c/a.wav", np.concatenate([np.outer(part, gains[key[:4]]) for key, part in zip(TALK, parts, strict=True)]), 8000
    )
    times = np.cumsum([0, *map(len, parts)]) / 8000
    return [(NAMES[key[:4]], TEXT[key], start, end) for key, start, end in zip(TALK, times, times[1:], strict=False)]


def tiers(path="o/a.TextGrid"):
    return {tier.name: list(map(tuple, tier.entries)) for tier in textgrid.openTextgrid(path, False).tiers}


def check_turns(turns):
    found = tiers()
    for name, text, start, end in turns:
        assert " ".join(word for a, b, word in found[f"{name} - words"] if start - 0.1 < a < b < end + 0.1) == text
    assert sum(len(found[f"{name} - words"]) for name in NAMES.values()) == 3 * len(turns)


def test_the_users_tiers_come_first_and_unchanged():
    turns = write_talk()
    grid = textgrid.Textgrid()
    end = turns[-1][3]
    grid.addTier(textgrid.PointTier("bells", [(0.123456789, "ding")], 0, end))
    for name in ("Abe", "Zoe"):
        grid.addTier(textgrid.IntervalTier(name, [(a, b, text) for who, text, a, b in turns if who == name], 0, end))
    grid.addTier(textgrid.IntervalTier("translation", [(0, end / 3, 'neun\n"Sonne"')], 0, end))
    grid.save("c/a.TextGrid", "short_textgrid", True)
    kaldi_dt.force_align(TINY_MODEL, "c", "o")
    given, found = tiers("c/a.TextGrid"), tiers()
    assert list(found) == [*given, "Abe - words", "Abe - phones", "Zoe - words", "Zoe - phones"]
    assert {name: found[name] for name in given} == given
    check_turns(turns)

    shutil.copy("o/a.TextGrid", "c")
    kaldi_dt.force_align(TINY_MODEL, "c", "o")
    again = tiers()
    assert list(again)[: len(found)] == list(found) and again["Zoe - words 2"] == found["Zoe - words"]


def test_an_elan_file_gets_our_tiers_and_loses_nothing():
    soundfile.write("c/a.wav", np.pad(samples("trf2-00"), 4000), 8000)
    shutil.copy(ELAN_FILE, "c/a.eaf")
    kaldi_dt.force_align(TINY_MODEL, "c", "o")

    def contents(path):
        return [(each.tag, each.attrib, (each.text or "").strip()) for each in ElementTree.parse(path).iter()]

    written = iter(contents("o/a.eaf"))
    assert all(each in written for each in contents("c/a.eaf") if each[0] != "PROPERTY")  # In their order.
    ids = [
        value
        for _, attributes, _ in contents("o/a.eaf")
        for name, value in attributes.items()
        if name.endswith(("SLOT_ID", "ANNOTATION_ID"))
    ]
    assert len(ids) == len(set(ids))
    document = pympi.Eaf("o/a.eaf")
    assert list(document.get_tier_names())[4:] == ["words", "phones", "written"]
    assert document.get_parameters_for_tier("words")["PARTICIPANT"] == "Zoë"

    kaldi_dt.force_align(TINY_MODEL, "c", "o", format="textgrid")
    found = tiers()
    assert found["ft@Z"] == [(0.5, 1.95, "Neun & <Sonne>")]
    in_elan = [start / 1000 + 0.4 for start, _, _ in document.get_annotation_data_for_tier("words")]
    assert in_elan == pytest.approx([start for start, _, _ in found["words"]], abs=6e-4)


@pytest.mark.parametrize("in_stereo", [False, True])
def test_labels_give_speakers_and_each_has_their_own_channel(in_stereo):
    turns = write_talk(in_stereo)
    Path("c/a.txt").write_text("\n".join(f"{name}: {text}" for name, text, _, _ in turns))
    kaldi_dt.force_align(TINY_MODEL, "c", "o")
    check_turns(turns)
    with open("o/doubts.tsv") as file:
        assert {row["speaker"] for row in csv.DictReader(file, delimiter="\t")} == {"Zoe", "Abe"}
    kaldi_dt.force_align(TINY_MODEL, "c", "o", format="ctm")
    channels = [line.split()[1] for line in Path("o/a.ctm").read_text().splitlines()]
    assert channels == ["1"] * 9 + ["2" if in_stereo else "1"] * 9


def test_two_who_talk_at_once_are_each_aligned_on_their_own_channel():
    zoe, abe = samples("trf2-00"), samples("trm1-00")
    length = max(len(zoe), len(abe))
    zoe, abe = (np.pad(each, (0, length - len(each))) for each in (zoe, abe))
    soundfile.write("c/a.wav", np.column_stack([[*zoe, *zoe, *0 * zoe], [*abe, *0 * abe, *abe]]), 8000)
    t = length / 8000
    turns = {"Zoe": [(0, t, TEXT["trf2-00"]), (t, 2 * t, TEXT["trf2-00"])]}
    turns["Abe"] = [(0, t, TEXT["trm1-00"]), (2 * t, 3 * t, TEXT["trm1-00"])]
    Path("c/a.TextGrid").write_text(tiers_as_textgrid(turns, 3 * t))
    kaldi_dt.force_align(TINY_MODEL, "c", "o")
    for name, later in (("Zoe", t), ("Abe", 2 * t)):
        starts = np.array([start for start, _, _ in tiers()[f"{name} - words"]])
        assert starts[:3] + later == pytest.approx(starts[3:], abs=0.01)


@pytest.mark.parametrize("late", [-0.7, 0.9])
def test_subtitles_may_be_early_or_late(late):
    turns = write_talk()
    cues = [f"00:{max(a + late, 0):06.3f} --> 00:{b + late:06.3f}\n<v {name}>{text}" for name, text, a, b in turns]
    Path("c/a.vtt").write_text("\n\n".join(["WEBVTT", *cues]))
    kaldi_dt.force_align(TINY_MODEL, "c", "o")
    check_turns(turns)


def test_what_was_not_found_is_marked_and_fails_only_if_it_may_have_been_said(command):
    turns = write_talk()
    said = " ".join(text for _, text, _, _ in turns)
    Path("c/a.txt").write_text("some " * 40 + said)
    done = command("force-align", TINY_MODEL, "c", "o")
    assert done.status == 0 and "40 words were not found" in done.out
    assert [label for _, _, label in tiers()["unaligned"]] == ["(not found)" + " SOME" * 40]

    soundfile.write("c/a.wav", np.pad(soundfile.read("c/a.wav")[0], (0, 40000)), 8000)
    Path("c/a.txt").write_text(said + " some" * 40)
    assert command("force-align --format json", TINY_MODEL, "c", "o").status == 1
    (marked,) = json.loads(Path("o/a.json").read_text())["unaligned"]
    assert marked["end"] == pytest.approx(turns[-1][3] + 5, abs=1e-3) and len(marked["text"].split()) >= 39


@pytest.fixture
def aligned():
    Path("c/a.txt").write_text(" ".join(text for _, text, _, _ in write_talk()))
    kaldi_dt.force_align(TINY_MODEL, "c", "o")
    return tiers()


def test_marks_are_held_and_the_rest_is_aligned_around_them(aligned, command):
    command("force-align --marks o", TINY_MODEL, "c", "p").refused("as they were written")
    words, phones = aligned["words"], aligned["phones"]
    moved = (words[4][0] + 0.0612, words[4][1] - 0.0534, words[4][2].lower())
    start, end, _ = words[0]
    own_phones = [(start, start + 0.011, "N"), (start + 0.011, end, "AY~")]
    marks = {"words": [words[0], moved, (words[6][0], words[6][1], "other")], "phones": own_phones + phones[12:15]}
    Path("o/a.TextGrid").write_text(tiers_as_textgrid(marks, words[-1][1]))
    marks = tiers()
    done = command("force-align --marks o", TINY_MODEL, "c", "p")
    assert done.status == 0 and "2 marked words were held" in done.out and "1 of the 3 marked words" in done.out
    found = tiers("p/a.TextGrid")
    assert found["words"][4][:2] == marks["words"][1][:2] and found["phones"][:2] == marks["phones"][:2]
    (word,) = read_marks(Path("p"), "")["a"][""][4:5]
    assert len(word.parts) == 3 and (word.parts[0].start, word.parts[-1].end) == found["words"][4][:2]
    assert [each[0] for each in found["words"][6:]] == pytest.approx([each[0] for each in words[6:]], abs=0.02)


def test_a_mark_decides_which_of_two_readings_is_the_transcribed_one():
    once = samples("trf2-00")
    soundfile.write("c/a.wav", np.tile(once, 2), 8000)
    Path("c/a.txt").write_text(TEXT["trf2-00"])
    sun = kaldi_dt.load(TINY_MODEL).align(once, TEXT["trf2-00"], 8000).words[1]
    for start in (0, len(once) / 8000):
        Path("a.TextGrid").write_text(tiers_as_textgrid({"words": [(start + sun.start, start + sun.end, "sun")]}, 3))
        kaldi_dt.force_align(TINY_MODEL, "c", "o", marks="a.TextGrid")
        assert [0 <= each[0] - start < len(once) / 8000 for each in tiers()["words"]] == [True] * 3


def test_adapt_learns_where_a_person_puts_one_kind_of_boundary():
    for key in TEXT:
        shutil.copy(TINY / f"wav/{key}.wav", "c")
        Path(f"c/{key}.txt").write_text(TEXT[key])
    kaldi_dt.force_align(TINY_MODEL, "c", "o")
    for number, key in enumerate(TEXT):
        found = tiers(f"o/{key}.TextGrid")
        late = {end: end + 0.025 for _, end, phone in found["phones"] if phone == "S"}
        found["phones"] = [(late.get(a, a), late.get(b, b), phone) for a, b, phone in found["phones"]]
        folder = Path("marks" if number % 2 else "unseen")
        folder.mkdir(exist_ok=True)
        (folder / f"{key}.TextGrid").write_text(tiers_as_textgrid(found, 2))
    assert kaldi_dt.adapt(TINY_MODEL, "c", "m.zip", marks="marks")["card"]["marked_boundaries"] > 200
    kaldi_dt.force_align("m.zip", "c", "p")
    Path("classes").write_text("s S\nvowel AY AH")

    def bias(folder):
        classes = kaldi_dt.score_alignments("unseen", folder, classes="classes")["classes"]
        return {(each["left"], each["right"]): each["bias"] for each in classes}

    assert bias("o")["s", "vowel"] == pytest.approx(-25, abs=0.1)
    assert abs(bias("p")["s", "vowel"]) < 8 and abs(bias("p")["F", "vowel"]) < 8
