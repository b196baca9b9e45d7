#!/usr/bin/env python3
"""Write kernel_list.json, from which `kaldi-dt compile` works, by running every stage on the tiny corpus.

Run it after changing a kernel's arguments, and twice if it had to compile: a kernel that is being compiled also asks
for those that it calls, which need not be listed. With --check it only tells whether the list has every call.
"""

import argparse
import io
import json
import multiprocessing
import os
import shutil
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

from record_outputs import FILES, GROUPS, TINY, call, steps

from kaldi_dt.compiled import kernel_cache
from kaldi_dt.compiled.kernel_list import LIST_FILE, KernelCall, calls_by_stage
from kaldi_dt.jobs.threads import available_cores
from kaldi_dt.stages.registry import STAGES

Calls = dict[str, list[KernelCall]]  # By stage.
_PROCESSES = multiprocessing.get_context("forkserver")


def run_steps(folder: Path, steps: list[list[str]], answer: Connection) -> None:
    os.chdir(folder)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        for words in steps:
            call(*words)
    answer.send([KernelCall.of(*each) for each in kernel_cache.requested])


def calls_of_group(by_stage: bool, group: str) -> list[tuple[str, list[KernelCall]]]:
    """A kernel is asked for only once in a process. So to tell the calls `by_stage`, each step needs its own."""
    found = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(TINY, Path(scratch, "s5"), ignore=shutil.ignore_patterns("expected", "tables"))
        for name, text in FILES.items():
            (folder / name).write_text(text)
        for part in [[words] for words in steps(group)] if by_stage else [list(steps(group))]:
            receiving, sending = _PROCESSES.Pipe(duplex=False)
            process = _PROCESSES.Process(target=run_steps, args=(folder, part, sending))
            process.start()
            sending.close()
            try:
                found.append((part[-1][0].replace("_", "-"), receiving.recv()))
            except EOFError:
                sys.exit(f"A step of the group {group} failed.")
            process.join()
    return found


def record(by_stage: bool) -> Calls:
    _PROCESSES.set_forkserver_preload(["__main__", *(stage.module for stage in STAGES.values())])
    runs: dict[str, list[list[KernelCall]]] = {name: [] for name in STAGES}
    with ThreadPoolExecutor(available_cores()) as threads:
        for found in threads.map(partial(calls_of_group, by_stage), GROUPS):
            for stage, own in found:
                if own:
                    runs[stage].append(own)
    return {stage: usual_last(own) for stage, own in runs.items()}


def usual_last(runs: list[list[KernelCall]]) -> list[KernelCall]:
    """The calls of a stage's runs. Those that most runs make come last, where compiling ahead begins."""
    counts = Counter(each for own in runs for each in dict.fromkeys(own))
    return sorted(counts, key=lambda each: 2 * counts[each] >= len(runs))


def write(calls: Calls) -> None:
    distinct = sorted({each for own in calls.values() for each in own})
    rows = ",\n".join(f"  [{json.dumps(each.name)}, {each.types}]" for each in distinct)
    stages = ",\n".join(f'  "{stage}": {list(map(distinct.index, own))}' for stage, own in calls.items())
    LIST_FILE.write_text(f'{{\n "calls": [\n{rows}\n ],\n "stages": {{\n{stages}\n }}\n}}\n')


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="run it after kaldi-dt compile")
    if parser.parse_args().check:
        listed = {each for own in calls_by_stage().values() for each in own}
        if missing := {each.name for own in record(by_stage=False).values() for each in own if each not in listed}:
            sys.exit(f"{LIST_FILE.name} lacks calls of {', '.join(sorted(missing))}. Run {sys.argv[0]}.")
        return
    write(record(by_stage=True))


if __name__ == "__main__":
    main()
