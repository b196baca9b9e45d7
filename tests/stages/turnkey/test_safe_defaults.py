"""Under the defaults nothing is lost, nothing runs unasked, and the exit status is true."""

import csv
import json
import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_dt
from kaldi_dt import InputError
from kaldi_dt.evaluation.significance import mostly_wrong
from kaldi_dt.features.resampling import resample
from kaldi_dt.io.corpora.audio import read_audio
from kaldi_dt.io.corpora.textgrid_writing import tiers_as_textgrid
from kaldi_dt.io.dirs.source import read_source
from tests.stages.turnkey.test_train import write_corpus
from tests.tiny import TINY, TINY_MODEL, text_table

RATE = 8000
TEXT = text_table(TINY / "data/test/text")
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")


@pytest.fixture(autouse=True)
def corpus(recipe):
    return write_corpus(Path("c"), "test")


def samples(key):
    return soundfile.read(TINY / f"wav/{key}.wav", dtype="float32")[0]


def two_sided_call(folder):
    """Each speaker on a channel of their own."""
    folder.mkdir()
    ann, bob = samples("tef1-00"), samples("tem2-00")
    left, right = np.concatenate([ann, 0 * bob]), np.concatenate([0 * ann, bob])
    soundfile.write(folder / "call.wav", np.column_stack([left, right]), RATE)
    turn, end = len(ann) / RATE, len(left) / RATE
    tiers = {"Ann": [(0, turn, " ".join(TEXT["tef1-00"]))], "Bob": [(turn, end, " ".join(TEXT["tem2-00"]))]}
    (folder / "call.TextGrid").write_text(tiers_as_textgrid(tiers, end))


def test_a_correction_survives_a_run_on_another_speaker(corpus):
    kaldi_dt.force_align(TINY_MODEL, "c/tef1", "out")
    corrected = Path("out/tef1-00.TextGrid")
    corrected.write_text(corrected.read_text().replace("MINE", "CORRECTED"))
    kaldi_dt.force_align(TINY_MODEL, "c/tem2", "out")
    kaldi_dt.force_align(TINY_MODEL, "c/tef1", "out")
    assert [path.name for path in Path("out").glob("backup.*/*")] == [corrected.name]
    assert "CORRECTED" in Path("out/backup.1", corrected.name).read_text()
    assert len(list(Path("out").glob("*.TextGrid"))) == len(TEXT)


def test_a_transcript_is_never_replaced_by_its_alignment(command):
    two_sided_call(Path("own"))
    typed = Path("own/call.TextGrid").read_text()
    command("force-align", TINY_MODEL, "own/call.wav", "own").refused("call.TextGrid", "would be replaced")
    assert Path("own/call.TextGrid").read_text() == typed


def test_a_rerun_leaves_nothing_stale_and_ends_with_1_if_something_is_missing(corpus, command):
    assert command("force-align --format json", TINY_MODEL, "c", "out").status == 0
    (corpus / "tef1/tef1-00.lab").write_text("uno dos tres")
    (corpus / "tef1/tef1-01.lab").write_text("five my five")
    (corpus / "tef1/tef1-02.wav").write_bytes((TINY / "wav/tef1-02.wav").read_bytes()[:11000])
    soundfile.write(corpus / "tef1/tef1-03.wav", np.zeros(RATE), RATE)
    command("force-align", TINY_MODEL, "c", "out").refused("3 of the recordings")
    assert json.loads(Path("out/tef1/tef1-01.json").read_text())["text"] == "FIVE MY FIVE"
    assert not list(Path("out/tef1").glob("tef1-0[023].*"))
    reasons = dict(csv.reader(Path("out/left_out.txt").read_text().splitlines(), delimiter="\t"))
    assert [reason.partition(".")[0] for reason in reasons.values()] == [
        "none of its words is in the lexicon",
        "it is shorter than its header says",
        "it is silent",
    ]


def test_our_outputs_are_not_read_back_and_hide_nothing(corpus, command):
    (corpus / "tem2/tem2-00.lab").unlink()
    kaldi_dt.transcribe(TINY_MODEL, "c/tem2", out_dir="c/tem2")
    kaldi_dt.force_align(TINY_MODEL, "c/tef1/tef1-00.wav", "c/tef1")
    found = read_source("c")
    assert len(found.utterances) == len(TEXT) - 1
    ((file, reason, _),) = found.left_out
    assert (Path(file).name, reason.partition(".")[0]) == ("tem2-00.wav", "its transcript is as we wrote it")
    command("import-corpus c c/tem2").refused("it has recordings of the source")


