import itertools
import random
from pathlib import Path

import kaldialign
import pytest

import kaldi_dt
from kaldi_dt.evaluation.readings import nearest_reading
from tests.tiny import TINY, TINY_MODEL, text_table


@pytest.fixture(autouse=True)
def inside_tmp(tmp_path, monkeypatch, inside_tiny):
    monkeypatch.chdir(tmp_path)


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def test_only_words_count_and_the_worst_comes_first(command):
    write({"r/ann/1.txt": "ANN: In 1984, [cough] it's cold.", "r/bo/1.lab": "my sun", "r/bo/=2.txt": "to be"})
    write(
        {"h/ann/1.txt": "IN NINETEEN EIGHTY FOUR IT’S COLD", "h/bo/1.srt": "1\n00:00:01,000 --> 00:00:02,000\nMy son"}
    )
    write({"h/cy/=2.txt": "to be"})
    done = command("score-transcripts --language en r h")
    rows = [line.split("\t") for line in done.out.splitlines() if "\t" in line]
    assert rows[1:] == [
        ["bo/=2", "100.00", "2", "2", "100.00", "4", "4"],
        ["bo/1", "50.00", "1", "2", "20.00", "1", "5"],
        ["ann/1", "0.00", "0", "6", "0.00", "0", "28"],
        ["all", "30.00", "3", "10", "13.51", "5", "37"],
    ]
    assert done.status == 1
    results = kaldi_dt.score_transcripts("r", "h", normalise=False)
    assert (results["missing"], results["unscored"], results["recordings"]["ann/1"]["wer"]) == (
        ["bo/=2"],
        ["cy/=2"],
        100,
    )


def test_what_transcribe_prints_or_writes_is_scored_against_a_data_dir(command):
    text = text_table(TINY / "data/test/text")
    paths = [TINY / f"wav/{key}.wav" for key in text]
    Path("printed").write_text(command("transcribe", TINY_MODEL, *paths).out)
    found = kaldi_dt.transcribe(TINY_MODEL, *paths, out_dir="written", format="textgrid")["transcripts"]
    errors = sum(kaldialign.edit_distance(text[Path(path).stem], said.split())["total"] for path, said in found.items())
    for name in ("printed", "written"):
        results = kaldi_dt.score_transcripts(TINY / "data/test", name)
        assert (results["words"]["errors"], results["words"]["words"], results["missing"]) == (errors, 36, [])


def test_references_may_be_in_a_table_beside_their_recordings(command):
    write({"r/a.wav": "", "r/list.csv": "file,text\na.wav,my sun\n", "h/a.txt": "my", "other/b.txt": "my"})
    assert kaldi_dt.score_transcripts("r", "h")["wer"] == 50
    command("score-transcripts r other").refused("none of its names")


def test_the_nearest_reading_is_as_near_as_the_best_of_all():
    generator = random.Random(0)

    def words(most):
        return generator.choices("abc", k=generator.randint(0, most))

    def distance(first, second):
        return kaldialign.edit_distance(["x", *first], ["x", *second])["total"]

    for _ in range(200):
        choices, other = [[words(2) for _ in range(generator.randint(1, 3))] for _ in range(4)], words(6)
        everything = [sum(each, []) for each in itertools.product(*choices)]
        found = nearest_reading(choices, other)
        assert found in everything and distance(found, other) == min(distance(each, other) for each in everything)
