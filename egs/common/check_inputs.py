"""Keep a recipe from mixing the models of two sets of inputs. Arguments: STAGE REPLACE --OPTION=VALUE..."""

import json
import os
import sys
from pathlib import Path

from kaldi_dt.io.dirs.fingerprint import fingerprint
from kaldi_dt.io.dirs.kinds import directories_inside
from kaldi_dt.io.files.backup import move_entries, new_backup
from kaldi_dt.io.kaldi.streams import write_bytes

RECORD = Path("data/local/inputs.json")
FORMAT_VERSION = 1
EXP = Path("exp")
Inputs = dict[str, list[str]]  # Each option's value, and a digest of its files.


def digest(value: str) -> str:
    """A value that is no path stands for itself."""
    if not os.path.isabs(value):
        return value
    return fingerprint("", [value, *sorted(folder for folder, _, _ in os.walk(value))])


def recorded() -> Inputs:
    if not RECORD.exists():
        return {}
    try:
        stored = json.loads(RECORD.read_bytes())
        if stored["format_version"] == FORMAT_VERSION:
            return {option: [value, files] for option, (value, files) in stored["inputs"].items()}
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    sys.exit(f"{RECORD.absolute()}: it is damaged, or from a later release. Remove it, or give --work-dir.")


def change(option: str, before: Inputs, now: Inputs) -> str:
    if option not in before:
        return f"{option} is not recorded"
    if before[option][0] == now[option][0]:
        return f"the files of {option} have changed"
    return f"{option} was {before[option][0] or 'not given'}"


def main(stage: int, replace: bool, values: dict[str, str]) -> None:
    before, now = recorded(), {option: [value, digest(value)] for option, value in values.items()}
    changed = [option for option in now if now[option][1] != before.get(option, ["", None])[1]]
    causes = "; ".join(change(option, before, now) for option in changed)
    if stage > 0:
        if any(option in before and before[option][0] != now[option][0] for option in changed):
            sys.exit(f"--stage {stage} would go on with other inputs: {causes}. Leave out that option, or --stage.")
        if changed:
            print(f"WARNING: {causes}. --stage {stage} goes on with the data that is there.", file=sys.stderr)
        return
    if changed and any(EXP.glob("*/final.mdl")):
        if not replace:
            remedy = "Give --work-dir DIR to work in another folder, or --replace true to move them to a backup"
            sys.exit(f"{EXP.absolute()} has models that may be of other inputs: {causes}. {remedy}.")
        backup = new_backup(EXP)
        move_entries([Path(folder.name) for folder in directories_inside(EXP)], EXP, backup)
        print(f"The earlier results are now in {backup.absolute()}.")
    RECORD.parent.mkdir(parents=True, exist_ok=True)
    write_bytes(RECORD, json.dumps({"format_version": FORMAT_VERSION, "inputs": now}, indent=1).encode())


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "true", dict(word.split("=", 1) for word in sys.argv[3:]))
