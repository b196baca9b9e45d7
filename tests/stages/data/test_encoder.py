"""Features from a pretrained encoder, with small random ones of both families."""

import importlib.util
import json
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.models.encoder_files import identify, read_transform
from kaldi_dt.nnet.encoder_features import HOP, RATE, encoder_features, estimate_reduction
from tests.stages.turnkey.test_train import LEXICON, write_corpus
from tests.tiny import TINY

needs_extra = pytest.mark.skipif(not importlib.util.find_spec("transformers"), reason="needs the extra `encoder`")
WAV = TINY / "wav/trf2-00.wav"  # NINE SUN FINE


def save_encoder(folder, family, seed=0):
    import torch
    import transformers

    torch.manual_seed(seed)
    if family == "whisper":
        sizes = {"d_model": 48, "encoder_layers": 3, "encoder_attention_heads": 2, "encoder_ffn_dim": 32}
        config = transformers.WhisperConfig(
            **sizes, decoder_layers=1, decoder_attention_heads=2, decoder_ffn_dim=8, init_std=0.1
        )
        model, preparation = transformers.WhisperModel(config), transformers.WhisperFeatureExtractor()
    else:
        sizes = {"hidden_size": 16, "num_hidden_layers": 3, "num_attention_heads": 2, "intermediate_size": 32}
        config = transformers.Wav2Vec2Config(**sizes, conv_dim=(8,) * 7, do_stable_layer_norm=True)
        model, preparation = transformers.Wav2Vec2Model(config), transformers.Wav2Vec2FeatureExtractor()
    model.save_pretrained(folder)
    preparation.save_pretrained(folder)
    return model.eval(), preparation


@pytest.fixture(scope="module")
def whisper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whisper")
    save_encoder(folder, "whisper")
    return folder


@needs_extra
@pytest.mark.parametrize("family", ["whisper", "wav2vec2"])
def test_a_layer_is_that_of_the_librarys_own_pass(tmp_path, family):
    import torch

    from kaldi_dt.nnet.encoder import Encoder

    model, preparation = save_encoder(tmp_path, family)
    samples = (
        np.random.default_rng(0).normal(0, 0.1, int(RATE * (29.5 if family == "whisper" else 1))).astype(np.float32)
    )
    inputs = preparation(samples, sampling_rate=RATE, return_tensors="pt")
    with torch.inference_mode():
        whole = (model.encoder if family == "whisper" else model)(**inputs, output_hidden_states=True).hidden_states[2][
            0
        ]
    ours = Encoder(tmp_path, identify(str(tmp_path), None)[0].layer, use_gpu=False)(samples)
    np.testing.assert_allclose(ours, torch.nn.functional.layer_norm(whole, whole.shape[1:])[: len(ours)], atol=1e-4)


@pytest.mark.parametrize("seconds", [0.03, 28, 40, 70.3])
@pytest.mark.parametrize("offset", [0, 200])
def test_a_recording_of_any_length_gets_the_outputs_of_the_right_times(seconds, offset):
    def encode(samples):
        assert len(samples) <= 28 * RATE
        return np.interp(np.arange(offset, len(samples), HOP), np.arange(len(samples)), samples)[:, None] * 32768

    encode.offset, encode.width = offset, 1
    clock = np.arange(int(seconds * RATE)) / RATE
    times = np.arange(0.0125, seconds - 0.0125, 0.01)
    feats = encoder_features(encode, np.array([[2.0, 1.0]]), clock, RATE, times)
    np.testing.assert_allclose(feats[:-2, 0], 2 * times[:-2] + 1, atol=1e-4)
    assert abs(feats[-1, 0] - 2 * times[-1] - 1) < 0.05


def test_the_reduction_is_that_of_scikit_learn():
    from sklearn.decomposition import PCA

    generator = np.random.default_rng(0)
    rows = generator.normal(size=(200, 6)) @ generator.normal(size=(6, 6)) + 3
    matrix = estimate_reduction(np.split(rows, 4), 3)
    theirs = PCA(3).fit_transform((rows - rows.mean(axis=0)) / rows.std(axis=0))
    np.testing.assert_allclose(np.abs(rows @ matrix[:, :-1].T + matrix[:, -1]), np.abs(theirs), atol=1e-4)


