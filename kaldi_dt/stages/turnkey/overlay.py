"""overlay: a Kaldi recipe's `steps/` and `utils/` call our stages."""

import json
import os
import re
import shlex
import sys
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import kaldi_dt
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.dirs import overlay_dir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.messages import log, suggestion
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.turnkey.replaced_scripts import CRITERIA, CRITERION_SCRIPT, REPLACED_SCRIPTS


@dataclass(frozen=True)
class OverlayOptions(StageOptions):
    criterion: str = option("mmi", f"what {CRITERION_SCRIPT} trains by", choices=tuple(CRITERIA))
    keep: str = option("", "scripts to leave to Kaldi, with commas between, such as steps/decode.sh")
    undo: bool = option(False, "remove the overlay, and restore steps and utils")


@stage(OverlayOptions)
def overlay(recipe_dir: PathLike, **options: Any) -> Results:
    """Make a Kaldi recipe's `steps/` and `utils/` call our stages, so that its run.sh runs faster unedited.

    Kaldi's scripts serve the calls that we cannot. The folders that `steps` and `utils` link to are never changed.

    Parameters
    ----------
    recipe_dir : path
        The folder with run.sh, `steps` and `utils`.

    Returns
    -------
    dict
        `replaced` lists the scripts that now call us. After `--undo`, `kept` lists the new places of the files that
        were added to the overlay or edited in it.

    Notes
    -----
    - The former `steps` and `utils` become `steps.kaldi` and `utils.kaldi`, and their names link into
      `kaldi_dt_overlay/`. Run it again to change the options, or after updating Kaldi.
    - Kaldi's defaults apply where ours differ: only features need 95% of the utterances, and other steps half.
    - Kaldi gets calls with an option that we lack, a `--config` that is more than `name=value` lines, neural or
      subspace models, VTLN, online CMVN, grammar FSTs, `--unk-fst`, or a lexicon that prepare-lang would refuse. So
      does a recipe that uses what `mkgraph.sh` leaves in `tmp/`.
    - Rescoring goes to Kaldi if the lang dirs have different words, a grammar is no n-gram, or `lmrescore.sh` has
      `--mode` 1, 2 or 5, another lexicon or another scale of the transitions.
    - Speed perturbation stays Kaldi's, since a recipe may move its output and so lose our audio. So do the scripts that
      learn-prons joins. Missing or damaged input is an error, and does not go to Kaldi.
    - `egs/wsj/s5` is refused, since its folders are those of all recipes. Overlay a copy that links to them.
    - Files that you add to `steps/` or edit there survive `--undo`, which names them. Editing through a link edits
      Kaldi's file.
    """
    settings = OverlayOptions.build(options)
    scripts = _chosen_scripts(settings)
    recipe = Path(recipe_dir)
    if not recipe.is_dir():
        raise InputError("it is not a folder", "Give the folder of a recipe's run.sh", recipe)
    if settings.undo:
        return {"replaced": [], "kept": _undo(recipe)}

    shims = {script: _shim(script) for script in scripts}
    replaced, edited = overlay_dir.lay_overlay(recipe, shims, settings.criterion)
    for name in overlay_dir.SCRIPT_FOLDERS:
        if not (recipe / name).exists():
            log.warning("%s is missing. Once it is there, run this again.", recipe / name)
    for script in edited:
        log.warning("%s has been edited, so it stays as it is. To renew it, delete it and run this again.", script)
    log.info("These now call kaldi-dt: %s.", ", ".join(replaced) or "none")
    if CRITERION_SCRIPT in replaced:
        log.info("%s runs %s.", CRITERION_SCRIPT, CRITERIA[settings.criterion])
    log.info("To go back: kaldi-dt overlay --undo %s", shlex.quote(str(recipe)))
    return {"replaced": replaced, "kept": []}


def _chosen_scripts(settings: OverlayOptions) -> list[str]:
    kept = settings.keep.replace(",", " ").split()
    for script in kept:
        if script not in REPLACED_SCRIPTS:
            raise UsageError(f"--keep: {script} is not a script that we replace.{suggestion(script, REPLACED_SCRIPTS)}")
    if CRITERION_SCRIPT in kept and settings.criterion != OverlayOptions.criterion:
        raise UsageError(f"--criterion {settings.criterion} cannot go with --keep {CRITERION_SCRIPT}.")
    return [script for script in REPLACED_SCRIPTS if script not in kept]


def _undo(recipe: Path) -> list[str]:
    if not overlay_dir.has_overlay(recipe):
        log.info("%s has no overlay.", recipe)
        return []
    kept = overlay_dir.remove_overlay(recipe)
    for path in kept:
        log.warning("The overlay did not write this, so it is kept as %s", path)
    log.info("The overlay of %s is removed.", recipe)
    return [str(path) for path in kept]


def _shim(script: str) -> bytes:
    """The shell script that takes the place of `script`."""
    values = {
        "SCRIPT": script,
        "FOLDER": Path(script).parent.name,
        "KALDI_SCRIPT": overlay_dir.kaldi_script(script),
        "OVERLAY_DIR": overlay_dir.OVERLAY_DIR,
        "PYTHON": shlex.quote(sys.executable),
        "START": shlex.quote(_python_start()),
    }
    template = resources.files(__package__).joinpath("shim.sh").read_text()
    return os.fsencode(re.sub("@([A-Z_]+)@", lambda match: values[match[1]], template))


def _python_start() -> str:
    """Python code that imports the shims' module from where this process has it, and nothing from the recipe."""
    folders = [os.path.abspath(folder) for folder in os.environ.get("PYTHONPATH", "").split(os.pathsep) if folder]
    package_parent = str(Path(kaldi_dt.__file__).parents[1])
    search_path = f"{json.dumps(folders)} + sys.path[1:] + {json.dumps([package_parent])}"
    return f"import sys; sys.path = {search_path}; import kaldi_dt.shim"
