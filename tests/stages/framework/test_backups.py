"""No stage destroys what another has made, and slips are refused."""

import os
import shutil
from contextlib import nullcontext
from pathlib import Path

import pytest

import kaldi_dt
from kaldi_dt.io.corpora.attribute_table import ATTRIBUTE_NAMES
from kaldi_dt.io.dirs.dir_types import DirType, stage_files
from kaldi_dt.io.dirs.feature_record import RECORD
from kaldi_dt.io.dirs.frame_times import FRAME_TIMES
from kaldi_dt.io.models import guarantee, schmm_dir, vfr_models, weight_tree
from kaldi_dt.stages.framework.definition import definition_of, positional_parameters
from kaldi_dt.stages.framework.options import StageOptions
from kaldi_dt.stages.registry import STAGES
from kaldi_dt.system import importing as adapted_dir
from tests.example_stages import example_run, made_by

pytestmark = pytest.mark.usefixtures("recipe")
TRAIN = "--num-iters 1 data/train data/lang exp/tri1_ali exp/tri1_denlats"


def contents(folder):
    files = [path for path in Path(folder).rglob("*") if path.is_file() and path.parent.name != "log"]
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def backups(folder):
    return sorted(path.name for path in Path(folder).glob("backup*"))


def pretend(stage, out, files=(), error=None):
    """Run a stage that only writes its own name into `files`."""
    with pytest.raises(type(error)) if error else nullcontext(), example_run(stage, StageOptions(), out) as run:
        for name in files:
            (run.dir / name).write_text(stage)
        if error:
            raise error
        run.finish()


@pytest.fixture
def kaldis_model():
    """exp/tri1 with links, as Kaldi and its users leave them, and a file of the user's."""
    os.rename("exp/tri1/final.mdl", "exp/tri1/35.mdl")
    os.symlink("35.mdl", "exp/tri1/final.mdl")
    os.symlink(os.path.abspath("exp/tri1/35.mdl"), "exp/tri1/final.alimdl")
    os.symlink("../../../data/lang/topo", "exp/tri1/graph/topo")
    Path("exp/tri1/notes.txt").write_text("mine")
    return contents("exp/tri1")


def test_a_model_moves_whole_to_a_backup(command, kaldis_model):
    ended = command("align data/test data/lang exp/mono exp/tri1")
    assert ended.status == 0 and "exp/tri1/backup.1" in ended.out
    assert contents("exp/tri1/backup.1") | {"notes.txt": Path("exp/tri1/notes.txt").read_bytes()} == kaldis_model
    assert not {"graph", "decode_test", "35.mdl"} & set(os.listdir("exp/tri1"))


@pytest.mark.parametrize("error", [kaldi_dt.InputError("bad", "Mend it"), KeyboardInterrupt()])
def test_a_failed_run_leaves_the_model_where_it_was(kaldis_model, error):
    pretend("train-example", "exp/tri1", ["tree", "final.mat", "ali.1.gz"], error)
    assert contents("exp/tri1") == kaldis_model and not backups("exp/tri1")
    assert os.readlink("exp/tri1/graph/topo") == "../../../data/lang/topo"


def test_another_criterion_keeps_the_graph_and_the_same_one_needs_no_backup(command):
    before = contents("exp/tri1")
    command("train-mmi", *TRAIN.replace("tri1_denlats", "mono_denlats").split(), "exp/tri1").refused("mono_denlats")
    assert contents("exp/tri1") == before
    for more in ("", "--num-iters 2 --stage 1", ""):
        assert command(f"train-mmi {TRAIN} {more} exp/tri1").status == 0
    mmi_model = Path("exp/tri1/final.mdl").read_bytes()
    command(f"train-mpe {TRAIN} --stage 1 exp/tri1").refused("without --stage")
    assert backups("exp/tri1") == ["backup.1"] and command(f"train-mpe {TRAIN} exp/tri1").status == 0
    assert [contents(f"exp/tri1/backup.{n}")["final.mdl"] for n in (1, 2)] == [before["final.mdl"], mmi_model]
    assert Path("exp/tri1/graph/HCLG.fst").exists() and not Path("exp/tri1/decode_test").exists()


@pytest.mark.parametrize("finished", [True, False])
def test_going_on_from_kaldis_iteration(command, finished):
    before = contents("exp/tri1_mmi")
    if not finished:
        os.remove("exp/tri1_mmi/final.mdl")
    assert command(f"train-mmi {TRAIN} --num-iters 2 --stage 1 exp/tri1_mmi").status == 0
    assert contents("exp/tri1_mmi")["1.mdl"] == before["1.mdl"]
    assert contents("exp/tri1_mmi/backup.1") == (before if finished else {})


def test_training_again_into_our_own_directory_leaves_no_backup(command):
    for _ in range(2):
        assert command("train-mono --num-iters 2 data/test data/lang exp/new").status == 0
    assert not backups("exp/new")


