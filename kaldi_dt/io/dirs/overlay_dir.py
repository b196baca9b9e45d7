"""An overlay on a recipe's `steps` and `utils`, and the record of it.

    steps.kaldi                     what `steps` was, link or folder; at the same depth, relative links still hold
    steps                           a link to kaldi_dt_overlay/steps
    kaldi_dt_overlay/steps/         a shim for each replaced script, and a link into steps.kaldi for all else
    kaldi_dt_overlay/overlay.json   the record

Laying and removing both go by what they find on disk, so either can follow a run that was killed at any point.
"""

import hashlib
import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.streams import read_bytes, write_bytes, writing

FORMAT_VERSION = 1
OVERLAY_DIR = "kaldi_dt_overlay"
RECORD_FILE = "overlay.json"
SCRIPT_FOLDERS = ("steps", "utils")
_SET_ASIDE = ".kaldi"
_SCRATCH = ".new.partial"  # A file or link is made under this name, and then moved to its place in one step.
_SHARED_RECIPE = ("egs", "wsj", "s5")


@dataclass
class OverlayRecord:
    """What an overlay changed in a recipe."""

    criterion: str = ""
    # For `steps` and `utils`: the text of the link that it was, or None for a real folder.
    originals: dict[str, str | None] = field(default_factory=dict)
    # The SHA-256 of each shim that was ever written, which tells them from files that the user has added or edited.
    shim_digests: list[str] = field(default_factory=list)


def read_overlay_record(recipe: Path) -> OverlayRecord:
    """The record of the recipe's overlay; an empty one if there is none."""
    path = recipe / OVERLAY_DIR / RECORD_FILE
    if not path.exists():
        return OverlayRecord()
    try:
        content = json.loads(read_bytes(path))
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(f"it has format version {content['format_version']}", "Upgrade kaldi_dt", path)
        links = content["originals"]
        originals = {name: links[name] and os.fspath(links[name]) for name in SCRIPT_FOLDERS if name in links}
        return OverlayRecord(str(content["criterion"]), originals, list(map(str, content["shim_digests"])))
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        remedy = "Delete it and run kaldi-dt overlay --undo"
        raise InputError(f"it is not a sound record of an overlay ({error!r})", remedy, path) from error


def kaldi_script(script: str) -> str:
    """Where Kaldi's own `steps/x.sh` is in an overlaid recipe."""
    folder, _, name = script.partition("/")
    return f"{folder}{_SET_ASIDE}/{name}"


def lay_overlay(recipe: Path, shims: dict[str, bytes], criterion: str) -> tuple[list[str], list[str]]:
    """Put `shims`, by names such as `steps/decode.sh`, in place of those scripts that the recipe has.

    Returns the scripts that are replaced, and those that stay as they are because the user has edited them.
    """
    record = read_overlay_record(recipe)
    folders = [_ScriptFolder(recipe, name) for name in SCRIPT_FOLDERS]
    folders = [folder for folder in folders if folder.exists()]
    if not folders:
        remedy = "Give the folder of a recipe's run.sh, and link Kaldi's egs/wsj/s5/steps and utils into it"
        raise InputError("it has neither steps nor utils", remedy, recipe)
    for folder in folders:
        folder.check(is_recorded=folder.name in record.originals)
        original = folder.original()
        record.originals[folder.name] = os.readlink(original) if original.is_symlink() else None
    record.criterion = criterion
    record.shim_digests = sorted({*record.shim_digests, *map(_digest, shims.values())})

    replaced: list[str] = []
    edited: list[str] = []
    with writing(recipe):
        (recipe / OVERLAY_DIR).mkdir(exist_ok=True)
        text = json.dumps({"format_version": FORMAT_VERSION, **asdict(record)}, indent=1)
        write_bytes(recipe / OVERLAY_DIR / RECORD_FILE, f"{text}\n".encode())
        for folder in folders:
            own_files = folder.fill(shims, record.shim_digests)
            folder.switch_on()
            for script in shims:
                if Path(script).parent.name == folder.name and (recipe / script).exists():
                    (edited if Path(script).name in own_files else replaced).append(script)
    return sorted(replaced), sorted(edited)


def has_overlay(recipe: Path) -> bool:
    """Whether any part of an overlay is there."""
    return (recipe / OVERLAY_DIR).is_dir() or any(_ScriptFolder(recipe, name).is_on() for name in SCRIPT_FOLDERS)


def remove_overlay(recipe: Path) -> list[Path]:
    """Restore `steps` and `utils`. Returns the new places of the files that the user added to them or edited."""
    record = read_overlay_record(recipe)
    overlay_dir = recipe / OVERLAY_DIR
    kept = []
    with writing(recipe):
        for name in SCRIPT_FOLDERS:
            folder = _ScriptFolder(recipe, name)
            if name in record.originals or folder.is_on():
                kept += folder.switch_off(record.originals.get(name))
            kept += folder.clear(record.shim_digests)
        if overlay_dir.is_dir():
            for path in [*overlay_dir.glob(".*.partial"), overlay_dir / RECORD_FILE]:
                path.unlink(missing_ok=True)
            kept += _remove_or_keep(overlay_dir, recipe)
    return kept


