"""import-corpus on the tiny recordings. tests/io/dirs/test_source.py has the layouts."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_dt
from kaldi_dt.io.corpora.normalisation_file import read_normalisation
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.kaldi.fst import read_fst
from tests.tiny import TINY, text_table

WAV = TINY / "wav/tef1-00.wav"
SAMPLES, RATE = soundfile.read(WAV, dtype="int16")


@pytest.fixture(autouse=True)
def inside_tmp(tmp_path, monkeypatch, inside_tiny):
    monkeypatch.chdir(tmp_path)


def write(texts):
    for name, text in texts.items():
        path = Path("c", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(WAV, f"{path}.wav")
        Path(f"{path}.txt").write_text(text)


def test_text_suits_the_lexicon_and_the_summary_says_how(command):
    write({"Ann Lee/take 1": "Sun, sun. Cafe\u0301 42 moon moon", "bo/x": "...", "bo/broken": "sun", "bo/y": "SUN"})
    Path("c/bo/broken.wav").write_text("not audio")
    Path("lexicon").write_bytes("SUN S AH1 N\nCAFÉ K AH0 F EY1\n<unk> spn\n".encode("cp1252"))
    ended = command("import-corpus --encoding cp1252 --lexicon lexicon c d")
    assert text_table("d/text") == {"Ann_Lee-take_1": "SUN SUN CAFÉ 42 MOON MOON".split(), "bo-y": ["SUN"]}
    assert Path("d/unknown_words.txt").read_text() == "MOON\t2\n42\t1\n"
    assert [Path(line.split("\t")[0]).name for line in Path("d/left_out.txt").open()] == ["x.wav", "broken.wav"]
    for mention in (
        "case of 5 words",
        "punctuation of 2 words",
        "<UNK>: MOON (2), 42 (1). Numbers",
        "MOON (2), 42 (1)",
        "broken.wav",
    ):
        assert mention in ended.out
    assert Path("d/dict/nonsilence_phones.txt").read_text() == "AH0 AH1\nEY1\nF\nK\nN\nS\n"
    assert Path("d/normalisation.json").read_text() == (TINY.parent / "formats/normalisation.v2.json").read_text()
    assert read_normalisation(TINY.parent / "formats/normalisation.v1.json") == read_normalisation(
        "d/normalisation.json"
    )
    kaldi_dt.prepare_lang("d/dict", "<UNK>", "lang")

    kaldi_dt.import_corpus("c", "d", normalise=False)
    assert text_table("d/text")["Ann_Lee-take_1"][:2] == ["Sun,", "sun."]


def test_an_aligners_probabilities_reach_the_lexicon_fst():
    write({"a": "sun"})
    Path("mfa.dict").write_text("sun\t0.99\t0.2\t1.0\t1.0\ts a n\nsun\t0.25\t0.0\t2.0\t1.0\ts n\nmy\tm a\n")
    kaldi_dt.import_corpus("c", "d", lexicon="mfa.dict")
    assert "sun 0.25 0.01 2.0 1.0 s n\nmy 1.0 0.105 1.0 1.0 m a\n" in Path("d/dict/lexiconp_silprob.txt").read_text()
    kaldi_dt.prepare_lang("d/dict", "<UNK>", "lang")
    costs = read_fst("lang/L.fst").costs
    for probability in (0.25, 0.25 * 2, 0.2, 1 - 0.2):
        assert np.isclose(costs, -math.log(probability)).any()


def test_names_that_clash_get_ids_that_sort_as_their_speakers():
    names = ["a/1", "a b/1", "a-b/1", "a/x y", "a/x-y", "a/x_y", "a!/1", "a_b_2/1", "loose", "a"]
    write({name: f"word{number}" for number, name in enumerate(names)})
    kaldi_dt.import_corpus("c", "d")
    data = DataDir("d")
    assert list(data.utt2spk.values()) == sorted(data.utt2spk.values()) and len(data.spk2utt) == 7
    assert {data.recordings[key]: words[0] for key, words in data.text.items()} == {
        str(Path(f"c/{name}.wav").absolute()): f"word{number}" for number, name in enumerate(names)
    }


def test_each_speaker_of_a_stereo_recording_gets_their_own_channel():
    Path("c").mkdir()
    half = len(SAMPLES)
    stereo = np.zeros((2 * half, 2), np.int16)
    stereo[:half, 0] = stereo[half:, 1] = SAMPLES
    soundfile.write("c/talk.flac", stereo, RATE)
    middle = half / RATE
    rows = [f"talk,ann,0,{middle},one", f"talk,bo,{middle},{2 * middle + 0.1},two", "talk,bo,90,91,three"]
    Path("c/t.csv").write_text("\n".join(["file,speaker,start,end,text", *rows]))
    results = kaldi_dt.import_corpus("c", "d")
    assert [each["reason"] for each in results["left_out"]] == ["it ends after its recording does"]
    data = DataDir("d")
    for segment in data.segments.values():
        samples = soundfile.read(data.recordings[segment.recording], dtype="int16", always_2d=True)[0]
        np.testing.assert_array_equal(samples[round(segment.start * RATE) : round(segment.end * RATE), 0], SAMPLES)
    assert list(data.spk2utt) == ["ann", "bo"]
    kaldi_dt.import_corpus("c", "d", channel=1)
    assert list(DataDir("d").spk2utt) == ["bo"]
    assert [path.name for path in Path("d/wav").iterdir()] == ["talk.channel1.wav"]


def test_a_data_dir_keeps_its_ids():
    kaldi_dt.import_corpus(TINY / "data/test", "d", lexicon=TINY / "data/local/dict")
    for name in ("text", "utt2spk", "spk2utt"):
        assert text_table(f"d/{name}") == text_table(TINY / "data/test" / name)


def test_an_lm_is_spelled_as_the_transcripts_and_its_words_get_letters():
    write({"a": "My sun."})
    Path("text").write_text("The Sun, my MOON!\nMy sun\n")
    kaldi_dt.import_corpus("c", "d", lm="text")
    assert Path("d/lm.txt").read_text() == "the sun my moon\nmy sun\n"
    assert text_table("d/dict/lexicon.txt")["moon"] == list("moon")
    Path("arpa").write_text("\\data\\\nngram 1=3\n\\1-grams:\n-99 <s>\n-1 </s>\n-2 SUN\n\\end\\\n")
    kaldi_dt.import_corpus("c", "d", lm="arpa")
    assert "-2.000000\tsun\n" in Path("d/lm.arpa").read_text() and not Path("d/lm.txt").exists()


def test_nothing_of_the_users_is_lost(command):
    write({"a": "sun"})
    Path("c/t.csv").write_text("a,sun")
    command("import-corpus c/t.csv c").refused("directory of its own")
    command("import-corpus c d")
    command("import-corpus c d")
    assert not list(Path("d").rglob("backup.*"))
    Path("d/dict/lexicon.txt").write_text("sun s a n\n")
    assert command("import-corpus c d --lexicon d/dict/lexicon.txt").status == 0
    assert Path("d/dict/backup.1/lexicon.txt").read_text() == "sun s a n\n"
    Path("c/a.wav").write_text("broken")
    command("import-corpus c d").refused("no usable recording", "a.wav")
    assert text_table("d/text") == {"a": ["sun"]}


def test_a_name_in_two_unicode_forms_is_one_speaker():
    write({"a": "sun", "b": "fun"})
    Path("c/list.csv").write_text("file,speaker,text\na.wav,Zo\u00eb,sun\nb.wav,Zoe\u0308,fun\n", encoding="utf-8")
    assert kaldi_dt.import_corpus("c/list.csv", "d")["speakers"] == 1
