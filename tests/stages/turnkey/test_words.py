"""New words, numbers and remarks, from a user's text to the aligned words."""

import json
import shutil
from pathlib import Path

import pytest
from praatio import textgrid

import kaldi_dt
from tests.tiny import TINY, TINY_MODEL, text_table


@pytest.fixture(autouse=True)
def inside_tmp(tmp_path, monkeypatch, inside_tiny):
    monkeypatch.chdir(tmp_path)


def write(**texts):
    Path("c").mkdir(exist_ok=True)
    for key, text in texts.items():
        shutil.copy(TINY / f"wav/{key.replace('_', '-')}.wav", f"c/{key}.wav")
        Path(f"c/{key}.txt").write_text(text)


def words_of(key):
    return json.loads(Path(f"o/{key}.json").read_text())["words"]


def sounds_of(key):
    return [" ".join(phone["phone"] for phone in word["phones"]) for word in words_of(key)]


def test_guesses_are_listed_and_their_corrections_are_kept_and_used():
    write(tef1_00="fun mine fun", tef1_01="mine sine sign")
    results = kaldi_dt.force_align(TINY_MODEL, "c", "o", format="json")
    guessed = Path("o/guessed_lexicon.txt")
    assert results["guessed_words"] == ["SINE"] and guessed.read_text().startswith("SINE\tS AY N\n")
    assert sounds_of("tef1_01") == ["M AY N", "S AY N", "S AY N"]

    guessed.write_text("SINE S AH N")
    write(tef1_00="fun mine fum")
    assert kaldi_dt.force_align(TINY_MODEL, "c", "o", format="json")["guessed_words"] == ["FUM"]
    assert sounds_of("tef1_01")[1] == "S AH N" and guessed.read_text().startswith("SINE S AH N\nFUM\tF AH M\n")
    before = guessed.read_text()
    assert kaldi_dt.force_align(TINY_MODEL, "c", "o", lexicon=guessed)["guessed_words"] == []
    assert guessed.read_text() == before and not list(Path("o").glob("backup.*"))


def test_a_text_of_only_new_words_is_aligned_once_their_guesses_are_given_back(command):
    write(tef1_00="fum sine fum")
    command("force-align", TINY_MODEL, "c", "o").refused("none of its words")
    for _ in range(2):
        assert command("force-align --lexicon o/guessed_lexicon.txt", TINY_MODEL, "c", "o").status == 0


def test_an_added_word_may_be_silence_or_have_punctuation_or_no_spaces():
    write(tef1_00="{breath} Phun-myne, z.u.n.", tef1_01="我的很好。")
    Path("more").write_text("{BREATH} sil\nPHUN-MYNE F AH N M AY N\nZ.U.N. F AH N\n我的 M AY N\n很 S AY N\n好 S AY N\n")
    kaldi_dt.force_align(TINY_MODEL, "c", "o", format="json", lexicon="more")
    assert [word["word"] for word in words_of("tef1_00")] == ["{BREATH}", "PHUN-MYNE", "Z.U.N."]
    assert [word["written"] for word in words_of("tef1_01")] == ["我的", "很", "好。"]


@pytest.mark.parametrize(
    "text",
    [
        "ANNA: 99, [she coughs] Sun!",
        "[0:03] Five: 9 (five some) nine sun",
        "Nine: (nine) sun (some of my five)",
    ],
)
def test_the_audio_chooses_among_readings(text):
    aligned = kaldi_dt.load(TINY_MODEL, language="en").align(TINY / "wav/tem2-01.wav", text)
    assert aligned.text == "NINE NINE SUN" and aligned.written == text


def test_without_a_language_a_number_is_an_unknown_word(command):
    write(tem2_01="9 nine sun")
    done = command("force-align --format json", TINY_MODEL, "c", "o")
    assert "--language" in done.out and sounds_of("tem2_01") == ["SIL", "N AY N", "S AH N"]
    assert command("force-align --language english", TINY_MODEL, "c", "o").status == 2


def test_every_format_but_ctm_keeps_the_text_as_written():
    write(tem2_01="ANNA: 99, [she coughs] Sun!")
    for name in ("textgrid", "json", "srt"):
        kaldi_dt.force_align(TINY_MODEL, "c", "o", format=name, language="en")
    grid = textgrid.openTextgrid("o/tem2_01.TextGrid", includeEmptyIntervals=False)
    words, _, written = (tier.entries for tier in grid.tiers)
    assert list(map(tuple, written)) == [(words[0].start, words[1].end, "99,"), (*words[2][:2], "Sun!")]
    assert json.loads(Path("o/tem2_01.json").read_text())["written"] == "ANNA: 99, [she coughs] Sun!"
    assert Path("o/tem2_01.srt").read_text().endswith("\n99, Sun!\n\n")
    shutil.copy("o/tem2_01.TextGrid", "c")
    Path("c/tem2_01.txt").unlink()
    kaldi_dt.import_corpus("c", "d")
    assert list(text_table("d/text").values()) == [["NINE", "NINE", "SUN"]]


def test_a_recording_that_is_only_a_remark_is_no_failure(command):
    write(tef1_00="fun mine fun", tef1_01="[music]")
    assert command("force-align", TINY_MODEL, "c", "o").status == 0
    assert "only a remark" in Path("o/left_out.txt").read_text()


def test_import_corpus_guesses_and_reads_numbers_as_usual_or_as_a_model_hears_them():
    write(tem2_01="ANNA: 99 sun", tef1_01="mine [noise] sine sign")
    options = {"lexicon": TINY / "data/local/dict/lexicon.txt", "language": "en"}
    results = kaldi_dt.import_corpus("c", "d", **options)
    assert text_table("d/text") == {
        "tef1_01": "MINE <UNK> SINE SIGN".split(),
        "ANNA-tem2_01": ["NINETY", "NINE", "SUN"],
    }
    assert results["choices"] == 1 and "SINE S AY N\n" in Path("d/dict/lexicon.txt").read_text()
    Path("d/guessed_lexicon.txt").write_text("sine S AH N\n")
    kaldi_dt.import_corpus("c", "d", model=TINY_MODEL, **options)
    assert text_table("d/text")["ANNA-tem2_01"] == ["NINE", "NINE", "SUN"]
    assert [line for line in Path("d/dict/lexicon.txt").open() if line.startswith("SINE")] == ["SINE S AH N\n"]


def test_a_table_of_letters_gives_the_phones_and_letters_with_marks_share_a_root():
    write(tef1_00="Ch'a tʰa tah 1984")
    Path("letters").write_text("ch\ttʃ\nh\t-\n")
    kaldi_dt.import_corpus("c", "d", letters="letters")
    lexicon = text_table("d/dict/lexicon.txt")
    assert [lexicon.get(word) for word in text_table("d/text")["tef1_00"]] == [
        ["tʃ'", "a"],
        ["tʰ", "a"],
        ["t", "a"],
        None,
    ]
    assert "t tʰ\n" in Path("d/dict/nonsilence_phones.txt").read_text()
    kaldi_dt.prepare_lang("d/dict", "<UNK>", "lang")
    Path("letters").write_text('"ch"\t"tʃ"\n')
    with pytest.raises(kaldi_dt.InputError, match="none of its letters"):
        kaldi_dt.import_corpus("c", "d", letters="letters")