def test_any_name_gives_outputs_that_their_readers_take():
    names = [
        "results",
        "=SUM(1,2)",
        '"said',
        "tab\there",
        "two\nlines",
        "a b",
        "a_b",
        "A_b/c",
        "ж",
        os.fsdecode(b"\xff"),
    ]
    for name in names:
        Path("odd", name).parent.mkdir(exist_ok=True)
        shutil.copy(TINY / "wav/tef1-00.wav", f"odd/{name}.wav")
        Path(f"odd/{name}.txt").write_text("fun mine fun")
    kaldi_dt.force_align(TINY_MODEL, "odd", "out", format="json")
    written = [json.loads(path.read_bytes().decode()) for path in Path("out").rglob("[!.]*.json")]
    assert sorted(each["file"] for each in written if "file" in each) == sorted(names)
    with open("out/doubts.tsv", newline="", errors="surrogateescape") as file:
        _, *rows = csv.reader(file, delimiter="\t")
    assert sorted(row[1] for row in rows) == sorted("'" * name.startswith("=") + name for name in names)


def test_a_ctm_is_sorted_and_has_names_that_nists_tools_take(command):
    for name in ("rec", "rec-2", "a b", "a_b", "A/b", "ж"):
        Path("odd", name).parent.mkdir(exist_ok=True)
        shutil.copy(TINY / "wav/tef1-00.wav", f"odd/{name}.wav")
    lines = command("transcribe --format ctm --speaker folder", TINY_MODEL, "odd").out.splitlines()
    recordings = [line.split()[0] for line in lines]
    assert recordings == sorted(recordings)
    assert set(recordings) == {"rec", "rec-2", "a_b", "A_b_2", "a_b_3", "u0436"}


def test_each_side_of_a_call_is_aligned_on_its_channel_and_both_are_transcribed():
    two_sided_call(Path("call"))
    kaldi_dt.force_align(TINY_MODEL, "call", "out", format="ctm")
    kaldi_dt.force_align(TINY_MODEL, "call", "out", format="json")
    said = [("Ann", "1", word) for word in TEXT["tef1-00"]] + [("Bob", "2", word) for word in TEXT["tem2-00"]]
    lines = [line.split() for line in Path("out/call.ctm").read_text().splitlines()]
    words = json.loads(Path("out/call.json").read_text())["words"]
    assert [(word["speaker"], line[1], line[4]) for word, line in zip(words, lines, strict=True)] == said
    heard = kaldi_dt.load(TINY_MODEL).transcribe("call/call.wav").words
    assert heard[0].end < 1 and heard[-1].start > len(samples("tef1-00")) / RATE


@pytest.mark.parametrize("gains", [(1, -1), (0, 1)])
def test_features_and_transcripts_take_the_channel_with_the_speech(gains):
    soundfile.write("wav/tef1-00.wav", np.rint(32768 * samples("tef1-00")[:, None] * gains).astype(np.int16), RATE)
    model = kaldi_dt.load(TINY_MODEL)
    assert model.transcribe("wav/tef1-00.wav").text == model.transcribe(TINY / "wav/tef1-00.wav").text
    expected = dict(kaldi_dt.read_features("data/test/feats.scp"))["tef1-00"]
    kaldi_dt.make_mfcc("data/test")
    np.testing.assert_allclose(
        dict(kaldi_dt.read_features("data/test/feats.scp"))["tef1-00"][:, 0], expected[:, 0], atol=2
    )


@needs_ffmpeg
@pytest.mark.parametrize("suffix", ["mp3", "ogg"])
def test_joined_files_are_read_whole(suffix):
    for key in ("tef1-00", "tem2-00"):
        subprocess.run(["ffmpeg", "-v", "error", "-i", f"wav/{key}.wav", f"{key}.{suffix}"], check=True)
    Path(f"both.{suffix}").write_bytes(Path(f"tef1-00.{suffix}").read_bytes() + Path(f"tem2-00.{suffix}").read_bytes())
    seconds = (len(samples("tef1-00")) + len(samples("tem2-00"))) / RATE
    assert read_audio(f"both.{suffix}").duration == pytest.approx(seconds, abs=0.4)


@needs_ffmpeg
def test_mp3_in_a_wav_file_is_not_cut_short():
    subprocess.run("ffmpeg -v error -i wav/tef1-00.wav -c:a libmp3lame mp3.wav".split(), check=True)
    assert read_audio("mp3.wav").findings([0]) == []


@needs_ffmpeg
@pytest.mark.parametrize(("suffix", "codec"), [("mkv", "flac"), ("mp4", "aac"), ("mts", "aac")])
def test_sound_that_starts_late_keeps_the_videos_times(suffix, codec):
    line = f"ffmpeg -v error -f lavfi -i color=s=32x32:r=25:d=6 -itsoffset 4 -i wav/tef1-00.wav -c:a {codec} v.{suffix}"
    subprocess.run(line.split(), check=True)
    model = kaldi_dt.load(TINY_MODEL)
    late, alone = (model.align(name, TEXT["tef1-00"]).words[1].start for name in (f"v.{suffix}", "wav/tef1-00.wav"))
    assert late - alone == pytest.approx(4, abs=0.15)


