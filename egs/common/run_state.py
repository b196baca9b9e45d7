"""Which files of data/ and exp/ a recipe wrote, and from what. It may replace those and no others.

start STAGE METHODS-STAGE REPLACE NAME=VALUE...  check that the run may start, and set aside what it outdates
check PATH...                                    stop if somebody else's file is in the way of these outputs
end FINISHED                                     record what the run wrote

Between `start` and `end`, steps.sh adds a line to .run/outputs before each step: its stage and its paths, with tabs
between. A run that was killed is ended by the next one.
"""

import fcntl
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path

FORMAT_VERSION = 1
FOLDER = Path(".run")
STATE = FOLDER / "state.json"
STARTED = FOLDER / "started"  # It exists while a run has not ended, and its time is the run's start.
OUTPUTS = FOLDER / "outputs"
FOREIGN = FOLDER / "foreign"  # The files that were there at the start, and are not the recipe's.
SET_ASIDE = FOLDER / "earlier"  # A numbered folder for each run since the last one that finished.
LOCK_DESCRIPTOR = 9  # steps.sh holds it open, so the lock lasts as long as the run.
RECORDINGS = {".wav", ".flac", ".sph", ".ogg", ".opus", ".mp3", ".m4a", ".aac", ".wma", ".aif", ".aiff", ".au"}
STAGE_SUBFOLDERS = {"conf", "data", "dengraph", "log", "phones", "scoring_kaldi"}  # Stages write into these too.
ELSEWHERE = "give --work-dir DIR to work in another folder"


@dataclass
class State:
    """What .run/state.json holds."""

    files: dict[str, list[int]] = field(default_factory=dict)  # Each file's stage, size and time.
    inputs: dict[str, list[str]] = field(default_factory=dict)  # Each option's value, and a digest of its files.
    prepared: bool = False  # Whether `files` goes back to a stage 0. Release 0.1.0 kept no record.
    set_aside: str = ""  # Where the latest run put the files that it outdated.

    @classmethod
    def read(cls, path: Path = STATE) -> "State":
        if not path.exists():
            return cls()
        try:
            stored = json.loads(path.read_text())
            if stored.pop("format_version") == FORMAT_VERSION:
                return cls(**stored)
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        sys.exit(f"{path.absolute()}: it is damaged, or from a later release. Remove it, or {ELSEWHERE}.")

    def write(self, path: Path = STATE) -> None:
        partial = path.with_suffix(".partial")
        partial.write_text(json.dumps({"format_version": FORMAT_VERSION, **asdict(self)}))
        partial.replace(path)

    def own_files(self) -> dict[str, list[int]]:
        """The entries of `files` that nobody has changed since. An edited file belongs to whoever edited it."""
        return {name: entry for name, entry in self.files.items() if signature(name) == entry[1:]}


def signature(name: str) -> list[int]:
    """A file's size and time; empty if there is no such file."""
    try:
        found = os.stat(name)
    except OSError:
        return []
    return [found.st_size, found.st_mtime_ns]


def files_in(name: str, above: tuple[str, ...] = ()) -> Iterator[str]:
    """The file `name`, or all files below that folder. Links are followed, except back into a folder `above`."""
    if not os.path.isdir(name):
        if os.path.lexists(name):
            yield name
        return
    real = os.path.realpath(name)
    if real not in above and os.access(name, os.R_OK | os.X_OK):
        for child in sorted(os.listdir(name)):
            yield from files_in(os.path.join(name, child), (*above, real))


def recordings_among(names: list[str]) -> set[str]:
    """Audio files, and the transcripts and labels that have their names. No stage writes such files into a data dir."""
    stems = {stem for stem, suffix in map(os.path.splitext, names) if suffix.lower() in RECORDINGS}
    return {name for name in names if os.path.splitext(name)[1] and os.path.splitext(name)[0] in stems}


def digest(value: str, own: Iterable[str]) -> str:
    """A hash of the names, sizes and times of an input's files. A value that is no path stands for itself."""
    if not os.path.isabs(value):
        return value
    top = os.path.realpath(value)
    left_out = {os.path.realpath(name) for name in (*own, *files_in(str(FOLDER)))}
    listing = [
        (os.path.relpath(name, top), signature(name))
        for name in files_in(top)
        if os.path.realpath(name) not in left_out
    ]
    return hashlib.sha256(ascii(listing).encode()).hexdigest()


