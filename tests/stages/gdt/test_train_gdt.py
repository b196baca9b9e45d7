import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.evaluation.plots.gdt import guarantee_figure
from kaldi_dt.features.transforms import add_deltas
from kaldi_dt.gdt import guidance
from kaldi_dt.gdt.limits import CheckedLimit
from kaldi_dt.gdt.transform import Layout
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import read_speaker_transforms
from kaldi_dt.io.kaldi.matrices import read_matrix, write_matrix
from kaldi_dt.preparation.filterbank_layout import filterbank_layout
from kaldi_dt.stages.gdt import transformed_system as stage
from kaldi_dt.stages.ml import ml_output
from kaldi_dt.trainers import guided as guided_trainer
from tests.test_with_kaldi import best_words, kaldi  # noqa: F401
from tests.test_with_kaldi import pytestmark as needs_kaldi
from tests.tiny import TINY, text_table

QUICK = "--ml-iters 4 --mixture-iters 0"


def make_features(folder, options, part="train", kind="fbank"):
    folder.mkdir()
    for name in ("wav.scp", "text", "utt2spk"):
        shutil.copyfile(TINY / "data" / part / name, folder / name)
    (folder / "options").write_text("\n".join(["--sample-frequency=8000", "--dither=0", *options.split()]))
    getattr(kaldi_dt, f"make_{kind}")(folder, compress=False, **{f"{kind}_config": folder / "options"})
    kaldi_dt.compute_cmvn_stats(folder)
    return folder


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """Filterbanks with and without energy, the DCT baseline, and a system for F against V."""
    folder = tmp_path_factory.mktemp("gdt")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(TINY)
        for part in ("train", "test"):
            make_features(folder / part, "--num-mel-bins=24 --use-energy=true", part)
        make_features(folder / "plain", "")
        inputs = folder / "train", "data/lang", "exp/tri1_ali"
        kaldi_dt.train_gdt(*inputs, folder / "dct", delta=1, num_iters=0, ml_iters=4)
        kaldi_dt.train_gdt(*inputs, folder / "fv", discriminate="F:V", ml_iters=14, mixture_iters=0, num_threads=2)
    return folder


@pytest.fixture
def train(command, work, tmp_path):
    def call(options, data=work / "train"):
        return command(f"train-gdt {QUICK} {options}", data, "data/lang", "exp/mono_ali", tmp_path / "new")

    return call


def guarantee(folder):
    rows = [line.split() for line in (folder / "guarantee.txt").read_text().splitlines() if not line.startswith("#")]
    return {(a, b): (group, float(before), float(after)) for a, b, group, before, after in rows}


def results(folder):
    return json.loads((folder / "results.json").read_text())


def assert_kept(folder, delta):
    for group, before, after in guarantee(folder).values():
        assert group == "dont-care" or after <= before / delta


def naive_bounds(data, exp, pairs, view=lambda feats: feats):
    """From the features that a decoder would see."""
    feats = dict(kaldi_dt.read_model_features(data, exp))
    alignments = dict(kaldi_dt.read_alignments("ark:gunzip -c exp/tri1_ali/ali.*.gz|"))
    names = np.array([line.split()[0].split("_")[0] for line in Path("data/lang/phones.txt").read_text().splitlines()])
    ids = np.concatenate(list(alignments.values()))
    phones = names[kaldi_dt.read_model("exp/tri1_ali/final.mdl").transitions.ids.phone[ids]]
    frames = view(np.concatenate([feats[key] for key in alignments]).astype(float))
    for pair in pairs:
        first, second = (frames[phones == name] for name in pair)
        gap, own = first.mean(0) - second.mean(0), [np.cov(x.T, bias=True) for x in (first, second)]
        between = sum(own) / 2
        ratio = np.linalg.det(between) / np.sqrt(np.linalg.det(own[0]) * np.linalg.det(own[1]))
        yield 0.5 * np.exp(-gap @ np.linalg.solve(between, gap) / 8) / np.sqrt(ratio)