@needs_extra
def test_the_features_have_the_frames_of_the_mfccs_and_a_model_refuses_another_reduction(recipe, command, whisper):
    command("make-encoder-feats --dim 20 --encoder", whisper, "data/train", "train")
    command("make-encoder-feats --transform-from train data/test test")
    command("make-encoder-feats --dim 20 --encoder", whisper, "data/test", "other")
    mfccs, feats = (dict(kaldi_dt.read_features(f"scp:{data}/feats.scp")) for data in ("data/test", "test"))
    assert {key: each.shape for key, each in feats.items()} == {key: (len(each), 20) for key, each in mfccs.items()}
    kaldi_dt.train_lda_mllt(60, 120, "train", "data/lang", "exp/tri1_ali", "exp/e", dim=15, num_iters=3, mllt_iters="1")
    assert kaldi_dt.read_matrix("exp/e/final.mat").shape[1] in (20, 21)
    kaldi_dt.mkgraph("data/lang_test", "exp/e", "exp/e/graph")
    command("decode exp/e/graph other exp/e/other").refused("--transform-from")

    manifest = json.loads(Path("exp/e/system.json").read_text())
    assert 0 < manifest["likelihood_scale"] <= 1
    Path("exp/e/system.json").write_text(json.dumps(manifest | {"likelihood_scale": 0.5}))
    results = kaldi_dt.decode("exp/e/graph", "test", "exp/e/decode")
    assert (results["options"]["acwt"], results["score"]["options"]["max_lmwt"]) == (0.0417, 80)
    assert kaldi_dt.decode("exp/e/graph", "test", "exp/e/decode", acwt=0.1, skip_scoring=True)["options"]["acwt"] == 0.1
    assert "--acoustic-scale=0.05 " in kaldi_dt.align("train", "data/lang", "exp/e", "ali")["options"]["scale_opts"]
    assert kaldi_dt.make_denlats("train", "data/lang", "exp/e", "lats")["options"]["acwt"] == 0.05

    kaldi_dt.export_model("exp/e", "data/lang", "exp/e/graph", "m.zip")
    front_end = kaldi_dt.load("m.zip").transcriber._front_end
    from kaldi_dt.recognizer.audio import load_waveform

    raw = front_end.frames(load_waveform(TINY / "wav/tef1-00.wav", None)).raw
    np.testing.assert_allclose(raw, feats["tef1-00"], atol=0.02 * np.ptp(raw))


@needs_extra
def test_train_makes_a_model_that_knows_its_encoder(tmp_path, command, whisper):
    encoder, out = Path(shutil.copytree(whisper, tmp_path / "encoder")), tmp_path / "out"
    results = kaldi_dt.train(write_corpus(tmp_path / "corpus", "train"), out, lexicon=LEXICON, encoder=str(encoder))
    assert list(results["systems"])[:4] == ["mono", "tri1", "tri2_encoder", "tri3_encoder"]
    model = out / "exp/tri3_encoder/model"
    assert kaldi_dt.load(model).align(WAV, "nine sun fine").text == "NINE SUN FINE"
    heard = kaldi_dt.load(model).transcribe(WAV).text

    encoder.rename(tmp_path / "moved")
    command("transcribe", model, WAV).refused("--encoder")
    assert kaldi_dt.load(model, encoder=tmp_path / "moved").transcribe(WAV).text == heard
    save_encoder(encoder, "whisper", seed=1)
    command("transcribe", model, WAV).refused("weights are not those")


class Payload:
    def __reduce__(self):
        return os.mkdir, ("ran",)


@needs_extra
def test_nothing_of_an_encoder_is_run(recipe, command, whisper):
    folder = Path(shutil.copytree(whisper, "e"))
    (folder / "model.safetensors").unlink()
    (folder / "pytorch_model.bin").write_bytes(pickle.dumps(Payload(), 2))
    command("make-encoder-feats --encoder e data/test out").refused("cannot be read as an encoder")
    (folder / "own.py").write_text("import os\nos.mkdir('ran')\n")
    config = {"model_type": "own", "num_hidden_layers": 2, "auto_map": {"AutoConfig": "own.Config"}}
    (folder / "config.json").write_text(json.dumps(config))
    command("make-encoder-feats --encoder e data/test out").refused("cannot be read as an encoder")
    assert not Path("ran").exists() and not Path("out").exists()


def test_without_the_extra_the_message_says_what_to_install(recipe, command, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    command("make-encoder-feats data/test out").refused("'.[encoder]'")
    command("train --encoder openai/whisper-base data/test out").refused("'.[encoder]'")


def test_a_transform_of_format_1_opens():
    encoder, matrix = read_transform(TINY.parent / "formats/encoder.v1.npz")
    assert (encoder.name, encoder.layer, matrix.tolist()) == ("openai/whisper-base", 4, [[1, 2, 3]])