class _ScriptFolder:
    """The three places of `steps`, or of `utils`."""

    def __init__(self, recipe: Path, name: str) -> None:
        self.name = name
        self.path = recipe / name
        self.set_aside = recipe / f"{name}{_SET_ASIDE}"
        self.layer = recipe / OVERLAY_DIR / name
        self._recipe = recipe
        self._scratch = recipe / OVERLAY_DIR / _SCRATCH

    def exists(self) -> bool:
        return os.path.lexists(self.path) or os.path.lexists(self.set_aside)

    def is_on(self) -> bool:
        """Whether the link leads to the layer; or to what was set aside, as when a user has switched it by hand."""
        targets = (Path(OVERLAY_DIR, self.name), Path(self.set_aside.name))
        return self.path.is_symlink() and Path(os.readlink(self.path)) in targets

    def original(self) -> Path:
        """Where the recipe's own link or folder is now."""
        return self.path if os.path.lexists(self.path) and not self.is_on() else self.set_aside

    def check(self, is_recorded: bool) -> None:
        """Refuse what cannot be overlaid without harm."""
        original = self.original()
        if not original.is_dir():
            target = f"a link to {os.readlink(original)}, which is " if original.is_symlink() else ""
            raise InputError(f"it is {target}not a folder", f"Link it to Kaldi's egs/wsj/s5/{self.name}", original)
        if not original.is_symlink() and self._recipe.resolve().parts[-len(_SHARED_RECIPE) :] == _SHARED_RECIPE:
            remedy = "Copy the recipe to a folder beside s5, with steps and utils as links into s5, and overlay that"
            raise InputError("it is Kaldi's own folder, which all recipes share", remedy, original)
        is_our_link = is_recorded and self.set_aside.is_symlink()
        if original == self.path and os.path.lexists(self.set_aside) and not is_our_link:
            raise InputError(f"the overlay needs this name for {self.name}", "Move it out of the way", self.set_aside)

    def fill(self, shims: dict[str, bytes], digests: list[str]) -> set[str]:
        """Bring the layer up to date. Returns the names of the user's own files in it, which stay."""
        self.layer.mkdir(exist_ok=True)
        names = set(os.listdir(self.original()))
        own_files = set()
        for entry in list(self.layer.iterdir()):
            if not self._is_ours(entry, digests):
                own_files.add(entry.name)
            elif entry.name not in names:
                entry.unlink()
        for name in names - own_files:
            if shim := shims.get(f"{self.name}/{name}"):
                self._scratch.unlink(missing_ok=True)
                self._scratch.write_bytes(shim)
                self._scratch.chmod(0o755)
                self._scratch.replace(self.layer / name)
            else:
                self._link(self.layer / name, self._link_to_kaldi(name))
        return own_files

    def switch_on(self) -> None:
        """Set the original aside, and link the layer in its place."""
        if self.original() == self.path:
            if self.path.is_symlink():  # Copying it leaves no moment without `steps`, for a recipe that is running.
                self._link(self.set_aside, os.readlink(self.path))
            else:
                self.set_aside.unlink(missing_ok=True)
                self.path.rename(self.set_aside)
        self._link(self.path, f"{OVERLAY_DIR}/{self.name}")

    def switch_off(self, recorded_link: str | None) -> list[Path]:
        """Put the original back, unless the user has put another in its place. Returns it if it has to stay aside."""
        if self.original() == self.path:
            if self.set_aside.is_symlink() and os.readlink(self.set_aside) == recorded_link:
                self.set_aside.unlink()
            return [self.set_aside] if os.path.lexists(self.set_aside) else []
        if self.set_aside.is_symlink():
            self.set_aside.replace(self.path)
        elif self.set_aside.exists():
            self.path.unlink(missing_ok=True)
            self.set_aside.rename(self.path)
        elif recorded_link:
            self._link(self.path, recorded_link)
        else:
            raise InputError(f"it is gone, and was the recipe's {self.name}", "Put it back", self.set_aside)
        return []

    def clear(self, digests: list[str]) -> list[Path]:
        """Remove the layer. Returns the new places of the user's own files."""
        if not self.layer.is_dir():
            return []
        # A folder of the recipe's own takes the new files. One behind a link is Kaldi's, and must not.
        is_own_folder = self.path.is_dir() and not self.path.is_symlink()
        moved = []
        for entry in sorted(self.layer.iterdir()):
            if self._is_ours(entry, digests):
                entry.unlink()
            elif is_own_folder and not os.path.lexists(self.path / entry.name):
                moved.append(entry.rename(self.path / entry.name))
        return moved + _remove_or_keep(self.layer, self._recipe)

    def _is_ours(self, entry: Path, digests: list[str]) -> bool:
        if entry.is_symlink():
            return os.readlink(entry) == self._link_to_kaldi(entry.name)
        return entry.is_file() and _digest(entry.read_bytes()) in digests

    def _link_to_kaldi(self, name: str) -> str:
        return f"../../{self.set_aside.name}/{name}"

    def _link(self, path: Path, target: str) -> None:
        self._scratch.unlink(missing_ok=True)
        self._scratch.symlink_to(target)
        self._scratch.replace(path)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _remove_or_keep(folder: Path, recipe: Path) -> list[Path]:
    """Remove an empty folder. Move any other to a free name such as `steps.kept`, and return what it holds."""
    if not any(folder.iterdir()):
        folder.rmdir()
        return []
    target = recipe / f"{folder.name}.kept"
    number = 1
    while os.path.lexists(target):
        number += 1
        target = recipe / f"{folder.name}.kept.{number}"
    return sorted(folder.rename(target).iterdir())
