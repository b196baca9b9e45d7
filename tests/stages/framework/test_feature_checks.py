import shutil
from pathlib import Path

import pytest

import kaldi_dt
from kaldi_dt.io.dirs.feature_record import RECORD, data_record, model_record, read_record, write_model_record
from tests.tiny import TINY

ENERGY = "--use-energy is true, not false"


def make(data, *lines, kind="mfcc", **options):
    Path("other.conf").write_text("\n".join([Path("conf/mfcc.conf").read_text(), *lines]))
    getattr(kaldi_dt, f"make_{kind}")(data, **{f"{kind}_config": "other.conf"}, **options)
    kaldi_dt.compute_cmvn_stats(data)


@pytest.fixture
def recorded(recipe):
    """The tiny system as if we had trained it: Kaldi's models, with the record of features that equal Kaldi's."""
    make("data/train")
    for name in ("tri1", "tri1_ali"):
        write_model_record(Path("exp", name), data_record("data/train"))


def named(command, data="data/test", model="exp/tri1"):
    ended = command(f"compute-loglikes {model} {data} ark:likes.ark")
    said = ended.err.partition(f"those of {model}: ")[2].partition(". Make them")[0]
    assert ended.status == bool(said)
    return said


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ("--use-energy=true", ENERGY),
        ("--low-freq=60 --window-type=hamming", "--window-type is hamming, not povey; --low-freq is 60, not 20"),
        ("--sample-frequency=16000 --allow-upsample=true", "--sample-frequency is 16000, not 8000"),
        ("--high-freq=4000 --allow-downsample=true --raw-energy=false --blackman-coeff=0.4 --vtln-low=90", ""),
    ],
)
def test_only_options_that_matter_are_named(recorded, command, lines, said):
    make("data/test", lines, compress=False, channel=0, nj=1)
    assert named(command) == said


def test_the_record_travels_with_the_model(recipe, command):
    make("data/train")
    make("data/test", "--use-energy=true")
    kaldi_dt.train_mono("data/train", "data/lang", "exp/a", num_iters=2)
    kaldi_dt.align("data/train", "data/lang", "exp/a", "exp/a_ali")
    kaldi_dt.train_deltas(70, 100, "data/train", "data/lang", "exp/a_ali", "exp/b", num_iters=2)
    shutil.copytree("exp/b", "handed_on", copy_function=shutil.copyfile)
    for folder in ("exp/a", "exp/a_ali", "handed_on"):
        assert model_record(folder) == data_record("data/train") is not None
        assert named(command, model=folder) == ENERGY


@pytest.mark.parametrize(
    "line",
    [
        "decode exp/tri1/graph data/train exp/tri1/out",
        "align data/train data/lang exp/tri1 exp/tri1/out",
        "train-sat --num-iters 2 70 100 data/train data/lang exp/tri1_ali exp/tri1/out",
        "train-mmi --num-iters 1 data/train data/lang exp/tri1_ali exp/tri1_denlats exp/tri1/out",
        "classify data/train data/lang exp/mono_ali exp/tri1 exp/tri1/out",
    ],
)
def test_every_kind_of_stage_refuses(recorded, command, line):
    make("data/train", "--low-freq=21")
    command(line).refused("data/train", "--low-freq is 21, not 20")


def test_a_new_model_needs_only_the_frames_of_its_alignments(recorded, command):
    line = "train-deltas --num-iters 2 70 100 data/train data/lang exp/tri1_ali exp/out"
    make("data/train", "--low-freq=21")
    assert command(line).status == 0
    make("data/train", "--frame-length=26")
    command(line).refused("--frame-length is 26, not 25")


def test_dev_data_and_the_library_refuse(recorded, command):
    make("data/test", "--use-energy=true")
    with pytest.raises(kaldi_dt.InputError, match=ENERGY):
        next(kaldi_dt.read_model_features("data/test", "exp/tri1"))
    dirs = "data/train data/lang exp/tri1_ali exp/tri1_denlats exp/mmi"
    command(f"train-mmi --dev-data data/test --dev-graph exp/tri1/graph {dirs}").refused("data/test", ENERGY)


def test_a_record_does_not_outlive_what_it_describes(recorded, command):
    assert named(command) == ""  # Kaldi's features.
    make("data/test", "--use-energy=true", nj=1)
    assert named(command) == ENERGY and named(command, model="exp/mono") == ""

    # Kaldi's script, run with other options, may write the very same feats.scp.
    kept = {path: path.read_bytes() for path in Path("data/test").rglob(f"*{RECORD}")}
    script = Path("data/test/feats.scp").read_text()
    make("data/test", nj=1)
    for path, contents in kept.items():
        path.write_bytes(contents)
    assert Path("data/test/feats.scp").read_text() == script and data_record("data/test") is None

    shutil.copyfile("exp/tri1_mmi/2.mdl", "exp/tri1/final.mdl")
    assert model_record("exp/tri1") is None


def test_subsets_and_combinations_made_by_kaldi(recorded, command):
    make("data/test", "--use-energy=true")
    Path("part").mkdir()
    for name in ("feats.scp", "cmvn.scp", "utt2spk", "text"):
        Path("part", name).write_text(Path("data/test", name).read_text().splitlines()[0] + "\n")
    assert named(command, "part") == ENERGY
    for name in ("feats.scp", "cmvn.scp", "utt2spk", "text"):
        Path("part", name).write_text(Path("part", name).read_text() + Path("data/train", name).read_text())
    command("train-mono --num-iters 1 part data/lang exp/a").refused("part", "mixes features")


def test_fake_statistics_and_front_ends(recorded, command):
    make("data/test")
    kaldi_dt.compute_cmvn_stats("data/test", fake_dims="0:2")
    assert named(command) == "compute-cmvn-stats --fake-dims is 0:2, not none"
    small = {"rates": "10:25", "dim": 39}
    kaldi_dt.make_box_feats("data/train", "box", **small)
    kaldi_dt.make_box_feats("data/test", "same", transform_from="box")
    kaldi_dt.make_box_feats("data/test", "own", **small)
    kaldi_dt.train_deltas(70, 100, "box", "data/lang", "exp/tri1_ali", "exp/box", num_iters=2)
    assert named(command, "same", "exp/box") == ""
    assert named(command, "own", "exp/box").startswith("make-box-feats --transform-from is ")


def test_the_format(recorded, command):
    sample = TINY.parent / "formats/feature_options.v1.json"
    record = read_record(sample).record
    assert (record.kind, record.options["sample_frequency"], record.options["num_ceps"]) == ("mfcc", 8000, 13)
    assert record.steps[0].options["rates"] == "10:25,5:12.5,2.5:6.25" and record.fake_cmvn_dims == ()
    for text, said in (
        (sample.read_text().replace('"format_version": 1', '"format_version": 2'), "format version 2"),
        (sample.read_text().replace("8000.0", '"fast"'), "sample_frequency"),
        ("[]", "Delete it"),
    ):
        Path("exp/tri1", RECORD).write_text(text)
        command("align data/train data/lang exp/tri1 exp/out").refused(f"exp/tri1/{RECORD}", said)
