"""Laying and removing an overlay, on a mock of Kaldi's tree."""

import itertools
import os
import shutil
from pathlib import Path

import pytest

import kaldi_dt
from kaldi_dt.io.dirs.overlay_dir import read_overlay_record
from kaldi_dt.stages.turnkey.replaced_scripts import REPLACED_SCRIPTS
from tests.snapshots import snapshot
from tests.tiny import TINY

LAYOUTS = ["relative", "absolute", "through another recipe", "real", "mixed"]


@pytest.fixture
def make_recipe(kaldi_tree, monkeypatch):
    def make(layout="relative", name="my recipe"):
        recipe = kaldi_tree.parents[1] / name / "s5"
        recipe.mkdir(parents=True)
        for folder in ("steps", "utils"):
            if layout == "real" or (layout, folder) == ("mixed", "steps"):
                shutil.copytree(kaldi_tree / folder, recipe / folder, symlinks=True)
            elif layout == "absolute":
                (recipe / folder).symlink_to(kaldi_tree / folder)
            elif layout == "through another recipe":
                (recipe / folder).symlink_to(f"../../other/s5/{folder}")
            else:
                os.symlink(f"../../wsj/s5/{folder}/", recipe / folder)
        if layout == "through another recipe":
            make(name="other")
        monkeypatch.chdir(recipe)
        return recipe

    return make


def is_shim(script):
    return "kaldi_dt.shim" in Path(script).read_text()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_scripts_are_replaced_and_undo_restores_everything(make_recipe, kaldi_tree, tmp_path, layout):
    recipe = make_recipe(layout)
    before, kaldi_before = snapshot(tmp_path), snapshot(kaldi_tree)
    assert kaldi_dt.overlay(recipe)["replaced"] == sorted(REPLACED_SCRIPTS)
    assert all(is_shim(script) and os.access(script, os.X_OK) for script in REPLACED_SCRIPTS)
    for name in ("steps/get_prons.sh", "steps/diagnostic/analyze.sh", "steps/copy.sh", "utils/parse_options.sh"):
        assert Path(name).read_text() == (kaldi_tree / name).read_text()
    assert snapshot(kaldi_tree) == kaldi_before
    assert kaldi_dt.overlay(recipe, undo=True)["kept"] == []
    assert snapshot(tmp_path) == before


def test_a_second_overlay_changes_the_settings_and_follows_kaldis_tree(make_recipe, kaldi_tree):
    before = snapshot(make_recipe())
    kaldi_dt.overlay(".")
    (kaldi_tree / "steps/get_prons.sh").rename(kaldi_tree / "steps/new.sh")
    (kaldi_tree / "steps/train_mpe.sh").unlink()
    replaced = kaldi_dt.overlay(".", criterion="pmce", keep="steps/decode.sh,utils/mkgraph.sh")["replaced"]
    assert set(REPLACED_SCRIPTS) - set(replaced) == {"steps/decode.sh", "utils/mkgraph.sh", "steps/train_mpe.sh"}
    assert read_overlay_record(Path()).criterion == "pmce" and not is_shim("steps/decode.sh")
    assert sorted(os.listdir("steps")) == sorted(os.listdir(kaldi_tree / "steps"))
    kaldi_dt.overlay(".", undo=True)
    assert snapshot(".") == before


@pytest.mark.parametrize(("layout", "new_files"), [("relative", "steps.kept.2"), ("real", "steps")])
def test_added_and_edited_files_are_never_lost(make_recipe, kaldi_tree, caplog, layout, new_files):
    make_recipe(layout)
    kaldi_before = snapshot(kaldi_tree)
    Path("steps.kept").write_text("from an earlier undo")
    kaldi_dt.overlay(".")
    Path("steps/mine").mkdir()
    Path("steps/get_prons.sh").unlink()  # As sed -i does.
    for name in ("steps/mine/a.sh", "steps/get_prons.sh", "steps/decode.sh", "kaldi_dt_overlay/notes"):
        Path(name).write_text(f"my {name}")
    assert "steps/decode.sh" not in kaldi_dt.overlay(".")["replaced"]
    assert "steps/decode.sh has been edited" in caplog.text

    assert len(kaldi_dt.overlay(".", undo=True)["kept"]) == 4
    assert Path(new_files, "mine/a.sh").read_text() == "my steps/mine/a.sh"
    for name in ("get_prons.sh", "decode.sh"):
        assert Path("steps.kept.2", name).read_text() == f"my steps/{name}"
        assert Path("steps", name).read_text() == (kaldi_tree / "steps" / name).read_text()
    assert Path("kaldi_dt_overlay.kept/notes").exists() and Path("steps.kept").read_text() == "from an earlier undo"
    assert snapshot(kaldi_tree) == kaldi_before


class Killed(BaseException):
    pass


def run_until_killed(step, **options):
    """Run overlay, and stop it before its `step`th change on disk. Returns whether it got that far."""
    steps = itertools.count()

    def deadly(function):
        def call(*arguments, **keywords):
            if next(steps) >= step:  # Nor does any cleaning up succeed.
                raise Killed
            return function(*arguments, **keywords)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("mkdir", "rmdir", "rename", "replace", "unlink", "symlink_to", "chmod"):
            patch.setattr(Path, name, deadly(getattr(Path, name)))
        try:
            kaldi_dt.overlay(".", **options)
        except Killed:
            return True
    return False


