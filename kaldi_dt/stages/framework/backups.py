"""A stage never destroys what another has made in its output directory. That moves to a backup first."""

import filecmp
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.dir_types import (
    STAGE_FOLDERS,
    DirType,
    dir_type_of,
    maker_of,
    results_if_ours,
    stage_files,
)
from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL
from kaldi_dt.io.files.backup import move_entries, new_backup, remove_if_empty
from kaldi_dt.io.kaldi.streams import copy_file
from kaldi_dt.messages import log
from kaldi_dt.stages.framework.declarations import Declaration

_READ_BY_A_LATER_START = re.compile(r"[0-9]+\.mdl|objf\.[0-9]+\.log|results\.json")


@contextmanager
def backing_up(stage: Declaration, folder: Path, inputs: list[Path], starts_late: bool) -> Iterator[Path | None]:
    """Move another stage's work in `folder` to a backup for the block, and yield that; or None if there is no need.

    It comes back if the block fails before it has a model of its own to go on from. `inputs` stay where they are.
    `starts_late` is for `--stage N`, which goes on from the numbered models that are there.
    """
    dir_type = dir_type_of(folder)
    names = _in_the_way(stage, folder, dir_type, inputs, starts_late)
    if not names:
        yield None
        return

    maker = maker_of(folder)
    backup = new_backup(folder)
    staying = {path for path in stage_files(folder, dir_type) if path.relative_to(folder) not in names}
    is_cleared = False
    try:
        move_entries(names, folder, backup)
        is_cleared = True
        held = "a results.json" if names == [Path("results.json")] else dir_type.value
        log.warning("%s held %s from %s. That is now in %s.", folder, held, maker or "elsewhere", backup)
        for name in names:
            if starts_late and _READ_BY_A_LATER_START.fullmatch(str(name)):
                copy_file(backup / name, folder / name)
        yield backup
    except BaseException:
        if is_cleared and _has_progress(stage, folder, backup):
            _bring_back_graphs(folder, backup)
            raise
        if is_cleared:
            _remove_leftovers([path for path in stage_files(folder, dir_type) if path not in staying])
        _put_back(names, folder, backup)
        raise
    _bring_back_graphs(folder, backup)


def _in_the_way(
    stage: Declaration, folder: Path, dir_type: DirType, inputs: list[Path], starts_late: bool
) -> list[Path]:
    """What has to move, relative to `folder`."""
    if _may_write_over(stage, folder, dir_type, starts_late):
        has_strange_results = (folder / "results.json").is_file() and not results_if_ours(folder)
        return [Path("results.json")] if has_strange_results else []

    read = [path.resolve() for path in inputs]
    paths = [path for path in stage_files(folder, dir_type) if not any(_is_within(each, path) for each in read)]
    for link in (link for path in inputs if path.is_dir() for link in path.iterdir() if link.is_symlink()):
        if not _is_within(link.parent.resolve(), folder) and any(_is_within(link.resolve(), path) for path in paths):
            raise InputError(
                f"the input {link} is a link to a file that would be replaced", "Give a new directory", folder
            )
    logs = []
    if dir_type is not DirType.DATA:
        logs = [path for path in folder.glob("log/[!.]*") if path.name != f"{stage.name}.log"]
    return [path.relative_to(folder) for path in (*logs, *paths)]


def _is_within(resolved: Path, path: Path) -> bool:
    return resolved.is_relative_to(path.resolve())


def _may_write_over(stage: Declaration, folder: Path, dir_type: DirType, starts_late: bool) -> bool:
    if maker_of(folder) == stage.name or dir_type in (DirType.OTHER, DirType.LANG, DirType.DICT):
        return True
    if dir_type in (DirType.ALIGNMENTS, DirType.LATTICES):  # These are made anew over old ones, as in Kaldi.
        return dir_type is stage.makes
    # This is an unfinished run of Kaldi's, which the user asks to go on with.
    is_unfinished = not maker_of(folder) and not (folder / FINAL_MODEL).exists() and any(folder.glob("[0-9]*.mdl"))
    return starts_late and is_unfinished


def _has_progress(stage: Declaration, folder: Path, backup: Path) -> bool:
    """Whether the new run has recorded a model, from which the same command goes on."""
    results = results_if_ours(folder)
    is_new = results.get("stage") == stage.name and results != results_if_ours(backup)
    return is_new and bool(results.get("finished") or results.get("iterations"))


def _remove_leftovers(paths: list[Path]) -> None:
    """Remove what a failed run has written, which would be mistaken for a part of the old model."""
    for path in paths:
        if not path.is_dir():
            path.unlink()
        elif path.name in STAGE_FOLDERS:
            shutil.rmtree(path, ignore_errors=True)


def _put_back(names: list[Path], folder: Path, backup: Path) -> None:
    try:
        move_entries(
            [name for name in names if (backup / name).exists() or (backup / name).is_symlink()], backup, folder
        )
    except OSError as error:
        log.warning("Some of the earlier files stay in %s: they cannot be moved back (%s).", backup, error.strerror)
    else:
        remove_if_empty(backup)
        log.info("The earlier files are back in %s.", folder)


def _bring_back_graphs(folder: Path, backup: Path) -> None:
    """A graph serves every model with the same tree, and a recipe that tries another criterion goes on using it."""
    try:
        is_same_tree = all(filecmp.cmp(folder / name, backup / name, shallow=False) for name in ("tree", "phones.txt"))
    except OSError:
        return
    graphs = [Path(path.parent.name) for path in sorted(backup.glob("*/HCLG.fst"))]
    graphs = [name for name in graphs if name.name not in STAGE_FOLDERS and not (folder / name).exists()]
    if is_same_tree and graphs:
        move_entries(graphs, backup, folder)
        log.info("The tree is the same as before, so %s stays in %s.", ", ".join(map(str, graphs)), folder)
