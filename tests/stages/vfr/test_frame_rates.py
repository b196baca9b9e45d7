"""The stages of box features, variable rates, attributes and the CRF, as a user runs them."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_dt
from kaldi_dt.evaluation.plots.frame_rate import frame_rate_figure
from kaldi_dt.io.corpora.attribute_table import BUILT_IN, read_attribute_table
from kaldi_dt.io.models import vfr_models
from kaldi_dt.vfr import crf_training
from tests.jobs.test_launchers import LAUNCHER, same_bytes
from tests.tiny import ROOT, TINY, text_table

ALI = ("data/lang", "exp/mono_ali")
FORMATS = ROOT / "tests/data/formats"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    out = tmp_path_factory.mktemp("made")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(TINY)
        kaldi_dt.make_box_feats("data/train", out / "train_box", compress=False)
        kaldi_dt.make_box_feats("data/test", out / "test_box", transform_from=out / "train_box")
        kaldi_dt.train_vfr("data/train", *ALI, out / "vfr", num_iters=3)
        kaldi_dt.make_vfr_feats("data/train", out / "vfr", out / "train_vfr", selector="mce")
        kaldi_dt.train_attributes("data/train", *ALI, out / "attributes", hidden_units=32, num_epochs=3)
        kaldi_dt.train_crf(out / "train_box", *ALI, out / "crf", num_iters=12)
    return out


def feats_of(data, name="feats.scp"):
    return dict(kaldi_dt.read_features(Path(data, name)))


def results_of(folder):
    return json.loads((folder / "results.json").read_text())


def alignments_of(folder):
    return {key: ids for path in Path(folder).glob("ali.*.gz") for key, ids in kaldi_dt.read_alignments(path)}


def data_of(folder, waves, rate=8000):
    folder.mkdir()
    for key, wave in waves.items():
        soundfile.write(folder / f"{key}.wav", np.asarray(wave, np.int16), rate)
    (folder / "wav.scp").write_text("".join(f"{key} {folder / key}.wav\n" for key in waves))
    (folder / "utt2spk").write_text("".join(f"{key} {key}\n" for key in waves))
    return folder


def test_box_features_have_the_ordinary_frames_and_one_decorrelation(made, tmp_path):
    box, ordinary = feats_of(made / "train_box"), feats_of("data/train")
    assert {key: feats.shape for key, feats in box.items()} == {key: (len(f), 117) for key, f in ordinary.items()}
    assert np.allclose(np.cov(np.concatenate(list(box.values())).T), np.eye(117), atol=0.01)
    for name in ("text", "utt2spk", "spk2utt", "wav.scp", "utt2num_frames"):
        assert text_table(made / "train_box" / name) == text_table(f"data/train/{name}")

    # A segment of another data dir gets the very features that it had in training.
    (data := tmp_path / "data").mkdir()
    (data / "wav.scp").write_text("one wav/trf2-00.wav\nunused wav/trf2-01.wav\n")
    (data / "segments").write_text("a one 0 -1\n")
    (data / "utt2spk").write_text("a s\n")
    kaldi_dt.make_box_feats(data, tmp_path / "box", transform_from=made / "train_box", compress=False)
    assert np.array_equal(feats_of(tmp_path / "box")["a"], box["trf2-00"])
    assert list(text_table(tmp_path / "box/wav.scp")) == ["one"] and list(text_table(tmp_path / "box/cmvn.scp")) == [
        "s"
    ]


@pytest.mark.parametrize("rate", [8000, 16000])
def test_silence_and_short_audio_give_finite_features_or_a_counted_skip(made, tmp_path, monkeypatch, rate):
    noise = 1000 * np.random.default_rng(0).normal(size=rate)
    waves = {
        "silent": 0 * noise,
        "noise": noise,
        "one_frame": noise[: rate // 40],
        "short": noise[: rate // 100],
        "none": [],
    }
    data = data_of(tmp_path / "data", waves, rate)
    (tmp_path / "mfcc.conf").write_text(f"--sample-frequency={rate}\n--dither=0\n")
    monkeypatch.chdir(tmp_path)  # Where there is no conf/mfcc.conf.
    made_from = {
        "default": kaldi_dt.make_box_feats(data, "default"),
        "box": kaldi_dt.make_box_feats(data, "box", mfcc_config="mfcc.conf", dim=20, rates="10:25,7.5:40"),
    }
    if rate == 8000:  # That of the selectors.
        made_from["vfr"] = kaldi_dt.make_vfr_feats(data, made / "vfr", "vfr", selector="mce")
    for name, results in made_from.items():
        assert "2 of 5 utterances cannot be used" in results["incomplete"]
        assert results["skipped_utterances"] == {"short": "too little audio", "none": "too little audio"}
        feats = feats_of(name)
        assert all(np.isfinite(each).all() for each in feats.values()) and list(text_table(f"{name}/utt2spk")) == list(
            feats
        )
        assert (len(feats["silent"]), len(feats["one_frame"])) == (98, 1)
    assert feats_of("box")["noise"].shape == (98, 20)


@pytest.mark.parametrize("selector", ["ml", "mce"])
def test_a_steady_tone_gets_the_slow_rate_and_a_burst_the_fast_one(made, tmp_path, selector):
    tone = 3000 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    burst = tone.copy()
    burst[4000:4080] += 6000 * np.random.default_rng(0).normal(size=80)
    data = data_of(tmp_path / "data", {"tone": tone, "burst": burst})
    kaldi_dt.make_vfr_feats(data, made / "vfr", tmp_path / "out", selector=selector)
    times = feats_of(tmp_path / "out", "frame_times.scp")
    assert np.allclose(times["tone"], np.column_stack([np.arange(98) / 100, np.full(98, 0.01)]))
    starts, durations = times["burst"].T
    assert np.allclose(durations[(starts > 0.485) & (starts < 0.505)], 0.005)
    assert np.allclose(durations[np.abs(starts - 0.5) > 0.07], 0.01) and durations.sum() == pytest.approx(0.98)
    assert len(feats_of(tmp_path / "out")["burst"]) == len(starts)


def test_both_selectors_are_kept_and_drawn(made, tmp_path):
    results = results_of(made / "vfr")
    assert results["selectors"]["ml"]["weights"] != results["selectors"]["mce"]["weights"]
    assert min(results["first_pass_accuracy"]) > 40 and min(results["labels"]) > 0
    figure = frame_rate_figure(results["example"] | {"utterance": r"$\bad{$"})
    figure.savefig(io.BytesIO(), format="png")
    assert figure.axes[-1].patches[0].get_data().values.tolist() == results["example"]["shifts"]["mce"]


@pytest.mark.parametrize(("data", "shape"), [("train_box", (40, 117)), ("train_vfr", (39, 39))])
def test_lda_splices_no_features_that_have_their_deltas(made, tmp_path, data, shape):
    kaldi_dt.train_lda_mllt(30, 60, made / data, *ALI, tmp_path, num_iters=2)
    assert kaldi_dt.read_matrix(tmp_path / "final.mat").shape == shape


def test_the_papers_deltas_work(made, tmp_path):
    paper = kaldi_dt.train_vfr("data/train", *ALI, tmp_path, preset="paper", num_iters=1)
    assert min(paper["first_pass_accuracy"]) > 60 and vfr_models.read_selectors(tmp_path).own_deltas
    assert paper["chosen"] == "mce"


def test_the_ordinary_rate_is_kept_where_no_selector_beats_it(made, tmp_path):
    results = results_of(made / "vfr")
    assert results["chosen"] == min(results["frame_errors"], key=results["frame_errors"].get) == "fixed"
    kaldi_dt.make_vfr_feats("data/test", made / "vfr", tmp_path / "kept")
    kaldi_dt.make_vfr_feats("data/test", made / "vfr", tmp_path / "fixed", frame_shift=10)
    assert same_bytes(tmp_path / "kept", tmp_path / "fixed", "utt2num_frames")
    assert not (tmp_path / "kept/frame_times.scp").exists()
    assert vfr_models.read_selectors(made / "vfr").chosen == "fixed"


def test_version_2_of_the_selectors(tmp_path):
    shutil.copy(FORMATS / "selectors.v2.npz", tmp_path / "selectors.npz")
    assert vfr_models.read_selectors(tmp_path).chosen == "ml"


def test_alignments_convert_both_ways(made, tmp_path):
    kaldi_dt.retime_ali("data/train", "exp/mono_ali", made / "train_vfr", tmp_path / "there", nj=2)
    kaldi_dt.retime_ali(made / "train_vfr", tmp_path / "there", "data/train", tmp_path / "back")
    there, back, feats = (
        alignments_of(tmp_path / "there"),
        alignments_of(tmp_path / "back"),
        feats_of(made / "train_vfr"),
    )
    for key, ids in alignments_of("exp/mono_ali").items():
        assert len(there[key]) == len(feats[key]) >= len(ids) and np.array_equal(back[key], ids)


def test_lhotse_gets_true_times(made, tmp_path):
    lhotse = pytest.importorskip("lhotse")
    kaldi_dt.retime_ali("data/train", "exp/mono_ali", made / "train_vfr", tmp_path / "ali")
    starts = []
    for data, ali in [("data/train", ALI[1]), (made / "train_vfr", ALI[1]), (made / "train_vfr", tmp_path / "ali")]:
        kaldi_dt.export_lhotse(data, ali, tmp_path / "out")
        supervisions = lhotse.load_manifest(tmp_path / "out/supervisions.jsonl.gz")
        starts.append(np.array([item.start for each in supervisions for item in each.alignment["phone"]]))
    assert np.allclose(starts[0], starts[1]) and np.abs(starts[0] - starts[2]).max() < 0.0026


def test_the_crf_recognises_phones(made, tmp_path):
    results = results_of(made / "crf")
    checked = [each for each in results["iterations"] if "dev_wer" in each]
    assert [each["iteration"] for each in checked] == [5, 10, 12] and results["held_back"] == 5
    assert results["chosen"] == min(checked, key=lambda each: each["dev_wer"])
    kaldi_dt.decode_crf(made / "crf", made / "test_box", tmp_path)
    lexicon, text = text_table("data/local/dict/lexicon.txt"), text_table("data/test/text")
    assert text_table(tmp_path / "reference/text") == {k: sum((lexicon[w] for w in text[k]), []) for k in text}
    assert kaldi_dt.score(tmp_path / "reference", "data/lang", tmp_path, ignore_words="SIL")["wer"] < 45
    lengths = []
    for penalty in (-3, 30):
        kaldi_dt.decode_crf(made / "crf", made / "test_box", tmp_path, insertion_penalty=penalty)
        lengths.append(sum(map(len, text_table(tmp_path / "hyp.txt").values())))
    assert lengths[0] > 2 * lengths[1] and not (tmp_path / "wer_hyp").exists()


def test_training_stops_early_and_decoding_repeats_its_dev_errors(tmp_path):
    results = kaldi_dt.train_crf(
        "data/train", *ALI, tmp_path / "crf", dev_data="data/test", states_per_phone=3, l2=0.01
    )
    assert len(results["iterations"]) == results["chosen"]["iteration"] + 15 < 100
    kaldi_dt.decode_crf(tmp_path / "crf", "data/test", out := tmp_path / "decode")
    scored = kaldi_dt.score(out / "reference", "data/lang", out, ignore_words="SIL")
    assert scored["errors"] == results["chosen"]["dev_errors"] and scored["wer"] < 35


@pytest.mark.parametrize("shift", [None, 4, 20])
def test_the_crf_takes_the_ordinary_alignment_at_any_rate(recipe, made, shift):
    if shift:
        Path("other.conf").write_text(f"--sample-frequency=8000\n--frame-shift={shift}\n--frame-length={2.5 * shift}")
        kaldi_dt.make_mfcc("data/train", mfcc_config="other.conf")
        kaldi_dt.compute_cmvn_stats("data/train")
    data = "data/train" if shift else made / "train_vfr"
    assert kaldi_dt.train_crf(data, *ALI, "crf", num_iters=10)["used"] == 48
    assert vfr_models.read_crf(Path("crf")).timing.rate_terms == (1 if shift else 3)
    results = kaldi_dt.classify(data, *ALI, "crf", "out")
    assert results["segments"] == sum(map(len, alignments_of(ALI[1]).values())) and results["accuracy"] > 70


def test_the_control_has_a_fixed_rate(made):
    results = kaldi_dt.make_vfr_feats("data/test", made / "vfr", made / "fixed", frame_shift=8)
    assert results["frames_per_second"] == pytest.approx(125, abs=0.5)
    assert (made / "fixed/frame_shift").read_text() == "0.008\n" and not (made / "fixed/frame_times.scp").exists()


def test_posteriors_are_appended_at_any_rate(made, tmp_path):
    names, model = read_attribute_table(BUILT_IN["english"]).names, made / "attributes"
    groups = np.array([name.partition("=")[0] for name in names])
    found = {}
    for name, data, options in [
        ("plain", "data/train", {}),
        ("box", made / "train_box", {}),
        ("vfr", made / "train_vfr", {}),
        ("interpolated", made / "train_vfr", {"source_data": "data/train"}),
    ]:
        kaldi_dt.append_attributes(data, model, tmp_path / name, **options)
        before, after = (np.concatenate(list(feats_of(each).values())) for each in (data, tmp_path / name))
        assert np.array_equal(after[:, :-44], before) and after[:, -44:].min() >= 0
        assert all(np.allclose(after[:, -44:][:, groups == group].sum(axis=1), 1, atol=1e-4) for group in groups)
        found[name] = after[:, -44:]
    assert (
        np.array_equal(found["plain"], found["box"]) and 0 < np.abs(found["vfr"] - found["interpolated"]).mean() < 0.03
    )
    assert text_table(tmp_path / "vfr/frame_times.scp").keys() == text_table("data/train/text").keys()

    transitions, alignments = kaldi_dt.read_model("exp/mono_ali/final.mdl").transitions, alignments_of(ALI[1])
    silent = np.concatenate([transitions.ids.phone[alignments[key]] == 1 for key in sorted(alignments)])
    assert np.mean((found["plain"][:, names.index("sonority=silence")] > 0.5) == silent) > 0.85
    assert kaldi_dt.train_crf(tmp_path / "plain", *ALI, tmp_path / "crf", num_iters=1)["dim"] == 39 + 44
    kaldi_dt.append_attributes("data/train", model, tmp_path / "plain", keep_feats=False)
    assert np.array_equal(np.concatenate(list(feats_of(tmp_path / "plain").values())), found["plain"])


def test_the_built_in_tables_cover_their_phone_sets():
    english, russian = (read_attribute_table(path) for path in BUILT_IN.values())
    folded = (ROOT / "egs/timit/s5/conf/phones.61-48.map").read_text().split()
    cmu = "AA1 AE AH0 AO AW AY B CH D DH EH ER EY F G HH IH IY JH K L M N NG OW OY P R S SH T TH UH UW V W Y Z ZH"
    assert len(english.names) == 44 and all(map(english.row_of, [*folded, *cmu.split(), "dx", "el", "en", "epi", "ix"]))
    assert len(set(russian.rows.values())) == 51


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("# mine\nphone voice kind\na yes open_vowel\n\nш no hiss\n", "utf-8"),
        ('My table;;\r\n"Phone";"Voice";"Kind"\r\na; Yes ;"open vowel"\r\n;;\r\nш;no;hiss;\r\n', "utf-16"),
        (",phone,voice,kind\n,a,yes,open vowel\n,ш,no,hiss\n,a,yes,open vowel", "utf-8-sig"),
        ("phone\tvoice\tkind\na\tyes\topen vowel\nш\t\tno\thiss\n", "utf-8"),
        ('"phone"\t"voice"\t"kind"\n"a"\t"yes"\t"open vowel"\n"ш"\t"no"\t"hiss"\n', "utf-8"),
        ("voice , phone ,, kind\nyes,a,,open vowel\nno,ш,,hiss\n", "utf-8"),
    ],
)
def test_a_table_as_people_and_spreadsheets_save_it(tmp_path, text, encoding):
    (tmp_path / "table").write_bytes(text.encode(encoding))
    table = read_attribute_table(tmp_path / "table")
    assert table == (["voice", "kind"], {"a": ("yes", "open_vowel"), "ш": ("no", "hiss")})
    assert table.names == ["voice=yes", "voice=no", "kind=open_vowel", "kind=hiss"]


def test_a_table_of_ones_own(tmp_path, command):
    table = tmp_path / "table"
    line = f"train-attributes --hidden-units 32 --num-epochs 2 --table {table} data/train data/lang exp/mono_ali"
    for text, mention in {
        "AH yes\n": "header",
        "phone voiced\nAH yes no\n": "table:2",
        "phone,a,b,c\nAH,x,,z\n": "a cell under each",
        "phone a a\nAH x y\n": "same name",
        "phone voiced\nAH yes\nAH no\n": "two different rows",
        "phone voiced\nAH yes\nSIL no\n": "no row for AY, F, M",
    }.items():
        table.write_text(text)
        command(line, tmp_path / "exp").refused(mention)
    table.write_text("phone speech\nsil no\n" + "".join(f"{phone} yes\n" for phone in "ah ay f m n s v".split()))
    assert command(line, tmp_path / "exp").status == 0 and results_of(tmp_path / "exp")["group_accuracy"]["speech"] > 80


def test_bad_input_is_refused(made, tmp_path, command):
    out, box = tmp_path / "out", made / "train_box"
    command("make-box-feats --transform-from data/train data/test", out).refused("box.npz")
    command(f"make-box-feats --transform-from {box} --rates 10:25 data/test", out).refused("another --rates")
    for options in ("--rates 10", "--rates 0:25", "--dim 118"):
        assert command(f"make-box-feats {options} data/test", out).status == 2
    for setting, mention in {"frame-shift=5": "10 ms", "sample-frequency=16000": "8000 Hz"}.items():
        (tmp_path / "conf").write_text(f"--{setting}")
        command(f"make-box-feats --mfcc-config {tmp_path}/conf data/test", out).refused(mention)
    command("make-vfr-feats data/test exp/mono", out).refused("exp/mono", "not a directory of rate selectors")
    command(f"decode-crf {made}/crf data/test", out).refused("39", "117")
    command("train-crf data/test data/lang exp/mono_ali", out).refused("none of the data's utterances")
    command("train-crf --dev-data data/test", box, *ALI, out).refused("39", "117")
    command("retime-ali data/test exp/mono_ali", made / "train_vfr", out).refused("wrong length")
    assert not (out / "feats.scp").exists() and not (out / "crf.npz").exists()

    shutil.copytree(made / "train_vfr", swapped := tmp_path / "swapped")
    keys, places = zip(*text_table(swapped / "frame_times.scp").items(), strict=True)
    (swapped / "frame_times.scp").write_text("".join(f"{key} {places[0][0]}\n" for key in keys))
    command("train-crf", swapped, *ALI, out).refused("frame_times.scp", keys[1])


@pytest.mark.parametrize(
    ("name", "read", "right"),
    [
        ("box", vfr_models.read_box, lambda box: box[0].rates.tolist() == [[10, 25]] and box[1].shape == (2, 40)),
        ("selectors", vfr_models.read_selectors, lambda found: found.by_criterion[found.chosen].b == -20),
        ("attributes", vfr_models.read_detectors, lambda found: (found.dim, found.names) == (1, ["a=x", "a=y"])),
        (
            "crf",
            vfr_models.read_crf,
            lambda found: (found.dim, found.phones, found.insertion_penalty) == (2, ["a", "b"], 0.5),
        ),
    ],
)
def test_files_of_version_1_open_and_damaged_or_newer_ones_do_not(tmp_path, name, read, right):
    path = Path(shutil.copy(FORMATS / f"{name}.v1.npz", tmp_path / f"{name}.npz"))
    assert right(read(tmp_path))
    with np.load(path) as file:
        arrays, data = dict(file), path.read_bytes()
    largest = max(arrays, key=lambda key: arrays[key].size)
    for change, mention in [
        ({"format_version": 3}, "version 3"),
        ({"format": "other"}, "'other' file"),
        ({largest: arrays[largest].ravel()}, "damaged"),
        ({largest: arrays[largest] * np.nan}, "damaged"),
    ]:
        np.savez(path, **arrays | change)
        with pytest.raises(kaldi_dt.InputError, match=mention):
            read(tmp_path)
    path.write_bytes(data[:-40])
    with pytest.raises(kaldi_dt.InputError, match="damaged"):
        read(tmp_path)


def test_an_interrupted_crf_resumes_to_the_same_bytes_on_any_threads(made, tmp_path, monkeypatch):
    calls, evaluate = [], crf_training.CrfObjective.__call__

    def interrupted_once(*arguments):
        calls.append(1)
        if len(calls) == 8:
            raise KeyboardInterrupt
        return evaluate(*arguments)

    monkeypatch.setattr(crf_training.CrfObjective, "__call__", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        kaldi_dt.train_crf(made / "train_box", *ALI, tmp_path, num_iters=12, num_threads=1)
    assert not (tmp_path / "crf.npz").exists()
    kaldi_dt.train_crf(made / "train_box", *ALI, tmp_path, num_iters=12, num_threads=3)
    assert same_bytes(made / "crf", tmp_path, "crf.npz") and len(calls) < 8 + 14


def test_features_through_jobs_are_the_same(made, tmp_path, monkeypatch):
    monkeypatch.setenv("LAUNCHED", "/dev/null")
    kaldi_dt.make_vfr_feats("data/train", made / "vfr", tmp_path, selector="mce", cmd=LAUNCHER, nj=1)
    ours, local = feats_of(tmp_path), feats_of(made / "train_vfr")
    assert all(np.array_equal(ours[key], local[key]) for key in local)