def test_a_narrow_band_is_named_at_any_rate_and_a_cut_file_ends_with_1(command):
    low = resample(samples("tef1-00"), RATE, RATE // 2)
    soundfile.write("low.wav", low, RATE // 2)
    soundfile.write("upsampled.wav", resample(low, RATE // 2, RATE), RATE)
    findings = kaldi_dt.transcribe(TINY_MODEL, "low.wav", "upsampled.wav", "c")["audio_findings"]
    assert findings == {"of a narrower band than the model's": ["low.wav", "upsampled.wav"]}
    Path("cut.wav").write_bytes(Path("wav/tef1-00.wav").read_bytes()[:11000])
    ended = command("transcribe", TINY_MODEL, "cut.wav")
    assert (ended.status, ended.out[:8]) == (1, "cut.wav\t")
    assert "shorter than its header says" in ended.err


@pytest.mark.parametrize("line", ["check d", "import-corpus d out", "train d out", f"force-align {TINY_MODEL} d out"])
def test_a_command_in_a_corpus_is_shown_and_not_run(command, line):
    shutil.copytree("data/test", "d", ignore=shutil.ignore_patterns("feats.scp", "cmvn.scp"))
    Path("d/wav.scp").write_text(re.sub(r"(?m) (.*)$", r" touch ran; cat \1 |", Path("d/wav.scp").read_text()))
    Path("path.sh").write_text("touch sourced\n")
    command(line).refused("touch ran; cat wav/tef1-00.wav", "--no-pipes false")
    assert not Path("ran").exists() and not Path("sourced").exists()
    if not line.startswith("train"):
        assert command(line, "--no-pipes", "false").status == 0
        assert Path("ran").exists()


def test_train_stops_for_lost_speech_names_what_it_skips_and_sees_new_audio(command):
    corpus = write_corpus(Path("speech"), "train")
    keys = list(text_table("data/train/text"))
    paths = [corpus / key[:4] / f"{key}.wav" for key in keys]
    for path in paths[:4]:
        path.write_text("not audio")
    command("train speech out").refused(f"4 of its {len(keys)}", "left_out.txt", "--min-success")

    Path("local").mkdir()
    Path("local/wer_output_filter").write_text("#!/bin/sh\ntouch ran; cat\n")
    Path("local/wer_output_filter").chmod(0o755)
    paths[5].with_suffix(".lab").write_text("fun mine " * 40)
    results = kaldi_dt.train(corpus, "out", min_success=0.8)
    assert [key[-2:] for key in results["skipped_utterances"]] == [keys[5][-2:]]
    assert not Path("ran").exists()
    command("force-align out/model speech out").refused("the directory of train")

    first = Path("out/model/acoustic/final.mdl").read_bytes()
    for path in paths[4:]:  # Their sizes and times stay.
        before = path.stat()
        soundfile.write(path, soundfile.read(path)[0] / 3, RATE)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    kaldi_dt.train(corpus, "out", min_success=0.8)
    assert Path("out/model/acoustic/final.mdl").read_bytes() != first


def test_a_handful_of_words_cannot_show_that_recognition_has_failed():
    assert [mostly_wrong(errors, words) for errors, words in [(6, 6), (7, 7), (12, 7), (81, 100)]] == [0, 1, 1, 1]


@pytest.mark.parametrize("name", ["model", "model.zip"])
def test_only_a_model_of_the_same_data_is_replaced(name):
    def export(data):
        kaldi_dt.export_model("exp/tri1", "data/lang", name, mfcc_config="conf/mfcc.conf", data=f"data/{data}")
        return sorted(kaldi_dt.load(path).card["data"]["name"] for path in Path().glob("model*"))

    assert export("train") == export("train") == ["train"]
    assert export("test") == ["test", "train"]
    assert [each["kind"] for each in kaldi_dt.check(name, "c")["dirs"]] == ["exported model", "corpus"]


def test_a_zip_that_unpacks_to_too_much_is_refused():
    shutil.copyfile(TINY_MODEL, "model.zip")
    with zipfile.ZipFile("model.zip", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("lang/padding", b"\n" * (40 << 20))
    with pytest.raises(InputError, match="what it unpacks to, in bytes, is over the limit"):
        kaldi_dt.load("model.zip")


@pytest.mark.parametrize("given", [{"lexicon": {"MEIN": "M AY N"}}, {"lm": ["FUN MINE"]}])
def test_load_takes_only_paths_for_files(given):
    with pytest.raises(kaldi_dt.UsageError, match="must be the path of a file"):
        kaldi_dt.load(TINY_MODEL, **given)
