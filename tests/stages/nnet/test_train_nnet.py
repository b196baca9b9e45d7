import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.evaluation.report.pictures import drawings
from kaldi_dt.io.kaldi.nnet3 import read_network_model
from kaldi_dt.io.models.nnet_dir import read_held_out
from kaldi_dt.nnet.schedule import Schedule
from tests.stages.nnet.conftest import QUICK, train
from tests.stages.turnkey.test_export_model import assert_the_card_has_transcribes_errors
from tests.tiny import text_table

pytest.importorskip("torch")


def pdfs_in(ali):
    pdf_of_id = kaldi_dt.read_model("exp/tri3_ali/final.mdl").transitions.ids.pdf
    return {key: pdf_of_id[ids] for key, ids in kaldi_dt.read_alignments(f"ark:gunzip -c {ali}/ali.*.gz|")}


def test_the_written_network_has_the_accuracy_that_training_reports(adapted, tmp_path):
    folder, results = adapted
    best = max(results["iterations"], key=lambda epoch: epoch["held_out_accuracy"])
    assert results["final_iteration"] == best["iteration"] and best["held_out_accuracy"] > 40
    kaldi_dt.compute_loglikes(folder, "data/train", f"ark:{tmp_path}/ark", transform_dir="exp/tri3_ali")
    loglikes = dict(kaldi_dt.read_features(tmp_path / "ark"))
    priors = read_network_model(folder / "final.mdl").network.priors
    pdfs = pdfs_in("exp/tri3_ali")
    right = [(loglikes[key] + np.log(priors)).argmax(axis=1) == pdfs[key] for key in read_held_out(folder)]
    assert 100 * np.concatenate(right).mean() == pytest.approx(best["held_out_accuracy"], abs=5)
    np.testing.assert_allclose(np.exp(np.concatenate(list(loglikes.values()))).mean(axis=0) * priors, priors, atol=0.01)


def test_the_report_draws_its_curves(adapted):
    _, results = adapted
    ((_, draw),) = drawings(results, "network")
    losses, accuracies = draw(results).axes
    assert losses.lines[1].get_ydata().tolist() == [epoch["held_out_loss"] for epoch in results["iterations"]]
    assert accuracies.lines[1].get_xdata().tolist() == [results["final_iteration"]]


def test_both_decoders_adapt_and_the_lattices_can_be_rescored(adapted, tmp_path):
    folder, _ = adapted
    kaldi_dt.decode("exp/tri3/graph", "data/test", folder / "decode")
    kaldi_dt.decode_fmllr("exp/tri3/graph", "data/test", folder / "fmllr")
    kaldi_dt.rescore_lattices("data/test", "data/lang_test", folder, folder / "decode", tmp_path, acwt=0.083333)
    kaldi_dt.decode("exp/tri3/graph", "data/test", folder / "given", transform_dir=folder / "decode")
    assert kaldi_dt.decode("exp/tri3/graph", "data/train", folder / "seen")["score"]["wer"] < 20
    assert text_table(folder / "decode/hyp.txt") == text_table(folder / "given/hyp.txt")
    assert text_table(folder / "decode/hyp.txt") == text_table(folder / "fmllr/hyp.txt")
    assert text_table(folder / "decode/hyp.txt") == text_table(tmp_path / "hyp.txt")


def test_its_alignments_hold_the_network_and_serve_every_later_stage(adapted, tmp_path, command):
    folder, _ = adapted
    ali = tmp_path / "ali"
    kaldi_dt.align("data/train", "data/lang", folder, ali, nj=2)
    for name in ("final.mdl", "final.alimdl", "final.adaptmdl", "valid_uttlist"):
        assert (ali / name).read_bytes() == (folder / name).read_bytes()
    ours, theirs = pdfs_in(ali), pdfs_in("exp/tri3_ali")
    assert np.concatenate([ours[key] == theirs[key] for key in theirs]).mean() > 0.6
    assert kaldi_dt.make_denlats("data/train", "data/lang", ali, tmp_path / "den")["used"] == len(theirs)
    assert kaldi_dt.classify("data/train", "data/lang", ali, folder, tmp_path / "classes")["accuracy"] > 60
    checked = command("check data/train data/lang", folder, ali, tmp_path / "den")
    assert checked.status == 0 and "parameters, speaker-adapted" in checked.out
    assert train(ali, tmp_path / "again", num_epochs=1)["adapted"]
    assert (tmp_path / "again/final.adaptmdl").read_bytes() == Path("exp/tri3_ali/final.mdl").read_bytes()


