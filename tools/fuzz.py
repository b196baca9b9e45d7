#!/usr/bin/env python3
"""Fuzz the readers with atheris (pip install atheris). Anything but a result or an InputError is a fault.

Usage: tools/fuzz.py WORK_DIR SECONDS [kaldi] [ours] [text]
       tools/fuzz.py WORK_DIR replay

Each input replaces one file of a small system, which is then put to use with bounds checks in the kernels;
fuzz_targets.py lists them. The first input of each distinct fault is kept in WORK_DIR/faults with its traceback,
and `replay` tries those again. Generated text never runs: shell commands are refused.
"""

import gzip
import importlib
import inspect
import json
import logging
import os
import pkgutil
import resource
import shutil
import signal
import subprocess
import sys
import time
import traceback
import warnings
import zlib
from collections import Counter, defaultdict
from pathlib import Path
from random import Random
from typing import Any

import atheris
from fuzz_mutations import mutate_json, mutate_npz, mutate_text

import kaldi_dt.io
from kaldi_dt.io.kaldi.streams import pipes_allowed

SEED_BYTES = 48_000  # A longer archive of Kaldi's is cut to this.
LONGEST_INPUT = 1 << 20
SECONDS_AN_INPUT = 20  # Of processor time.
MEMORY_BYTES = 6 << 30
MUTATORS = {".npz": mutate_npz, ".json": mutate_json}


class TooSlow(BaseException):
    """One input took all its time. No handler in the package catches this."""


class Fuzzer:
    """An input is the path of a target, a newline, and the contents that the file gets."""

    def __init__(self, work: Path, targets: list[Any]) -> None:
        self._work = work
        self._targets = {os.fsencode(target.path): target for target in targets}
        self._seeds = {name: self._seed(target.path) for name, target in self._targets.items()}
        self._found: dict[bytes, list[bytes]] = defaultdict(list)  # The contents that reached new code.
        self._seconds = dict.fromkeys(self._targets, 0.0)
        self._tried: Counter[str] = Counter()

    def _seed(self, path: Path) -> bytes:
        data = (self._work / "sound" / path).read_bytes()
        return gzip.decompress(data)[:SEED_BYTES] if path.suffix == ".gz" else data

    def warm_up(self) -> None:
        """Compile the kernels, and see that each use works on the sound file."""
        for use in {repr(target.use): target.use for target in self._targets.values()}.values():
            _empty(Path("out"))
            try:
                use()
            except kaldi_dt.InputError as error:
                print(f"A sound file is refused, so its damage may go unseen: {error}", file=sys.stderr)

    def mutate(self, data: bytes, _: int, seed: int) -> bytes:
        """The next input. Targets differ a thousandfold in cost, so the one that has had the least time gets it."""
        name, _newline, contents = data.partition(b"\n")
        if name in self._targets and contents not in self._found[name]:
            self._found[name].append(contents)
        random = Random(seed)
        name = min(self._seconds, key=self._seconds.__getitem__)
        contents = random.choice(self._found[name] if self._found[name] and seed % 3 == 0 else [self._seeds[name]])
        is_binary = b"\0" in self._seeds[name]
        mutator = MUTATORS.get(self._targets[name].path.suffix, None if is_binary else mutate_text)
        for _ in range(random.choice([1, 1, 1, 2, 4])):
            if mutator and random.randrange(10):
                try:
                    contents = mutator(contents, random)
                    continue
                except Exception:  # The change does not apply to this value, or the file is past parsing.
                    pass
            if mutator not in MUTATORS.values() or not random.randrange(4):
                contents = atheris.Mutate(contents, len(contents) + 64)
        return (name + b"\n" + contents)[:LONGEST_INPUT]

    def fault_of(self, data: bytes) -> BaseException | None:
        """Put one input to use, and return what should not have been raised."""
        name, _, contents = data.partition(b"\n")
        if name not in self._targets:
            return None
        path, use = self._targets[name]
        started = time.process_time()
        _empty(Path("out"))
        path.write_bytes(contents)
        signal.setitimer(signal.ITIMER_PROF, SECONDS_AN_INPUT)
        try:
            use()
        except (kaldi_dt.InputError, kaldi_dt.UsageError):
            pass
        except (Exception, TooSlow) as error:
            return error
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            shutil.copyfile(self._work / "sound" / path, path)
            self._seconds[name] += time.process_time() - started
            self._tried[str(path)] += 1
        return None

    def try_input(self, data: bytes) -> None:
        """Keep the input if its fault is new, and go on."""
        if error := self.fault_of(data):
            kept = self._work / "faults" / _name_of(error)
            if not kept.exists():
                kept.write_bytes(data)
                Path(f"{kept}.txt").write_text("".join(traceback.format_exception(error)), errors="replace")
        if self._tried.total() % 100 == 0:  # libFuzzer ends the process without running Python's exit handlers.
            (self._work / "tried" / f"{os.getpid()}.json").write_text(json.dumps(self._tried))