def some_of(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def move(names: Iterable[str], source: Path, target: Path) -> None:
    """Move files from one tree to the same places in another, and remove the folders that this empties."""
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(source / name, target / name)
        remove_empty_parents(name, source)


def remove_empty_parents(name: str, top: Path) -> None:
    for parent in Path(name).parents[:-1]:
        try:
            (top / parent).rmdir()
        except OSError:
            return


def check_new_run(state: State, inputs: dict[str, list[str]], foreign: list[str], replace: bool) -> None:
    """Stop a run from stage 0 that would remove its own input, or replace or join the models of other inputs."""
    own = {os.path.realpath(name) for name in state.files}
    for option, (value, _) in inputs.items():
        names = set(map(os.path.realpath, files_in(value))) if os.path.isabs(value) else set()
        if names and names <= own:
            sys.exit(f"{value}: stage 0 writes it anew, so it cannot be {option}. Give a copy kept elsewhere.")

    changed = [option for option in inputs if inputs[option][1:] != state.inputs.get(option, [])[1:]]
    if not changed:
        return
    foreign_models = [os.path.dirname(name) for name in foreign if is_model(name)]
    if foreign_models:
        sys.exit(
            f"{Path('exp').absolute()} has models that this recipe has no record of ({some_of(foreign_models)}), and "
            f"they may be of other data. Nothing was changed. To keep them, {ELSEWHERE}, or move data/ and exp/ away."
        )
    has_models = any(map(is_model, state.files)) or any(SET_ASIDE.glob("*/exp/*/final.mdl"))
    if has_models and not replace:
        causes = "; ".join(describe_change(option, state.inputs.get(option, [""])[0], inputs) for option in changed)
        sys.exit(
            f"{Path('exp').absolute()} has the results of other inputs: {causes}. Nothing was changed. "
            f"To keep them, {ELSEWHERE}; to discard them, give --replace true."
        )


def is_model(name: str) -> bool:
    return name.startswith("exp/") and name.endswith("/final.mdl")


def describe_change(option: str, before: str, inputs: dict[str, list[str]]) -> str:
    if before == inputs[option][0]:
        return f"the files of {option} have changed"
    return f"{option} was {before or 'not given'}"


def check_continued_run(stage: int, state: State, inputs: dict[str, list[str]]) -> None:
    """A later stage works on what stage 0 prepared. Stop, or say so, if the inputs are no longer those."""
    if not os.path.exists("data/lang_test/G.fst"):
        sys.exit(f"--stage {stage} goes on with prepared data, but {Path('data').absolute()} has none. Leave it out.")
    for option, (value, current) in inputs.items():
        if not value or [current] == state.inputs.get(option, [])[1:]:
            continue
        if option not in state.inputs:
            print(f"--stage {stage} goes on with the data that is there, and ignores {option}.", file=sys.stderr)
            continue
        cause = describe_change(option, state.inputs[option][0], inputs)
        if value != state.inputs[option][0]:
            sys.exit(f"--stage {stage} would go on with other inputs: {cause}. Leave out {option}, or --stage.")
        print(
            f"WARNING: {cause}. --stage {stage} ignores that; to use them as they are now, leave out --stage.",
            file=sys.stderr,
        )


def start(stage: int, methods_stage: int, replace: bool, values: dict[str, str]) -> None:
    try:
        fcntl.flock(LOCK_DESCRIPTOR, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        sys.exit(f"Another run is working in {Path.cwd()}. Wait for it, or {ELSEWHERE}.")
    except OSError:
        print("This file system has no locks: start no second run here.", file=sys.stderr)
    end(finished=False)

    state = State.read()
    state.files = state.own_files()
    foreign = [name for top in ("data", "exp") for name in files_in(top) if name not in state.files]
    inputs = {option: [value, digest(value, state.files)] for option, value in values.items()}
    if stage <= 0:
        check_new_run(state, inputs, foreign, replace)
    else:
        check_continued_run(stage, state, inputs)

    # The methods do not depend on one another, so a run that starts with them adds to those that are there.
    first_outdated = stage + 1 if stage >= methods_stage else stage
    outdated = [name for name, entry in state.files.items() if entry[0] >= first_outdated or name == "RESULTS"]
    if stage > 0 and "RESULTS" not in state.files:  # What the unfinished stage has done is kept for it to resume.
        last_stage = max((entry[0] for entry in state.files.values()), default=0)
        if stage == last_stage:
            outdated = []
    set_aside = SET_ASIDE / str(len(list(SET_ASIDE.glob("*"))) + 1)
    set_aside.mkdir(parents=True)
    state.write(set_aside / STATE.name)

    state.set_aside = str(set_aside)
    if stage <= 0:
        state.inputs = inputs
        state.prepared = True
    FOREIGN.write_text(json.dumps(foreign) if foreign else "")
    OUTPUTS.write_text(f"{stage}\n")
    state.write()
    STARTED.touch()
    move(outdated, Path(), set_aside)


def check(paths: list[str]) -> None:
    """Each path is a file or a stage's directory. With a slash at its end, it is a folder that gets recordings."""
    if not State.read().prepared:
        return
    foreign = json.loads(FOREIGN.read_text())
    recordings = recordings_among(foreign)

    def is_in_the_way(name: str, path: str) -> bool:
        if path.endswith("/"):
            return name.startswith(path)
        if not name.startswith(f"{path}/"):
            return name == path
        first, *rest = name.removeprefix(f"{path}/").split("/")
        return name not in recordings and not first.startswith(".") and (not rest or first in STAGE_SUBFOLDERS)

    for path in paths:
        in_the_way = [name for name in foreign if is_in_the_way(name, path) and os.path.lexists(name)]
        if in_the_way:
            sys.exit(
                f"{Path(path).absolute()}: the recipe writes there, but these files are not its own, or have been "
                f"edited: {some_of(in_the_way)}. They were left alone. Move them away, or {ELSEWHERE}."
            )


def is_below(name: str, paths: list[str]) -> bool:
    return any(Path(name).is_relative_to(path) for path in paths)


def written_files(steps: list[list[str]]) -> dict[str, int]:
    """The files that the steps of a run wrote, each with the stage that first named the path nearest to it."""
    foreign = set(json.loads(FOREIGN.read_text() or "[]"))
    run_start = STARTED.stat().st_mtime_ns
    last_step_start = OUTPUTS.stat().st_mtime_ns
    written: dict[str, int] = {}
    stage_of_path = {path: int(stage) for stage, *paths in reversed(steps) for path in paths}
    for path in sorted(stage_of_path, key=len, reverse=True):
        names = list(files_in(path))
        recordings = set() if path.endswith("/") else recordings_among(names)
        for name in names:
            if name in written or name in foreign or name in recordings or not signature(name):
                continue
            # A killed run is ended much later. Only its last step can have written after that step's start.
            time = signature(name)[1]
            if run_start <= time and (time <= last_step_start or is_below(name, steps[-1][1:])):
                written[name] = stage_of_path[path]
    return written


def end(finished: bool) -> None:
    if not STARTED.exists():
        return
    state = State.read()
    steps = [line.split("\t") for line in OUTPUTS.read_text().splitlines()]
    files = state.own_files()
    for name, stage in written_files(steps).items():
        files[name] = [stage, *signature(name)]
    state.files = files

    set_aside = Path(state.set_aside)
    earlier = [os.path.relpath(name, set_aside) for name in files_in(str(set_aside))]
    earlier = [name for name in earlier if name != STATE.name]
    if finished:
        shutil.rmtree(SET_ASIDE, ignore_errors=True)
    elif earlier and int(steps[-1][0]) <= 0:
        state = undo_stage_0(state, set_aside, earlier)
    elif earlier:
        print(f"What this run outdated is kept in {set_aside.absolute()} until a run finishes.", file=sys.stderr)
    state.write()
    STARTED.unlink()


def undo_stage_0(state: State, set_aside: Path, earlier: list[str]) -> State:
    """Put the earlier run back in place of a preparation that failed, and return its state."""
    before = State.read(set_aside / STATE.name)
    for name in state.files.keys() - before.own_files().keys():
        os.unlink(name)
        remove_empty_parents(name, Path())
    move([name for name in earlier if not os.path.lexists(name)], set_aside, Path())
    print("The data were not prepared, so the files of the earlier run are back in place.", file=sys.stderr)
    return before


def main(command: str, *arguments: str) -> None:
    if command == "start":
        stage, methods_stage, replace, *settings = arguments
        values = dict(setting.split("=", 1) for setting in settings)
        start(int(stage), int(methods_stage), replace == "true", values)
    elif command == "check":
        check(list(arguments))
    else:
        end(finished=arguments[0] == "true")


if __name__ == "__main__":
    main(*sys.argv[1:])