def test_a_killed_run_resumes_and_the_seed_alone_decides_the_result(tmp_path, monkeypatch):
    options = {"num_epochs": 3, "dropout": 0.1}
    train("exp/tri1_ali", tmp_path / "whole", **options)
    train("exp/tri1_ali", tmp_path / "other", **options, seed=1)
    rate = Schedule.rate
    epochs_run = set()

    def killing_rate(schedule, share):
        if schedule.epochs_done == 2 and share > 0.5:
            raise KeyboardInterrupt
        return rate(schedule, share)

    def watching_rate(schedule, share):
        epochs_run.add(schedule.epochs_done + 1)
        return rate(schedule, share)

    monkeypatch.setattr(Schedule, "rate", killing_rate)
    with pytest.raises(KeyboardInterrupt):
        train("exp/tri1_ali", tmp_path / "killed", **options)
    assert not (tmp_path / "killed/final.mdl").exists()
    monkeypatch.setattr(Schedule, "rate", watching_rate)
    results = train("exp/tri1_ali", tmp_path / "killed", **options, max_memory=1)  # Now the data waits on disk.
    assert epochs_run == {3} and len(results["iterations"]) == 3
    whole, other, killed = ((tmp_path / name / "final.mdl").read_bytes() for name in ("whole", "other", "killed"))
    assert killed == whole != other


def test_utterances_shorter_than_the_context_train_and_pdfs_without_frames_stay_unlikely(recipe):
    feats = {key: feats[:3] for key, feats in kaldi_dt.read_features("scp:data/train/feats.scp")}
    alignments = {key: ids[:3] for key, ids in kaldi_dt.read_alignments("ark:gunzip -c exp/tri1_ali/ali.*.gz|")}
    kaldi_dt.write_features("ark,scp:short.ark,data/train/feats.scp", feats)
    kaldi_dt.write_alignments("ark:|gzip -c > exp/tri1_ali/ali.1.gz", alignments)
    Path("exp/tri1_ali/num_jobs").write_text("1\n")
    assert train("exp/tri1_ali", "exp/nnet", num_epochs=20, learning_rate=0.1, held_out=0)["used"] == len(feats)
    transitions, network = read_network_model("exp/nnet/final.mdl")
    seen = np.isin(np.arange(network.num_pdfs), transitions.ids.pdf[np.concatenate(list(alignments.values()))])
    loglikes = np.vstack([network.score(x).dense for _, x in kaldi_dt.read_model_features("data/train", "exp/nnet")])
    assert not seen.all() and np.isfinite(loglikes).all()
    # Divided by its own mean, the output for such a pdf would be about 1, as good as a typical frame's.
    assert np.exp(loglikes[:, ~seen]).mean() < 0.3


def test_plain_features_may_be_other_than_those_aligned_and_need_no_adaptation(recipe, command):
    shutil.copytree("data/train", "data/fbank")
    kaldi_dt.write_features(
        "ark,scp:fbank.ark,data/fbank/feats.scp",
        ((key, feats[:, :10]) for key, feats in kaldi_dt.read_features("scp:data/train/feats.scp")),
    )
    kaldi_dt.compute_cmvn_stats("data/fbank")
    command("train-nnet data/fbank data/lang exp/tri1_ali exp/nnet").refused("dimension 10", "--features plain")
    kaldi_dt.train_nnet("data/fbank", "data/lang", "exp/tri3_ali", "exp/nnet", features="plain", num_epochs=1, **QUICK)
    assert read_network_model("exp/nnet/final.mdl").network.dim == 10
    assert kaldi_dt.align("data/fbank", "data/lang", "exp/nnet", "exp/nnet_ali", retry_beam=100)["used"] == 48
    assert not any(Path("exp/nnet_ali", name).exists() for name in ("final.alimdl", "final.mat", "trans.1"))
    command("decode-fmllr exp/tri3/graph data/fbank exp/nnet/decode").refused("adapted features", "with decode")


def test_without_pytorch_a_network_scores_and_training_says_how_to_install_it(adapted, tmp_path):
    script = f"""
import sys
sys.modules["torch"] = None
from kaldi_dt.cli import run
assert run("compute-loglikes --transform-dir exp/tri3_ali {adapted[0]} data/train ark:{tmp_path}/ark".split()) == 0
assert run("train-nnet data/train data/lang exp/tri3_ali {tmp_path}/nnet".split()) == 1
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0 and "pip install '.[nnet]'" in done.stderr, done.stderr
    assert not (tmp_path / "nnet").exists()


def test_the_card_of_a_network_has_the_errors_of_transcribe(adapted, tmp_path):
    assert_the_card_has_transcribes_errors(adapted[0], tmp_path / "model")
