"""export-model on systems of every kind, and what opening a model refuses."""

import json
import shutil
import zipfile
from pathlib import Path

import kaldialign
import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.errors import InputError
from tests.tiny import TINY_MODEL, text_table

WAV = "wav/trf2-00.wav"


def export(exp, out, graph="exp/tri1/graph", **options):
    return kaldi_dt.export_model(exp, "data/lang", graph, out, **{"mfcc_config": "conf/mfcc.conf"} | options)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(TINY_MODEL, tmp_path / "model")
    return tmp_path / "model"


@pytest.mark.parametrize("system", ["mono", "tri1_mmi", "tri2"])
def test_a_model_recognises_what_decode_does_with_each_utterance_as_a_speaker(recipe, system):
    graph = f"exp/{system.split('_')[0]}/graph"
    keys = list(text_table("data/test/text"))
    for name in ("utt2spk", "spk2utt"):
        Path("data/test", name).write_text("".join(f"{key} {key}\n" for key in keys))
    kaldi_dt.make_mfcc("data/test", compress=False)
    kaldi_dt.compute_cmvn_stats("data/test")
    kaldi_dt.decode(graph, "data/test", f"exp/{system}/decode", skip_scoring=True)
    expected = text_table(f"exp/{system}/decode/hyp.txt")
    export(f"exp/{system}", "model.zip", graph)
    shutil.rmtree("exp")
    shutil.rmtree("data")
    model = kaldi_dt.load("model.zip")
    assert {key: model.transcribe(f"wav/{key}.wav").text.split() for key in keys} == expected


def test_kaldis_discriminative_model_gets_the_adaptation_models_of_its_ml_system(tmp_path):
    assert export("exp/tri3_mmi", tmp_path / "model", "exp/tri3/graph")["card"]["speaker_adapted"]
    model = kaldi_dt.load(tmp_path / "model")
    _, system, adapter = model._system(model.package.acoustic_dir)
    for gmms, path in [
        (system.scorer, "exp/tri3_mmi/final.mdl"),
        (adapter.model.gmms, "exp/tri3/final.mdl"),
        (adapter.scorer, "exp/tri3/final.alimdl"),
    ]:
        np.testing.assert_array_equal(gmms.means, kaldi_dt.read_model(path).gmms.means)


def test_the_first_format_opens_as_a_zip_a_folder_and_a_folder_zipped_by_hand(folder, tmp_path):
    by_hand = shutil.make_archive(tmp_path / "by hand", "zip", tmp_path, "model")
    before = contents(tmp_path)
    results = [kaldi_dt.load(path).transcribe(WAV) for path in (TINY_MODEL, folder, tmp_path, by_hand)]
    assert results[0].text == "NINE SUN FINE" and all(result == results[0] for result in results)
    assert contents(tmp_path) == before


def test_the_weights_come_from_a_scored_dev_set(recipe):
    shutil.copytree("exp/tri1/decode_test", "exp/tri1/decode_dev")
    kaldi_dt.score("data/test", "exp/tri1/graph", "exp/tri1/decode_test", min_lmwt=5, max_lmwt=5)
    assert export("exp/tri1", "model")["lm_weight"] == 12  # Never those of a test set.
    kaldi_dt.score("data/test", "exp/tri1/graph", "exp/tri1/decode_dev", min_lmwt=7, max_lmwt=7)
    assert export("exp/tri1", "model", data="data/train")["lm_weight"] == 7
    card = kaldi_dt.load("model").card
    assert card["errors"] == {}  # Those of decode are not transcribe's.
    assert (card["data"]["utterances"], card["data"]["speakers"], card["words"]) == (48, 4, 10)
    assert "48 utterances of 4 speakers" in Path("model/README.txt").read_text()


def assert_the_card_has_transcribes_errors(exp, out):
    export(exp, out, "exp/tri3/graph", dev_data="data/test")
    model = kaldi_dt.load(out)
    pairs = [
        (words, model.transcribe(f"wav/{key}.wav").text.split()) for key, words in text_table("data/test/text").items()
    ]
    errors = sum(kaldialign.edit_distance(*pair)["total"] for pair in pairs)
    assert model.card["errors"] == {"test": {"errors": errors, "words": 36, "wer": pytest.approx(100 * errors / 36)}}
    assert 0 < errors < 36
    assert f"({errors} of 36)" in (out / "README.txt").read_text()


def test_the_card_of_an_adapted_system_has_the_errors_of_transcribe(tmp_path):
    assert_the_card_has_transcribes_errors("exp/tri3", tmp_path / "model")


def test_what_does_not_fit_is_refused_and_replaces_nothing(command, folder, tmp_path):
    before = contents(folder)
    (tmp_path / "more.conf").write_text("--sample-frequency=8000\n--num-ceps=20\n")
    given = "export-model --mfcc-config conf/mfcc.conf"
    command("export-model exp/tri1 data/lang exp/tri1/graph", folder).refused("--mfcc-config")
    command(f"export-model --mfcc-config {tmp_path}/more.conf exp/tri1 data/lang", folder).refused("dimension 60")
    command(f"{given} exp/tri1 data/lang exp/mono/graph", folder).refused("mkgraph")
    command(f"{given} exp/tri1 data/lang", tmp_path).refused("not a model")
    assert contents(folder) == before
    (folder / "notes.txt").write_text("mine")
    command(f"{given} exp/tri1 data/lang", folder).refused("notes.txt")


def test_a_forgotten_output_does_not_replace_the_graph(recipe, command):
    command("export-model --mfcc-config conf/mfcc.conf exp/tri1 data/lang exp/tri1/graph").refused("not a model")
    assert Path("exp/tri1/graph/HCLG.fst").exists()


def test_what_is_no_model_is_told_apart(folder, tmp_path):
    (tmp_path / "cut.zip").write_bytes(TINY_MODEL.read_bytes()[:-100])
    manifest = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(manifest | {"format_version": 3}))
    causes = {
        "exp/tri1": "export-model",
        WAV: "neither a folder nor a zip",
        "nowhere": "no such model",
        tmp_path / "cut.zip": "cannot be read as a zip",
        folder: "Upgrade",
    }
    for path, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            kaldi_dt.load(path)


@pytest.mark.parametrize(
    "name", ["acoustic/final.mdl", "acoustic/final.alimdl", "acoustic/final.mat", "graph/HCLG.fst"]
)
@pytest.mark.parametrize("is_missing", [False, True])
def test_a_part_that_is_cut_or_missing_is_named(tmp_path, name, is_missing):
    with zipfile.ZipFile(TINY_MODEL) as whole, zipfile.ZipFile(tmp_path / "model.zip", "w") as damaged:
        for member in whole.namelist():
            if member != name or not is_missing:
                damaged.writestr(member, whole.read(member)[: 200 if member == name else None])
    with pytest.raises(InputError, match=name):
        kaldi_dt.load(tmp_path / "model.zip").transcribe(WAV)
