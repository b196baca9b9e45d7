import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.evaluation.plots.weight_tree import threshold_curve, tree_picture
from kaldi_dt.io.models.weight_tree import read_weight_tree, write_weight_tree
from kaldi_dt.trees.weighting import growing, lattice_training
from tests.jobs.test_launchers import same_bytes
from tests.naive import all_paths, assert_same_paths
from tests.test_with_kaldi import best_words, kaldi  # noqa: F401
from tests.test_with_kaldi import pytestmark as needs_kaldi
from tests.tiny import TINY, lattices_in, text_table

MONO = "data/train", "data/lang", "exp/mono_ali"


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """With the test set as dev, which the stage has to align."""
    folder = tmp_path_factory.mktemp("tree")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(TINY)
        return folder, kaldi_dt.train_weight_tree(*MONO, folder, dev_data="data/test", num_threads=2)


def nodes_in(folder):
    return json.loads(Path(folder, "weight_tree.json").read_text())["nodes"]


def test_the_threshold_is_the_best_on_dev_and_classify_agrees_with_the_curve(trained, tmp_path):
    folder, results = trained
    curve, chosen, plain = results["curve"], results["chosen"], results["plain"]
    fewest = min(entry["dev_errors"] for entry in curve)
    assert results["error_threshold"] == max(entry["threshold"] for entry in curve if entry["dev_errors"] == fewest)
    assert chosen["nodes"] == len(nodes_in(folder)) and curve[0]["nodes"] > curve[-1]["nodes"] == 1
    assert chosen["train_errors"] <= plain["train_errors"]
    for name, data, ali in (("train", "data/train", "exp/mono_ali"), ("dev", "data/test", folder / "ali_dev")):
        for model, metrics in ((folder, chosen), ("exp/mono", plain)):
            assert kaldi_dt.classify(data, "data/lang", ali, model, tmp_path)["errors"] == metrics[f"{name}_errors"]


@pytest.mark.parametrize("system", ["mono", "tri1"])
def test_unit_weights_give_the_baseline_exactly(tmp_path, system):
    inputs, tree = ("data/train", "data/lang", f"exp/{system}_ali"), tmp_path / "tree"
    kaldi_dt.train_weight_tree(*inputs, tree, num_iters=0, error_threshold=0)
    assert len(nodes_in(tree)) > 3 and same_bytes(inputs[2], tree, "final.m*")
    for name, model in (("ours", tree), ("plain", inputs[2])):
        kaldi_dt.classify(*inputs, model, tmp_path / name)
        kaldi_dt.rescore_lattices(*inputs[:2], model, f"exp/{system}_denlats", tmp_path / name)
    assert same_bytes(tmp_path / "plain", tmp_path / "ours", "[ph]*.txt")
    ours, plain = lattices_in(tmp_path / "ours"), lattices_in(tmp_path / "plain")
    for key in list(plain)[:4]:
        assert_same_paths(all_paths(ours[key]), all_paths(plain[key]), tolerance=1e-9)


@pytest.mark.parametrize(
    "system, options, kind",
    [
        ("mono", {"preset": "paper"}, "weights"),
        ("mono", {}, "matrix"),
        ("tri2", {}, "matrix"),
        ("tri3", {}, "weights"),
    ],
)
def test_the_folded_system_scores_as_the_root_does(tmp_path, system, options, kind):
    ali = f"exp/{system}_ali"
    kaldi_dt.train_weight_tree("data/train", "data/lang", ali, tmp_path, error_threshold=0.01, **options)
    given, transforms = np.array(nodes_in(tmp_path)[0][kind]), ali if system == "tri3" else None
    matrix = given if kind == "matrix" else np.column_stack([np.diag(given), 0 * given])
    assert np.abs(np.diagonal(matrix) - 1).max() > 1e-3
    feats, new_feats = (next(kaldi_dt.read_model_features("data/train", exp, transforms))[1] for exp in (ali, tmp_path))
    expected = kaldi_dt.read_model(f"{ali}/final.mdl").gmms.loglikes(feats @ matrix[:, :-1].T + matrix[:, -1])
    folded = kaldi_dt.read_model(tmp_path / "final.mdl").gmms.loglikes(new_feats)
    np.testing.assert_allclose(folded - np.log(np.diagonal(matrix)).sum(), expected, rtol=1e-4, atol=1e-2)