def _name_of(error: BaseException) -> str:
    """Faults are distinct if their types or their last lines in the package differ."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "/kaldi_dt/" in frame.filename]
    if not frames:
        return f"{type(error).__name__}.{zlib.crc32(str(error).encode(errors='replace')):x}"
    return f"{type(error).__name__}.{Path(frames[-1].filename).stem}.{frames[-1].lineno}"


def _empty(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()


def _too_slow(*_: object) -> None:
    raise TooSlow


def _refuse_programs(event: str, arguments: tuple[Any, ...]) -> None:
    """A second guard behind --no-pipes."""
    if event in ("os.system", "subprocess.Popen"):
        raise RuntimeError("a program was about to run")


def _instrument_readers() -> None:
    """Let the branches in `kaldi_dt.io` guide the search. Kernels are not plain functions, and stay as they are."""
    for found in pkgutil.walk_packages(kaldi_dt.io.__path__, "kaldi_dt.io."):
        if "lhotse" in found.name:
            continue
        module = importlib.import_module(found.name)
        for owner in (module, *(each for each in vars(module).values() if inspect.isclass(each))):
            for function in vars(owner).values():
                if inspect.isfunction(function) and function.__code__.co_filename == module.__file__:
                    atheris.instrument_func(function)


def _start(work: Path, groups: list[str]) -> Fuzzer:
    """A fuzzer in a fresh copy of the sound system, with its guards up."""
    os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(work / "kernels")}
    from fuzz_targets import GROUPS, targets  # It imports numba, which reads those variables.

    _instrument_readers()
    pipes_allowed.set(False)
    logging.disable()
    warnings.simplefilter("ignore")
    shutil.rmtree(work / "damaged", ignore_errors=True)
    os.chdir(shutil.copytree(work / "sound", work / "damaged", symlinks=True))
    fuzzer = Fuzzer(work, targets(groups or list(GROUPS)))
    fuzzer.warm_up()
    sys.addaudithook(_refuse_programs)
    signal.signal(signal.SIGPROF, _too_slow)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    return fuzzer


def _fuzz(work: Path, seconds: str, groups: list[str]) -> None:
    fuzzer = _start(work, groups)
    (work / "started").touch()
    options = [f"-max_total_time={seconds}", f"-max_len={LONGEST_INPUT}", f"-artifact_prefix={work}/faults/"]
    options += [f"-timeout={10 * SECONDS_AN_INPUT}", f"-report_slow_units={10 * SECONDS_AN_INPUT}", "-rss_limit_mb=0"]
    options += ["-mutate_depth=1"]  # The mutator is then handed only inputs that reached new code.
    atheris.Setup([sys.argv[0], *options], fuzzer.try_input, custom_mutator=fuzzer.mutate)
    atheris.Fuzz()


def _replay(work: Path) -> int:
    fuzzer = _start(work, [])
    left = 0
    for path in sorted((work / "faults").iterdir()):
        data = path.read_bytes()
        if path.suffix != ".txt" and (error := fuzzer.fault_of(data)):
            print(f"{path.name}: {data.splitlines()[0].decode()}: {_name_of(error)}: {str(error)[:200]!r}", flush=True)
            left += 1
    return left


def _supervise(work: Path, seconds: float, groups: list[str]) -> int:
    """Fuzz in a child process, and start another whenever a crash in compiled code ends it."""
    for name in ("faults", "tried"):
        (work / name).mkdir(parents=True, exist_ok=True)
    this = [sys.executable, __file__, str(work)]
    if not (work / "sound").exists():
        subprocess.run([*this, "prepare"], check=True)
    while seconds >= 1:
        (work / "started").unlink(missing_ok=True)
        subprocess.run([*this, "child", str(int(seconds)), *groups], stdin=subprocess.DEVNULL)
        if not (work / "started").exists():
            sys.exit("A use fails on the sound files.")
        seconds -= time.time() - (work / "started").stat().st_mtime
    tried = sum(sum(json.loads(path.read_text()).values()) for path in (work / "tried").iterdir())
    faults = sorted(path.name for path in (work / "faults").iterdir() if path.suffix != ".txt")
    print(f"{tried} inputs so far, {len(faults)} distinct faults", *faults, sep="\n")
    return len(faults)


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    work = Path(sys.argv[1]).resolve()
    action, *rest = sys.argv[2:]
    if action == "prepare":
        from fuzz_targets import prepare

        shutil.rmtree(work / "damaged", ignore_errors=True)
        prepare(work / "damaged")  # Stages record absolute paths, so they run where the fuzzer will.
        (work / "damaged").rename(work / "sound")
    elif action == "child":
        _fuzz(work, rest[0], rest[1:])
    elif action == "replay":
        sys.exit(_replay(work) > 0)
    else:
        sys.exit(_supervise(work, float(action), rest) > 0)


if __name__ == "__main__":
    main()
