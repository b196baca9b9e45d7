import shutil
from pathlib import Path

import kaldialign
import numpy as np
import pytest
import soundfile

import kaldi_dt
from kaldi_dt.io.corpora.textgrid_writing import tiers_as_textgrid
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.models.language_model import read_language_model
from kaldi_dt.language import pruning
from tests.tiny import TINY, text_table

LEXICON = TINY / "data/local/dict/lexicon.txt"


def write_corpus(folder, part, shift=0):
    """With a `shift`, each recording gets the transcript of another."""
    text = text_table(TINY / f"data/{part}/text")
    transcripts = list(text.values())
    for number, key in enumerate(text):
        (folder / key[:4]).mkdir(parents=True, exist_ok=True)
        shutil.copy(TINY / f"wav/{key}.wav", folder / key[:4])
        (folder / key[:4] / f"{key}.lab").write_text(" ".join(transcripts[number - shift]).lower())
    return folder


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my work")
    corpus = write_corpus(folder / "corpus", "train")
    return corpus, folder / "out", kaldi_dt.train(corpus, folder / "out", lexicon=LEXICON)


def best_model(out, results):
    """As it was trained again on all the speech. P-MCE is left out if it had kept its start."""
    folder = out / "exp/whole" / results["best"].removesuffix("_prons")
    return (
        (folder if folder.exists() else folder.with_name(folder.name.removesuffix("_pmce"))) / "final.mdl"
    ).read_bytes()


def models_in(out):
    return {path.parent.name: path.stat().st_mtime_ns for path in out.glob("exp/*/final.mdl")}


def test_the_model_has_the_best_system_and_recognises_and_aligns(trained, tmp_path):
    corpus, out, results = trained
    errors = {name: system["errors"] for name, system in results["systems"].items()}
    assert list(errors)[:4] == ["mono", "tri1", "tri2", "tri3"] and list(errors)[4].endswith("_prons")
    base = min(list(errors)[:4][::-1], key=errors.get)
    assert list(errors)[5] == f"{base}_pmce" + "_prons" * (errors[f"{base}_prons"] < errors[base])
    assert errors[results["best"]] == min(errors.values()) and not results["failed"]
    assert (out / "model/acoustic/final.mdl").read_bytes() == best_model(out, results)
    model = kaldi_dt.load(out)
    assert (model.package.aligner_dir / "final.mdl").read_bytes() == (
        out / "exp/whole" / results["aligner"] / "final.mdl"
    ).read_bytes()
    assert (
        model.card["data"]["utterances"]
        == len(text_table("data/train/text"))
        > len(text_table(out / "data/train/text"))
    )
    assert model.package.manifest.calibration
    assert model.card["errors"]["dev"]["errors"] == errors[results["best"]]
    text = text_table("data/test/text")
    ours = sum(
        kaldialign.edit_distance(text[key], model.transcribe(f"wav/{key}.wav").text.split())["total"] for key in text
    )
    options = {"mfcc_config": "conf/mfcc.conf", "dev_data": "data/test"}
    kaldis = kaldi_dt.export_model("exp/mono", "data/lang", "exp/mono/graph", tmp_path / "kaldis", **options)
    assert ours <= kaldis["card"]["errors"]["test"]["errors"]
    assert [phone.phone for phone in model.align("wav/trf2-00.wav", "nine sun fine").words[1].phones] == [
        "S",
        "AH",
        "N",
    ]
    kaldi_dt.check(out / "data/train", out / "data/lang", out / "exp/tri3")


