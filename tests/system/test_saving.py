import json
import shutil
from pathlib import Path

import pytest

import kaldi_dt
from kaldi_dt.system import system
from kaldi_dt.system.manifest import ModelKind, read_manifest
from kaldi_dt.system.saving import copy_system
from kaldi_dt.system.system import load_system, model_kind
from tests.tiny import TINY


def copy_of(name, folder):
    folder.mkdir(exist_ok=True)
    copy_system(load_system(Path("exp", name)), folder)
    return folder


@pytest.mark.parametrize(("name", "towards"), [("tri2", None), ("tri3", "tri3"), ("tri3_mmi", "tri3")])
def test_a_saved_system_opens_by_its_manifest_alone(tmp_path, monkeypatch, name, towards):
    folder = copy_of(name, tmp_path)
    monkeypatch.setattr(system, "imported_adaptation", None)
    monkeypatch.setattr(system, "imported_kind", None)
    loaded = load_system(folder)
    assert model_kind(folder) is ModelKind.HMM
    assert loaded.model_file.read_bytes() == Path("exp", name, "final.mdl").read_bytes()
    assert loaded.needs_transforms == bool(towards)
    if towards:
        assert loaded.adaptation.adaptation.read_bytes() == Path("exp", towards, "final.mdl").read_bytes()
        assert loaded.adaptation.alignment.read_bytes() == Path("exp", towards, "final.alimdl").read_bytes()


def test_nothing_of_an_earlier_system_is_left(tmp_path):
    copy_of("tri3_mmi", tmp_path / "reused")
    names = [sorted(path.name for path in copy_of("tri1", tmp_path / each).iterdir()) for each in ("reused", "new")]
    assert names[0] == names[1]
    assert "final.mat" not in names[0]


def test_the_first_format_holds_for_its_own_models_only(tmp_path):
    folder = copy_of("tri3", tmp_path)
    shutil.copyfile(TINY.parent / "formats/system.v1.json", folder / "system.json")
    assert read_manifest(folder) == (ModelKind.HMM, True)
    shutil.copyfile("exp/tri3_mmi/final.mdl", folder / "final.mdl")
    assert read_manifest(folder) is None


@pytest.mark.parametrize(("text", "mention"), [("{", "Delete it"), (json.dumps({"format_version": 2}), "Upgrade")])
def test_a_manifest_that_cannot_be_read(tmp_path, text, mention):
    (copy_of("tri1", tmp_path) / "system.json").write_text(text)
    with pytest.raises(kaldi_dt.InputError, match=f"system.json.*{mention}"):
        load_system(tmp_path)