def test_the_chosen_pair_gains_and_the_rest_is_within_its_limit(work):
    rows = guarantee(work / "fv")
    assert len(rows) == 8 * 7 // 2 and [pair for pair in rows if rows[pair][0] == "discriminatory"] == [("F", "V")]
    assert all((group == "dont-care") == ("SIL" in pair) for pair, (group, *_) in rows.items())
    assert rows["F", "V"][2] < 0.9 * rows["F", "V"][1]
    assert max(after / before for group, before, after in rows.values() if group == "constrained") > 1.1
    assert_kept(work / "fv", 0.9)


def test_the_bounds_are_those_of_the_features_that_a_decoder_sees(work):
    rows = guarantee(work / "fv")
    pairs = [pair for pair in rows if not set(pair) & set(results(work / "fv")["smoothed_phones"])]
    assert len(pairs) >= 15
    before = naive_bounds(work / "train", work / "dct", pairs, lambda feats: feats[:, 1:13])
    np.testing.assert_allclose([rows[pair][1] for pair in pairs], list(before), rtol=1e-3)
    # The cepstra are the outputs' mixtures that need neither the energy nor other frames.
    others = np.delete(read_matrix(work / "fv/final.mat"), np.arange(101, 125), axis=1).astype(float)
    mixtures = np.linalg.svd(others)[0][:, -12:]
    after = naive_bounds(work / "train", work / "fv", pairs, lambda feats: feats @ mixtures)
    np.testing.assert_allclose([rows[pair][2] for pair in pairs], list(after), rtol=1e-3)


def test_the_baseline_is_kaldis_mfcc_with_deltas(train, work, tmp_path):
    assert "with the zeroth cepstrum as the energy" in train("--delta 1 --num-iters 0", work / "plain").out
    theirs = dict(
        kaldi_dt.read_model_features(make_features(tmp_path / "mfcc", "--use-energy=false", kind="mfcc"), "exp/mono")
    )
    for key, feats in kaldi_dt.read_model_features(work / "plain", tmp_path / "new"):
        np.testing.assert_allclose(feats, theirs[key], atol=2e-3)
    assert all(before == after for _, before, after in guarantee(tmp_path / "new").values())


@pytest.mark.parametrize(("order", "window", "diagonalise"), [(2, 2, False), (1, 3, False), (0, 2, True), (2, 2, True)])
def test_final_mat_is_the_transform_then_deltas(work, tmp_path, monkeypatch, order, window, diagonalise):
    found, optimise = [], stage._optimise
    monkeypatch.setattr(stage, "_optimise", lambda *given: found.append(optimise(*given)) or found[0])
    options = {"discriminate": "M", "num_ceps": 8, "num_iters": 8, "ml_iters": 4, "diagonalise": diagonalise}
    options["mixture_iters"] = 0
    deltas = f"--delta-order={order} --delta-window={window}"
    kaldi_dt.train_gdt(work / "train", "data/lang", "exp/mono_ali", tmp_path / "new", delta_opts=deltas, **options)
    (tmp_path / "delta_opts").write_text("--delta-order=0")
    statics = [
        np.column_stack([x[:, 0], x[:, 1:] @ found[0][0]])
        for _, x in kaldi_dt.read_model_features(work / "test", tmp_path)
    ]
    expected = np.concatenate([add_deltas(feats, order, window) for feats in statics]).astype(float)
    feats = np.concatenate([x for _, x in kaldi_dt.read_model_features(work / "test", tmp_path / "new")])
    rotation = np.linalg.lstsq(expected, feats, rcond=None)[0]
    np.testing.assert_allclose(feats, expected @ rotation, atol=1e-3)
    assert np.allclose(rotation, np.eye(9 * (order + 1)), atol=1e-3) != diagonalise
    assert not np.allclose(found[0][0], Layout(25, 0, 8, 1).start(), atol=0.1)