def test_the_report_draws_one_alignment_and_tells_directories_of_one_name_apart(trained, tmp_path):
    _, out, _ = trained
    page = (out / "report.html").read_text()
    assert "train-sat" in page
    assert page.count("<figcaption>An alignment over its spectrogram") == 1
    kaldi_dt.report(out / "exp/mono", out / "exp/tri1", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "mono/aligned_dev" in page and "tri1/aligned_dev" in page


def test_the_same_command_repeats_only_what_is_missing_and_names_the_next(trained, command):
    corpus, out, results = trained
    before = models_in(out)
    (out / "exp/tri3/final.mdl").unlink()
    done = command("train --lexicon", LEXICON, corpus, out)
    again = {name for name, time in models_in(out).items() if time != before[name]}
    assert done.status == 0 and "tri3" in again and not again & {"mono", "tri1", "tri2", "tri2_ali"}
    assert f"or: kaldi-dt transcribe '{out}/model' AUDIO" in done.out


def test_wrong_transcripts_of_dev_are_called_a_failure_and_letters_spell_new_words(tmp_path, caplog):
    corpus = write_corpus(tmp_path / "corpus", "test")
    dev = write_corpus(tmp_path / "dev", "test")
    for path in dev.rglob("*.lab"):
        path.write_text("vim yes vim")
    assert kaldi_dt.train(corpus, tmp_path / "out", dev=dev)["failed"]
    assert "Recognition has failed" in caplog.text
    word = kaldi_dt.load(tmp_path / "out").align("wav/tef1-02.wav", "son sign mine").words[0]
    assert [phone.phone for phone in word.phones] == list("son")


def test_a_directory_of_somebody_elses_is_refused(recipe, command):
    command("train data/test .").refused("data already")
    assert not Path("results.json").exists()


def test_numbers_are_read_as_they_were_said_and_a_large_text_rescores(tmp_path, monkeypatch):
    monkeypatch.setattr(pruning, "_GRAPH_NGRAMS", 20)
    corpus = write_corpus(tmp_path / "corpus", "train")
    (corpus / "trm1/trm1-00.lab").write_text("Ann: 59 sun")  # FIVE NINE SUN
    (tmp_path / "text").write_text("Some nun, my mine.\n" * 5)
    out = tmp_path / "out"
    kaldi_dt.train(corpus, out, lexicon=LEXICON, language="en", lm=tmp_path / "text")
    assert text_table(out / "data/all/text")["trm1-trm1_00"] == ["FIVE", "NINE", "SUN"]
    assert (out / "data/all/guessed_lexicon.txt").read_text().startswith("NUN\tN AH N\n")
    assert (out / "exp/tri1/decode_whole_dev/scoring_kaldi/best_wer").exists()
    whole = read_language_model(out / "model/graph/whole.ngrams")
    assert {"NUN", "FINE"} < whole.unigrams.keys() and sum(whole.sizes) > 2 * len(
        read_fst(out / "model/graph/G.fst").src
    )
    assert kaldi_dt.load(out).align("wav/trm1-00.wav", "5 9 sun").text == "FIVE NINE SUN"


def test_with_nnet_the_same_command_goes_on_to_a_network(trained):
    pytest.importorskip("torch")
    corpus, out, _ = trained
    results = kaldi_dt.train(corpus, out, lexicon=LEXICON, nnet=True)
    errors = {name: system["errors"] for name, system in results["systems"].items()}
    assert [name.partition("_")[2].removesuffix("_prons") for name in errors if "nnet" in name] == ["nnet", "nnet_pmce"]
    assert errors[results["best"]] == min(errors.values())
    assert (out / "model/acoustic/final.mdl").read_bytes() == best_model(out, results)


def test_an_aligner_alone_is_trained_on_one_long_recording_and_learns_from_marks(tmp_path):
    text = text_table("data/train/text")
    keys = [key for key in text if key.startswith("trf")] * 2
    parts = [soundfile.read(f"wav/{key}.wav")[0] for key in keys]
    times = np.cumsum([0, *map(len, parts)]) / 8000
    corpus, out = tmp_path / "corpus", tmp_path / "out"
    corpus.mkdir()
    soundfile.write(corpus / "all.wav", np.concatenate(parts), 8000)
    (corpus / "all.txt").write_text("\n".join(" ".join(text[key]) for key in keys))
    kaldi_dt.train(corpus, out, lexicon=LEXICON, only_aligner=True)
    assert not (out / "model/graph").exists() and len(text_table(out / "data/all/text")) > 5
    words = kaldi_dt.load(out).align(corpus / "all.wav", (corpus / "all.txt").read_text()).words
    middles = [(word.start + word.end) / 2 for word in words]
    assert np.mean(times.searchsorted(middles) - 1 == np.arange(len(keys)).repeat(3)) > 0.8

    late = {"words": [(word.start + 0.02, word.end + 0.02, word.word) for word in words[:60]]}
    (tmp_path / "all.TextGrid").write_text(tiers_as_textgrid(late, times[-1]))
    kaldi_dt.train(corpus, out, lexicon=LEXICON, only_aligner=True, marks=tmp_path / "all.TextGrid")
    after = kaldi_dt.load(out).align(corpus / "all.wav", (corpus / "all.txt").read_text()).words
    assert np.median([new.start - old.start for old, new in zip(words, after, strict=True)][60:]) == pytest.approx(
        0.02, abs=0.004
    )
