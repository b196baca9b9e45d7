import os
import shutil

import pytest

from kaldi_dt import InputError
from kaldi_dt.io.files.own_files import RECORD, OwnFiles, own_files, without_own_files
from tests.tiny import TINY


def test_version_1_is_read_and_contents_decide(tmp_path):
    shutil.copyfile(TINY.parent / "formats/written.v1.json", tmp_path / RECORD)
    (tmp_path / "a.txt").write_text("ours\n")
    assert OwnFiles(tmp_path).is_own("a.txt")
    before = (tmp_path / "a.txt").stat()
    (tmp_path / "a.txt").write_text("mine\n")
    os.utime(tmp_path / "a.txt", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert not OwnFiles(tmp_path).is_own("a.txt")


def test_an_edit_survives_whatever_ran_in_between(tmp_path):
    with own_files(tmp_path, "first") as files:
        files.write("deep/a", b"1")
        files.write("b", b"1")
    (tmp_path / "deep/a").write_bytes(b"edited")
    with own_files(tmp_path, "second") as files:
        files.write("c", b"1")
    with own_files(tmp_path, "first") as files:
        files.write("deep/a", b"2")
        files.remove_stale()
    found = {path.relative_to(tmp_path).as_posix(): path.read_bytes() for path in tmp_path.rglob("[a-c]")}
    assert found == {"deep/a": b"2", "backup.1/deep/a": b"edited", "c": b"1"}
    assert without_own_files([tmp_path / "deep/a", tmp_path / "typed"], tmp_path) == [tmp_path / "typed"]


@pytest.mark.parametrize("text", ["[", '{"format_version": 1, "files": {"../a": ["", ""]}}'])
def test_a_damaged_record_is_named(tmp_path, text):
    (tmp_path / RECORD).write_text(text)
    with pytest.raises(InputError, match="written.json: it is damaged"):
        OwnFiles(tmp_path)