def test_the_system_decodes_and_pmce_follows(work, tmp_path):
    kaldi_dt.train_pmce(work / "train", "data/lang", work / "fv", tmp_path / "pmce", num_iters=1)
    assert (tmp_path / "pmce/final.mat").read_bytes() == (work / "fv/final.mat").read_bytes()
    assert kaldi_dt.decode("exp/tri1/graph", work / "train", tmp_path / "pmce/decode", acwt=0.1)["score"]["wer"] < 10


@needs_kaldi
def test_kaldi_decodes_it(work, kaldi):  # noqa: F811
    shutil.copytree(work / "fv", "exp/gdt")
    kaldi(f"steps/decode.sh --nj 1 --acwt 0.1 --skip-scoring true exp/tri1/graph {work}/test exp/gdt/theirs")
    kaldi_dt.decode("exp/tri1/graph", work / "test", "exp/gdt/ours", acwt=0.1)
    assert best_words("exp/gdt/ours") == best_words("exp/gdt/theirs") != {}


def test_an_interrupted_run_goes_on_and_threads_change_no_byte(work, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def run():
        options = {"discriminate": "F:V", "ml_iters": 14, "mixture_iters": 0, "num_threads": 1}
        kaldi_dt.train_gdt(work / "train", "data/lang", "exp/tri1_ali", tmp_path, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(stage, "verify_guarantee", interrupt)
        run()
    assert not (tmp_path / "final.mdl").exists()
    for name in ("collect_statistics", "_optimise"):
        monkeypatch.setattr(stage, name, interrupt)
    run()
    for name in ("final.mat", "final.mdl", "guarantee.txt"):
        assert (tmp_path / name).read_bytes() == (work / "fv" / name).read_bytes()


@pytest.mark.parametrize(("options", "delta"), [("--delta 0.8", 0.8), ("--delta 1", 1), ("--preset paper", 0.9)])
def test_other_limits(train, work, tmp_path, options, delta):
    (tmp_path / "classes").write_text("nasals M N\nunused X\n")
    output = train(f"--phone-classes {tmp_path}/classes --discriminate nasals {options}", work / "plain")
    assert output.status == 0 and "holds for all 21" in output.out
    assert_kept(tmp_path / "new", delta)
    chosen = np.array([row[1:] for row in guarantee(tmp_path / "new").values() if row[0] == "discriminatory"])
    assert len(chosen) == 11 and chosen[:, 1].sum() < 0.99 * chosen[:, 0].sum()


def test_the_published_transform_leaves_the_cepstra_as_uncorrelated_as_the_dct_does(train, work, tmp_path):
    assert train("--preset paper --discriminate all").status == 0

    def log_det(exp):
        cepstra = np.concatenate([x[:, 1:13] for _, x in kaldi_dt.read_model_features(work / "train", exp)])
        return np.linalg.slogdet(np.corrcoef(cepstra.T))[1]

    assert log_det(tmp_path / "new") > 1.5 * log_det(work / "dct")


def test_best_is_another_name_for_the_default_preset():
    default, best = (vars(stage.TrainGdtOptions.build(given)) for given in ({}, {"preset": "best"}))
    assert default["preset"] == "default" and best == default | {"preset": "best"}


def test_a_new_tree_and_the_chosen_phones_share_of_gaussians(train, tmp_path):
    counts = []
    for focus in (0, 0.2):
        assert train(f"--discriminate AH --num-iters 1 --num-leaves 40 --tot-gauss 100 --focus {focus}").status == 0
        model = kaldi_dt.read_model(tmp_path / "new/final.mdl")
        ids, sizes = model.transitions.ids, np.diff(model.gmms.offsets)
        counts.append(sizes[np.unique(ids.pdf[ids.phone == 6])].sum())
        assert (
            kaldi_dt.read_tree(tmp_path / "new/tree").context_width == 3
            and len(sizes) <= 40
            and 90 < sizes.sum() <= 100
        )
    assert counts[1] > 1.5 * counts[0]


def test_the_summary_names_rare_phones_and_pairs_that_got_worse(train, work, tmp_path):
    shutil.copytree(work / "train", tmp_path / "few")
    lines = (work / "train/feats.scp").read_text().splitlines(keepends=True)
    (tmp_path / "few/feats.scp").write_text("".join(lines[::4]))
    output = train("--discriminate F:V --delta 0.5 --num-ceps 1 --delta-opts=--delta-order=0").out
    pairs = [pair for pair in results(tmp_path / "new")["guarantee"]["pairs"] if pair["group"] != "dont-care"]
    for pair in pairs:
        named = "{phones[0]}:{phones[1]} ({errors_before} to {errors_after})".format(**pair)
        assert (named in output) == (pair["errors_after"] > pair["errors_before"])
    assert "got worse for no" not in output and "smoothed" not in output
    output, rare = train("--discriminate F:V", tmp_path / "few").out, results(tmp_path / "new")["smoothed_phones"]
    assert 0 < len(rare) < 8 and f"smoothed towards the mean one: {', '.join(rare)}." in output


@pytest.mark.parametrize(
    ("damage", "mention"),
    [
        (
            lambda matrix: matrix.reshape(39, 9, 25)[:, :, [0, *range(13, 25), *range(1, 13)]].reshape(39, -1),
            "does not hold",
        ),
        (lambda matrix: np.roll(matrix, 25, axis=1), "not a transform"),
    ],
)
def test_a_matrix_that_breaks_the_guarantee_leaves_no_model(train, work, tmp_path, monkeypatch, damage, mention):
    shutil.copytree(work / "fv", tmp_path / "new")
    monkeypatch.setattr(ml_output, "write_matrix", lambda path, matrix: write_matrix(path, damage(matrix)))
    train("--discriminate F:V --num-iters 4").refused("final.mat", mention)
    assert not (tmp_path / "new/final.mdl").exists() and not (tmp_path / "new/guarantee.txt").exists()


@pytest.mark.parametrize(
    ("options", "classes", "mentions"),
    [
        ("--discriminate f:V", "", ["'f' in --discriminate", "Did you mean F?"]),
        ("--discriminate F_B", "", ["'F_B'", "Did you mean F?"]),
        ("--discriminate F --dont-care ZH", "", ["'ZH' in --dont-care"]),
        ("--discriminate nasals", "", ["'nasals'", "--phone-classes"]),
        ("--discriminate nasal", "nasals M N", ["'nasal'", "Did you mean nasals?"]),
        ("--discriminate nasals", "nasals M NG", ["classes", "nasals", "'NG'"]),
        ("--discriminate M", "M M N", ["both a class and a phone"]),
        ("--discriminate M", "nasals M N\nstops", ["classes:2", "no phones"]),
        ("--discriminate M", "# Nothing.", ["names no class"]),
        ("--discriminate M --phone-classes nowhere", "", ["nowhere"]),
        ("", "", ["discriminatory group is empty"]),
        ("--discriminate F:F", "", ["group is empty", "'F:F'"]),
        ("--discriminate SIL", "", ["group is empty", "--dont-care"]),
        ("--discriminate F --num-ceps 24", "", ["24 bands are too few"]),
    ],
)
def test_bad_input(train, tmp_path, options, classes, mentions):
    (tmp_path / "classes").write_text(classes)
    train(options + f" --phone-classes {tmp_path}/classes" * bool(classes)).refused(*mentions)


@pytest.mark.parametrize("delta", ["0", "-0.5", "1.01", "90"])
def test_a_delta_out_of_range(train, delta):
    output = train(f"--discriminate F --delta {delta}")
    assert output.status == 2 and "--delta must be above 0 and at most 1" in output.err


def test_a_phone_without_frames_is_in_no_pair(train, work, tmp_path):
    text, lexicon = text_table("data/train/text"), text_table("data/local/dict/lexicon.txt")
    shutil.copytree(work / "train", tmp_path / "some")
    lines = (work / "train/feats.scp").read_text().splitlines(keepends=True)
    kept = [line for line in lines if not any("V" in lexicon[word] for word in text[line.split()[0]])]
    (tmp_path / "some/feats.scp").write_text("".join(kept))
    assert "without frames are in no pair: V." in train("--discriminate F --num-iters 4", tmp_path / "some").out
    assert len(guarantee(tmp_path / "new")) == 7 * 6 // 2
    train("--discriminate F:V,M:N", tmp_path / "some").refused("empty for 'F:V'", "no frames")


def test_a_problem_too_large_for_memory_is_refused(train, monkeypatch):
    monkeypatch.setattr(guidance, "_MOST_DERIVATIVES", 1000)
    train("--discriminate F").refused("21 pairs", "--constrain")


def test_features_of_other_kinds_are_refused(train, tmp_path):
    train("--discriminate F", "data/train").refused("feats.scp", "cepstra", "make-fbank")
    train("--discriminate F", make_features(tmp_path / "wide", "--num-ceps=23", kind="mfcc")).refused("cepstra")
    train("--discriminate F", make_features(tmp_path / "linear", "--use-log-fbank=false")).refused("not logarithms")


@pytest.mark.parametrize(
    ("options", "column"), [("", None), ("--use-energy=true", 0), ("--use-energy=true --htk-compat=true", 23)]
)
def test_the_energy_is_found(tmp_path, options, column):
    data = DataDir(make_features(tmp_path / "data", options, "test"))
    assert filterbank_layout(data, "auto", 12, 3).energy_column == column
    shutil.rmtree(data.path / "conf")
    assert filterbank_layout(data, "last" if column else "auto", 12, 3).energy_column == column


def test_the_figure_shows_every_pair_and_the_limit(work):
    data = results(work / "fv")["guarantee"]
    for pair in data["pairs"]:
        pair["phones"] = [f"$\\{name}" for name in pair["phones"]]
    figure = guarantee_figure(data)
    figure.savefig(io.BytesIO(), format="png")
    shown = np.concatenate([points.get_offsets()[:, 1] for points in figure.axes[0].collections])
    expected = [after / before for _, before, after in guarantee(work / "fv").values()]
    np.testing.assert_allclose(np.sort(shown), sorted(expected), rtol=1e-5)
    assert figure.axes[0].lines[-1].get_ydata()[0] == pytest.approx(1 / 0.9)


def counted_limits(folder):
    rows = [line.split() for line in (folder / "guarantee.txt").read_text().splitlines() if not line.startswith("#")]
    return {row[0]: (int(row[3]), int(row[4])) for row in rows if row[2] in ("pair", "phone")}


def test_the_final_model_is_the_best_of_both_systems_and_is_checked_against_the_start(work, tmp_path):
    exp = tmp_path / "new"
    options = {"discriminate": "F:V", "ml_iters": 4, "num_iters": 8, "mixture_iters": 2, "dev_data": work / "test"}
    counted = kaldi_dt.train_gdt(work / "train", "data/lang", "exp/mono_ali", exp, **options)["counted_guarantee"]
    winner = "gdt_dct_pmce" if results(exp)["dct_stays"] else "gdt_pmce"
    assert (exp / "final.mdl").read_bytes() == (exp / winner / f"{counted['model']}.mdl").read_bytes()
    assert counted["after"] <= results(exp / "gdt_dct_pmce")["counted_guarantee"]["after"] <= counted["before"]
    assert (exp / "gdt_dct/final.mdl").read_bytes() == Path("exp/mono_ali/final.mdl").read_bytes()
    dev = work / "test", "data/lang", exp / winner / "ali_dev"
    before, after = (kaldi_dt.classify(*dev, model, tmp_path / "c")["confusions"] for model in (exp / "gdt_dct", exp))
    limits = counted_limits(exp)
    assert len(limits) > 5
    for name, counts in limits.items():
        first, _, second = name.partition(":")
        others = [second] if second else [phone for phone in before if phone not in (first, "SIL")]
        cells = [(first, other) for other in others] + ([(second, first)] if second else [])
        assert counts == tuple(sum(each.get(a, {}).get(b, 0) for a, b in cells) for each in (before, after))
    kaldi_dt.train_pmce(work / "train", "data/lang", exp, tmp_path / "again", num_iters=1)


@pytest.mark.parametrize("system", ["mono", "tri2", "tri3"])
def test_the_start_is_kept_if_nothing_beats_it(command, work, tmp_path, monkeypatch, system):
    def check_limits(_, decisions, delta):
        return [CheckedLimit("pair", "M:N", 100, 200, 0.0, bool((decisions.before != decisions.after).any()))]

    monkeypatch.setattr(guided_trainer, "check_limits", check_limits)
    exp, ali = tmp_path / "new", f"exp/{system}_ali"
    line = "train-gdt --discriminate F:V --ml-iters 4 --num-iters 8 --mixture-iters 1"
    ended = command(line, work / "plain", "data/lang", ali, exp)
    assert ended.status == 0 and f"Kept the system of {ali}" in ended.out
    assert results(exp)["kept_start"] and results(exp)["dct_stays"]
    mfcc = make_features(tmp_path / "mfcc", "--use-energy=false", kind="mfcc")
    transforms = (ali, exp) if system == "tri3" else (None, None)
    theirs = dict(kaldi_dt.read_model_features(mfcc, ali, transforms[0]))
    for key, feats in kaldi_dt.read_model_features(work / "plain", exp, transforms[1]):
        np.testing.assert_allclose(feats, theirs[key], atol=5e-3)
    ours, start = (kaldi_dt.read_model(Path(folder, "final.mdl")).gmms for folder in (exp, ali))
    np.testing.assert_array_equal(ours.means, start.means)
    kaldi_dt.report(exp, tmp_path / "report.html")


def test_a_start_on_other_features_is_replaced_by_a_model_on_the_dct(command, work, tmp_path):
    kaldi_dt.train_mono(work / "plain", "data/lang", tmp_path / "other", num_iters=4, max_iter_inc=2, min_success=0.5)
    line = "train-gdt --discriminate F:V --ml-iters 4 --num-iters 8 --mixture-iters 1 --min-success 0.5"
    ended = command(line, work / "train", "data/lang", tmp_path / "other", tmp_path / "new")
    assert ended.status == 0 and "could not be compared" in ended.out and "Against a model on the DCT" in ended.out
    assert kaldi_dt.read_model(tmp_path / "new/gdt_dct/final.mdl").gmms.dim == 39


def test_over_an_adapted_system_it_is_adapted_too(work, tmp_path):
    exp = tmp_path / "new"
    options = {"discriminate": "M:N", "ml_iters": 16, "num_iters": 5, "mixture_iters": 0}
    kaldi_dt.train_gdt(work / "train", "data/lang", "exp/tri3_ali", exp, **options)
    model = kaldi_dt.read_model(exp / "final.mdl")
    alignments = dict(kaldi_dt.read_alignments(f"ark:gunzip -c {exp}/ali.*.gz|"))

    def loglike(transform_dir):
        key, feats = next(kaldi_dt.read_model_features(work / "train", exp, transform_dir))
        return model.gmms.loglikes(feats)[np.arange(len(feats)), model.transitions.ids.pdf[alignments[key]]].mean()

    transform = read_speaker_transforms(exp)[text_table(work / "train/utt2spk")[min(alignments)][0]]
    assert loglike(exp) + np.linalg.slogdet(transform[:, :-1])[1] > loglike(None) + 1
    kaldi_dt.decode("exp/tri3/graph", work / "test", exp / "decode", acwt=0.1, skip_scoring=True)
    assert (exp / "decode/trans.1").exists()