@pytest.mark.parametrize("undo", [False, True])
@pytest.mark.parametrize("lay_again", [False, True])
def test_a_run_killed_at_any_point_can_be_finished_or_undone(make_recipe, kaldi_tree, undo, lay_again):
    for script in set(REPLACED_SCRIPTS) - {"steps/decode.sh", "utils/mkgraph.sh"}:
        (kaldi_tree / script).unlink()
    before = snapshot(make_recipe("mixed"))
    for step in itertools.count():
        if undo:
            kaldi_dt.overlay(".")
        was_killed = run_until_killed(step, undo=undo)
        if lay_again:
            kaldi_dt.overlay(".")
            assert is_shim("steps/decode.sh") and is_shim("utils/mkgraph.sh") and Path("steps/copy.sh").exists()
        kaldi_dt.overlay(".", undo=True)
        assert snapshot(".") == before, step
        if not was_killed:
            break
    assert step > 10


@pytest.mark.parametrize("lay_again", [False, True])
@pytest.mark.parametrize(
    "meddling",
    [
        "rm steps; ln -s ../../wsj/s5/steps/ steps",  # As git checkout does.
        "rm steps; ln -s steps.kaldi steps",
        "rm steps",
        "rm -r kaldi_dt_overlay",
    ],
)
def test_undo_after_changes_by_hand(make_recipe, meddling, lay_again):
    before = snapshot(make_recipe())
    kaldi_dt.overlay(".")
    assert os.system(meddling) == 0
    if lay_again:
        assert kaldi_dt.overlay(".")["replaced"] == sorted(REPLACED_SCRIPTS)
    kaldi_dt.overlay(".", undo=True)
    assert snapshot(".") == before


def test_a_link_that_the_user_has_set_since_stays(make_recipe, kaldi_tree):
    make_recipe()
    kaldi_dt.overlay(".")
    Path("steps").unlink()
    Path("steps").symlink_to(kaldi_tree / "steps")
    kaldi_dt.overlay(".", undo=True)
    assert sorted(os.listdir()) == ["steps", "utils"] and Path("steps").readlink() == kaldi_tree / "steps"


def test_the_recipe_can_move(make_recipe):
    recipe = make_recipe()
    before = snapshot(recipe)
    kaldi_dt.overlay(recipe)
    moved = recipe.rename(recipe.with_name("s6"))
    assert (moved / "steps/get_prons.sh").exists() and is_shim(moved / "steps/decode.sh")
    kaldi_dt.overlay(moved, undo=True)
    assert snapshot(moved) == before


@pytest.mark.parametrize(
    ("fault", "mention"),
    [
        ("rm steps utils", "neither steps nor utils"),
        ("rm utils; ln -s nowhere utils", "a link to nowhere"),
        ("ln -s mine utils.kaldi", "utils.kaldi: the overlay needs this name"),
        ("mkdir kaldi_dt_overlay; echo [] > kaldi_dt_overlay/overlay.json", "not a sound record"),
        ("""mkdir kaldi_dt_overlay; echo '{"format_version": 2}' > kaldi_dt_overlay/overlay.json""", "Upgrade"),
    ],
)
def test_a_refusal_changes_nothing(make_recipe, command, fault, mention):
    make_recipe()
    assert os.system(fault) == 0
    before = snapshot(".")
    command("overlay .").refused(mention)
    assert snapshot(".") == before


def test_kaldis_own_folders_are_refused(kaldi_tree, command):
    before = snapshot(kaldi_tree)
    command("overlay", kaldi_tree).refused("Kaldi's own folder")
    assert snapshot(kaldi_tree) == before


def test_a_missing_folder_is_named_and_stays_missing(make_recipe, caplog):
    make_recipe()
    Path("utils").unlink()
    assert "steps/decode.sh" in kaldi_dt.overlay(".")["replaced"] and "utils is missing" in caplog.text
    kaldi_dt.overlay(".", undo=True)
    assert os.listdir() == ["steps"]


def test_bad_usage_and_nothing_to_undo(make_recipe, command):
    make_recipe()
    assert "Did you mean steps/decode.sh?" in command("overlay --keep decode.sh .").err
    assert command("overlay --criterion pmce --keep steps/train_mmi.sh .").status == 2
    assert "has no overlay" in command("overlay --undo .").out
    command("overlay nowhere").refused("nowhere: it does not exist")
    Path("run.sh").touch()
    command("overlay run.sh").refused("run.sh: it is not a folder")


def test_a_record_of_version_1_is_enough_to_restore_the_links(tmp_path):
    (tmp_path / "kaldi_dt_overlay").mkdir()
    shutil.copy(TINY.parent / "formats/overlay.v1.json", tmp_path / "kaldi_dt_overlay/overlay.json")
    assert read_overlay_record(tmp_path).criterion == "pmce"
    kaldi_dt.overlay(tmp_path, undo=True)
    assert snapshot(tmp_path) == {"steps": "../../wsj/s5/steps/", "utils": "../../wsj/s5/utils"}