@needs_kaldi
@pytest.mark.parametrize("preset", ["best", "paper"])
def test_kaldi_decodes_the_folded_system_and_reads_the_rescored_lattices(kaldi, preset):  # noqa: F811
    kaldi_dt.train_weight_tree(*MONO, "exp/tree", preset=preset)
    kaldi("steps/decode.sh --nj 2 --acwt 0.1 --skip-scoring true exp/mono/graph data/test exp/tree/theirs")
    kaldi_dt.decode("exp/mono/graph", "data/test", "exp/tree/ours", acwt=0.1, skip_scoring=True)
    assert best_words("exp/tree/ours") == best_words("exp/tree/theirs")
    kaldi_dt.rescore_lattices("data/test", "data/lang", "exp/tree", "exp/tree/theirs", "new")
    kaldi("lattice-best-path --acoustic-scale=0.1 'ark:gunzip -c new/lat.*.gz|' ark,t:best")
    assert {key: list(map(int, words)) for key, words in text_table("best").items()} == best_words("new")


def test_the_plain_model_is_kept_if_every_tree_is_worse_on_held_out_speech(tmp_path, monkeypatch, command):
    def overtrained(grower, pending, *rest):
        weighting = pending.node.weighting._replace(transform=np.linspace(0.1, 3, 39, dtype=np.float32))
        return replace(pending.node, weighting=weighting), pending.scores

    monkeypatch.setattr(growing.TreeGrower, "_train", overtrained)
    ended = command("train-weight-tree", *MONO, tmp_path)
    results = json.loads((tmp_path / "results.json").read_text())
    assert "Kept the plain model" in ended.out + ended.err and results["kept_start"]
    assert results["train_segments"] > 5 * results["dev_segments"] > 0
    assert same_bytes(MONO[2], tmp_path, "final.m*") and len(nodes_in(tmp_path)) == 1


def test_lattice_weights_that_do_worse_on_held_out_speech_are_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr(lattice_training, "_STEP", -1.0)
    results = kaldi_dt.train_weight_tree(*MONO, tmp_path, error_threshold=1, denlats="exp/mono_denlats")
    before, after = results["held_out_lattice_losses"]
    assert after > before and np.array_equal(nodes_in(tmp_path)[0]["lattice_matrix"], np.eye(39, 40))


def test_the_trees_weight_is_chosen_on_dev_and_carried_over(trained, tmp_path):
    inputs = "data/train", "data/lang", trained[0], "exp/mono_denlats"
    tuned = kaldi_dt.rescore_lattices(*inputs, tmp_path / "dev", tree_weight="0,1,30")
    errors = {}
    for weight in (0.0, 1.0, 30.0):
        kaldi_dt.rescore_lattices(*inputs, tmp_path / str(weight), tree_weight=weight)
        errors[weight] = kaldi_dt.score(*inputs[:2], tmp_path / str(weight))["errors"]
    assert {entry["weight"]: entry["errors"] for entry in tuned["tree_weights"]} == errors
    assert len(set(errors.values())) > 1 and tuned["tree_weight"] == min(errors, key=errors.get)
    kaldi_dt.rescore_lattices(*inputs, tmp_path / "test", tune_on=tmp_path / "30.0")
    assert same_bytes(tmp_path / "30.0", tmp_path / "test", "lat.*")
    assert same_bytes(tmp_path / str(tuned["tree_weight"]), tmp_path / "dev", "lat.*")


def test_an_interrupted_run_goes_on_to_the_same_bytes_as_on_other_threads(trained, tmp_path, monkeypatch):
    calls, train_node = [], growing.train_node

    def interrupting(classifier, node, *rest):
        calls.append(node.classes.tolist())
        if len(calls) == 2:
            raise KeyboardInterrupt
        return train_node(classifier, node, *rest)

    monkeypatch.setattr(growing, "train_node", interrupting)
    options = {"dev_data": "data/test", "dev_ali": trained[0] / "ali_dev", "num_threads": 1}
    with pytest.raises(KeyboardInterrupt):
        kaldi_dt.train_weight_tree(*MONO, tmp_path, **options)
    assert not (tmp_path / "final.mdl").exists()
    kaldi_dt.train_weight_tree(*MONO, tmp_path, **options)
    assert calls.count(calls[0]) == 1
    assert same_bytes(trained[0], tmp_path, "weight_tree.json") and same_bytes(trained[0], tmp_path, "final.*")


def test_a_tree_that_another_stage_has_trained_over_is_not_used(trained, tmp_path):
    folder = shutil.copytree(trained[0], tmp_path / "reused")
    kaldi_dt.train_mmi(*MONO, "exp/mono_denlats", folder, num_iters=0)
    plain, reused = (kaldi_dt.classify(*MONO, model, tmp_path / "out")["errors"] for model in ("exp/mono", folder))
    assert reused == plain != trained[1]["chosen"]["train_errors"]


def test_little_memory_draws_a_sample(tmp_path):
    results = kaldi_dt.train_weight_tree(*MONO, tmp_path, max_memory=1, num_iters=1)
    assert 0 < results["used"] < 24 and results["skipped"] == 0


