import csv
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from praatio import textgrid

import kaldi_dt
from kaldi_dt.io.corpora.textgrid_writing import tiers_as_textgrid
from tests.tiny import TINY, TINY_MODEL, text_table

TEXT = text_table(TINY / "data/train/text")
KEYS = [key for key in TEXT if key.startswith("trf2")]


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = Path("corpus/Ann B")
    folder.mkdir(parents=True)
    for key in KEYS:
        shutil.copy(TINY / f"wav/{key}.wav", folder / f"take {key}.wav")
        (folder / f"take {key}.txt").write_text(" ".join(TEXT[key]).capitalize() + ".")
    return folder


def tier(path, name):
    return textgrid.openTextgrid(str(path), includeEmptyIntervals=False).getTier(name).entries


def test_each_recording_gets_a_textgrid_and_a_wrong_transcript_is_ranked_first(corpus, command):
    (corpus / f"take {KEYS[3]}.txt").write_text("five my five")
    (corpus / f"take {KEYS[4]}.txt").write_text("five " * 100)
    (corpus / f"take {KEYS[5]}.wav").write_text("not audio")
    done = command("force-align", TINY_MODEL, "corpus", "out")
    assert done.status == 1 and "Left out 2" in done.out
    path = Path("out/Ann B", f"take {KEYS[0]}.TextGrid")
    words, phones = tier(path, "words"), tier(path, "phones")
    assert [word.label for word in words] == TEXT[KEYS[0]] == ["NINE", "SUN", "FINE"]
    assert [phone.label for phone in phones] == "N AY N S AH N F AY N".split()
    assert [word.start for word in words] == [phone.start for phone in phones[::3]]
    assert len(list(Path("out").rglob("*.TextGrid"))) == len(KEYS) - 2
    left_out = Path("out/left_out.txt").read_text()
    assert KEYS[4] in left_out and "too short for 100 words" in left_out and KEYS[5] in left_out
    with open("out/doubts.tsv") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if KEYS[4] not in row["recording"]]
    assert rows[0]["recording"] == f"Ann B/take {KEYS[3]}" and rows[0]["speaker"] == "Ann B"
    assert int(rows[0]["doubt"]) > 50 > int(rows[len(rows) // 2]["doubt"])

    kaldi_dt.report("out", "report.html")
    assert "An alignment over its spectrogram" in Path("report.html").read_text()


def test_the_formats_agree_whatever_the_number_of_threads(corpus):
    for threads, name in enumerate(("textgrid", "ctm", "json"), 1):
        kaldi_dt.force_align(TINY_MODEL, "corpus", "out", format=name, num_threads=threads)
    stem = f"out/Ann B/take {KEYS[1]}"
    starts = [word.start for word in tier(f"{stem}.TextGrid", "words")]
    assert [word["start"] for word in json.loads(Path(f"{stem}.json").read_text())["words"]] == starts
    in_ctm = [float(line.split()[2]) for line in Path(f"{stem}.ctm").read_text().splitlines()]
    assert in_ctm == pytest.approx(starts, abs=6e-4)


def test_each_speaker_of_a_conversation_gets_two_tiers_in_the_recordings_time(tmp_path):
    keys = [KEYS[0], "trf4-00", KEYS[1]]
    parts = [soundfile.read(f"wav/{key}.wav")[0] for key in keys]
    times = np.cumsum([0, *map(len, parts)]) / 8000
    turns = [(times[i], times[i + 1], " ".join(TEXT[key])) for i, key in enumerate(keys)]
    (tmp_path / "in").mkdir()
    soundfile.write(tmp_path / "in/talk.flac", np.concatenate(parts), 8000)
    (tmp_path / "in/talk.TextGrid").write_text(tiers_as_textgrid({"Ann": turns[::2], "Bo": turns[1:2]}, times[-1]))
    kaldi_dt.force_align(TINY_MODEL, tmp_path / "in", tmp_path / "out")
    path = tmp_path / "out/talk.TextGrid"
    assert [word.label for word in tier(path, "Ann - words")] == TEXT[keys[0]] + TEXT[keys[2]]
    alone = kaldi_dt.load(TINY_MODEL).align("wav/trf4-00.wav", TEXT["trf4-00"])
    expected = [times[1] + phone.start for word in alone.words for phone in word.phones]
    assert [phone.start for phone in tier(path, "Bo - phones")] == pytest.approx(expected, abs=1e-3)


def test_a_corrected_textgrid_is_never_lost(corpus, command):
    kaldi_dt.force_align(TINY_MODEL, "corpus", "out")
    kaldi_dt.force_align(TINY_MODEL, "corpus", "out")
    assert not list(Path("out").glob("backup.*"))
    path = Path("out/Ann B", f"take {KEYS[0]}.TextGrid")
    path.write_text("corrected")
    os.utime("out/results.json", (0, path.stat().st_mtime - 1))
    kaldi_dt.force_align(TINY_MODEL, "corpus", "out")
    assert [each.read_text() for each in Path("out/backup.1").rglob("*.TextGrid")] == ["corrected"]
    command("force-align", TINY_MODEL, "corpus", "corpus").refused("also the input")


def test_a_data_dir_is_a_source_and_a_lexicon_adds_words(recipe):
    Path("data/test/text").write_text(Path("data/test/text").read_text().replace("SUN", "SON"))
    Path("more").write_text("son S AH N\n")
    assert kaldi_dt.force_align(TINY_MODEL, "data/test", "out")["unknown_words"].keys() == {"SON"}
    assert kaldi_dt.force_align(TINY_MODEL, "data/test", "out", lexicon="more")["unknown_words"] == {}
    assert [phone.label for phone in tier("out/tef1-02.TextGrid", "phones")[:3]] == ["S", "AH", "N"]