@pytest.mark.parametrize(
    ("stages", "out", "count"),
    [
        ("align align-fmllr retime-ali", "exp/tri1_ali", 0),
        ("decode decode-fmllr rescore-lattices", "exp/tri1/decode_test", 0),
        ("make-denlats make-denlats", "exp/tri1_denlats", 0),
        ("mkgraph mkgraph", "exp/tri1/graph", 0),
        ("prepare-lang format-lm", "data/lang_test", 0),
        ("train-deltas train-deltas train-sat align align", "exp/tri1_ali", 3),
        ("make-denlats", "exp/tri2", 1),
    ],
)
def test_which_stages_may_write_over_each_other(stages, out, count):
    for stage in stages.split():
        pretend(stage, out, ["final.mdl"] if made_by(stage) in (DirType.MODEL, DirType.ALIGNMENTS) else [])
    assert len(backups(out)) == count


def test_a_model_that_kaldi_trained_over_ours_is_not_ours():
    pretend("train-mono", "out", ["40.mdl"])
    os.symlink("40.mdl", "out/final.mdl")
    pretend("train-mono", "out")
    assert Path("out/backup.1/final.mdl").read_text() == "train-mono"


def test_other_files_of_the_users_are_kept(command):
    before = contents("data/test")
    Path("data/test/a.wav").write_text("sound")
    pretend("import-lhotse", "data/test", ["text"])
    assert contents("data/test/backup.1") == before and Path("data/test/a.wav").exists()

    mine = dict.fromkeys(("results.json", "wer_notes", ".download.partial"), b"mine")
    for name, text in mine.items():
        Path("exp/tri1/decode_test", name).write_bytes(text)
    assert command("decode exp/tri1/graph data/train exp/tri1/decode_test --beam 6 --skip-scoring true").status == 0
    mine["backup.1/results.json"] = mine.pop("results.json")
    assert mine.items() <= contents("exp/tri1/decode_test").items()


def test_every_file_of_our_models_belongs_to_them(tmp_path):
    of_models = [adapted_dir.ADAPTATION_MODEL, guarantee.GUARANTEE, weight_tree.TREE_FILE, schmm_dir.MODEL]
    of_models += [schmm_dir.FIRST_PASS, schmm_dir.BOUNDARIES, vfr_models.SELECTORS, vfr_models.DETECTORS]
    of_models += [vfr_models.CRF, vfr_models.SPELLINGS, RECORD]
    of_data = [vfr_models.BOX, FRAME_TIMES, ATTRIBUTE_NAMES, RECORD]
    for name in (*of_models, *of_data):
        (tmp_path / name).touch()
    for holding, names in ((DirType.MODEL, of_models), (DirType.DATA, of_data)):
        assert {path.name for path in stage_files(tmp_path, holding)} == set(names)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("train-pmce data/train data/lang exp/tri1_ali exp/tri1_denlats", "holds lattices"),
        ("format-lm data/lang data/local/lm.arpa data/local/dict/lexicon.txt", "is a file"),
        ("format-lm data/lang data/local/lm.arpa data/local/dict", "is a dict dir"),
        ("import-lhotse data/train/text data/test/text", "is a file"),
        ("prepare-lang data/local/dict <UNK> data/train", "is a data dir"),
        ("train-mono data/train data/lang data/test", "is a data dir"),
        ("mkgraph data/lang_test exp/tri1 data/lang", "is a lang dir"),
        ("align data/train data/lang exp/tri1 exp", "inside it"),
        ("train-mono data/train data/lang .", "inside it"),
    ],
)
def test_a_slip_is_refused_and_changes_nothing(command, line, cause):
    before = sorted(Path().rglob("*"))
    command(line).refused(line.split()[-1], cause)
    assert sorted(Path().rglob("*")) == before


def test_exporting_into_the_alignments_is_a_slip():
    pytest.importorskip("lhotse")
    with pytest.raises(kaldi_dt.InputError, match="holds alignments"):
        kaldi_dt.export_lhotse("data/train", "exp/tri1_ali")


def test_an_input_that_links_to_the_old_model_is_named(command):
    shutil.copytree("exp/tri1", "exp/links", copy_function=lambda old, new: os.symlink(os.path.abspath(old), new))
    command("align data/test data/lang exp/links exp/tri1").refused("exp/links/", "is a link")


def test_a_missing_path_is_named_before_anything_is_read(command):
    os.mkdir("empty")  # Any stage that read it would complain of that.
    fillers = {"num_leaves": "10", "tot_gauss": "20", "oov_word": "<UNK>"}
    for name, entry in STAGES.items():
        function = entry.load()
        parameters = positional_parameters(function)
        words = [fillers.get(each.name, "empty") for each in parameters]
        inputs = [n for n, each in enumerate(parameters[:-1] or parameters) if each.default is each.empty]
        if definition_of(function).last_argument:
            words.append("out.html")
        for n in inputs:
            if words[n] == "empty":
                command(name, *words[:n], "no/where", *words[n + 1 :]).refused("no/where: ", "no does not exist")
        for option, field in definition_of(function).options.fields().items():
            if field.metadata["is_input"]:
                with pytest.raises((kaldi_dt.InputError, kaldi_dt.UsageError)) as caught:
                    function(*words, **{option: "no/where"})
                # Some options are bad usage without another, and that is told first.
                assert caught.type is kaldi_dt.UsageError or "no does not exist" in str(caught.value)