def test_version_1_of_the_format(tmp_path):
    path, names = TINY.parent / "formats/weight_tree.v1.json", ["a", "[b]", "ш"]
    tree = read_weight_tree(path, names, 2)
    pair, single = tree.root.children
    assert (tree.scale, pair.classes.tolist(), single.classes.tolist()) == (0.1, [0, 2], [1])
    feats = np.array([[1, 2]], np.float32)
    np.testing.assert_allclose(tree.root.weighting.apply(feats), [[1.1, 1.8]], rtol=1e-6)
    np.testing.assert_allclose(pair.weighting.apply(feats), [[2.5, 0.75]])
    assert pair.weighting.offsets.tolist() == [[1, 0, -0.5], [-1, 0, 0.5]]
    write_weight_tree(tmp_path / "again.json", tree, names)
    assert (tmp_path / "again.json").read_text() == path.read_text().replace(
        '"format_version": 1', '"format_version": 2'
    )


@pytest.mark.parametrize(
    "damage, mention",
    [
        (lambda document: document.update(format_version=3), "Upgrade"),
        (lambda document: document["nodes"][-1].pop("lattice_offsets"), "lacks 'lattice_offsets'"),
        (lambda document: document.pop("scale"), "lacks 'scale'"),
        (lambda document: document["nodes"][-1]["phones"].append("other"), "which the root lacks"),
        (
            lambda document: document.update(json.loads(json.dumps(document).replace('"F"', '"other"'))),
            "not the model's",
        ),
        (lambda document: document["nodes"][0]["matrix"].pop(), "39 by 40"),
        (lambda document: document["nodes"][0]["offsets"].update(F=[0, 0, float("nan")]), "finite"),
        (lambda document: document["nodes"][0].update(children=[0]), "not a whole"),
        (lambda document: document["nodes"].append({}) or document["nodes"][0].update(children=5), "weighting tree"),
    ],
)
def test_a_damaged_tree(trained, tmp_path, command, damage, mention):
    path = shutil.copytree(trained[0], tmp_path / "tree") / "weight_tree.json"
    damage(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))
    command("classify", *MONO, path.parent, tmp_path / "out").refused(path, mention)


def test_bad_input(trained, tmp_path, command):
    train, rescore = f"train-weight-tree {' '.join(MONO)} {tmp_path}", "rescore-lattices data/train data/lang"
    for options in ("--error-threshold 5", "--dev-ali exp/mono_ali"):
        assert command(f"{train} {options}").status == 2
    command(f"{train} --dev-data data/test --dev-ali exp/mono_ali").refused("data/test", "no alignment")
    command(f"train-weight-tree data/test data/lang exp/mono_ali {tmp_path}").refused("no alignment")
    assert not (tmp_path / "final.mdl").exists()
    command(f"{rescore} exp/mono exp/mono_denlats {tmp_path} --tree-weight 1").refused("no weighting tree")
    command(f"{rescore} {trained[0]} exp/mono_denlats {tmp_path} --tune-on exp/mono").refused("no tree weight")
    command(f"{rescore} {trained[0]} exp/tri1_denlats {tmp_path}").refused("lat.1.gz")
    assert command(f"{rescore} {trained[0]} exp/mono_denlats {tmp_path} --tree-weight 1,x").status == 2


def test_pictures(trained):
    results = json.loads((trained[0] / "results.json").read_text().replace('"SIL"', r'"$\\oops{$"'))
    tree = tree_picture(results["tree"])
    curve = threshold_curve(results["curve"], results["plain"], results["error_threshold"])
    labels = " ".join(label.get_text() for label in tree.axes[1].get_yticklabels())
    assert sorted(labels.split()) == sorted(results["tree"][0]["phones"])
    assert curve.axes[0].lines[2].get_ydata().tolist() == [entry["dev_accuracy"] for entry in results["curve"]]
    for figure in (tree, curve):
        figure.savefig(io.BytesIO(), format="svg")


def test_lattices_lower_the_expected_errors_whether_given_or_made_here(trained, tmp_path):
    given = kaldi_dt.train_weight_tree(*MONO, tmp_path, denlats="exp/mono_denlats")["lattice_losses"]
    made = trained[1]["lattice_losses"]
    assert given[-1] < given[0] and made[-1] < made[0] == pytest.approx(given[0], rel=0.2)
    assert all(("lattice_matrix" in node) == (not node["children"]) for node in nodes_in(tmp_path))


def test_the_papers_threshold_is_not_chosen_on_dev(trained, tmp_path):
    dev = {"dev_data": "data/test", "dev_ali": trained[0] / "ali_dev"}
    results = kaldi_dt.train_weight_tree(*MONO, tmp_path, preset="paper", **dev)
    assert results["error_threshold"] == 0.05 and "dev_errors" in results["chosen"]
    assert "lattice_matrix" not in (tmp_path / "weight_tree.json").read_text()
