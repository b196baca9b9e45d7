"""`results.json`: what a stage was given, did and measured."""

import json
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.results_layout import misfits
from kaldi_dt.io.kaldi.streams import read_bytes, write_bytes

FORMAT_VERSION = 1
Results = dict[str, Any]


def read_results(folder: Path) -> Results:
    """The directory's `results.json`; empty if it has none, as when Kaldi made it."""
    path = folder / "results.json"
    if not path.exists():
        return {}
    try:
        results = json.loads(read_bytes(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error})", "Delete it and run its stage again", path) from error
    if not isinstance(results, dict) or not isinstance(results.get("format_version"), int):
        raise InputError("it was not written by kaldi_dt", "Move it out of the way", path)
    if results["format_version"] > FORMAT_VERSION:
        raise InputError(f"it has format version {results['format_version']}", "Upgrade kaldi_dt", path)
    try:
        wrong = next(misfits(results), None)
    except RecursionError:
        wrong = "nesting"
    if wrong:
        raise InputError(f"its {wrong} is not as a stage writes it", "Delete it and run its stage again", path)
    return results


def write_results(folder: Path, results: Results) -> None:
    """Write `results.json` with its format version. NumPy values become plain numbers and lists."""
    text = json.dumps({"format_version": FORMAT_VERSION, **results}, indent=1, default=lambda value: value.tolist())
    write_bytes(folder / "results.json", f"{text}\n".encode())
