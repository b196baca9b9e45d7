import json
import shutil
from pathlib import Path

import pytest
from praatio import textgrid

from tests.tiny import TINY_MODEL


@pytest.fixture
def audio(tmp_path, monkeypatch):
    (tmp_path / "audio/b c").mkdir(parents=True)
    shutil.copy("wav/trf2-00.wav", tmp_path / "audio/a.WAV")
    shutil.copy("wav/trf2-00.wav", tmp_path / "audio/b c/d.wav")
    monkeypatch.chdir(tmp_path)


def test_stdout_has_a_line_for_each_file_and_nothing_else(audio, command):
    done = command("transcribe", TINY_MODEL, "audio")
    assert done.status == 0 and done.out == "audio/a.WAV\tNINE SUN FINE\naudio/b c/d.wav\tNINE SUN FINE\n"
    lines = command("transcribe --format json", TINY_MODEL, "audio").out.splitlines()
    assert [json.loads(line)["text"] for line in lines] == ["NINE SUN FINE", "NINE SUN FINE"]


def test_files_keep_the_layout_and_are_not_replaced_unasked(audio, command):
    assert command("transcribe --format srt", TINY_MODEL, "audio").status == 2
    line = "transcribe --format textgrid --out-dir out"
    assert command(line, TINY_MODEL, "audio").status == 0
    words = textgrid.openTextgrid("out/b c/d.TextGrid", False).getTier("words").entries
    assert [word.label for word in words] == ["NINE", "SUN", "FINE"]
    command(line, TINY_MODEL, "audio").refused("a.TextGrid", "--overwrite")


def test_a_file_that_cannot_be_read_is_named_and_the_others_are_done(audio, command):
    Path("audio/broken.wav").write_text("not audio")
    done = command("transcribe", TINY_MODEL, "audio")
    assert done.status == 1 and len(done.out.splitlines()) == 2 and "broken.wav" in done.err
    command("transcribe", TINY_MODEL, "audio/none.wav").refused("none.wav")
