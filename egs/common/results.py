"""Print the errors of every scored system in an exp folder, as a table."""

import json
import sys
from pathlib import Path
from typing import Any

Metrics = dict[str, Any]


def metrics_of(folder: Path) -> Metrics:
    """Of a decode's scoring, or of a classification."""
    path = folder / "results.json"
    results = json.loads(path.read_text()) if path.exists() else {}
    return results if results.get("stage") == "classify" else results.get("score", {})


def is_outdated(folder: Path) -> bool:
    """Whether the model of its baseline has been trained again since, by a run that left this system out."""
    baseline = metrics_of(folder)["options"]["baseline"]
    model = Path(baseline).parent / "final.mdl"
    return bool(baseline) and model.exists() and model.stat().st_mtime > (folder / "results.json").stat().st_mtime


def cell(metrics: Metrics) -> str:
    if not metrics:
        return "-"
    size = metrics.get("words") or metrics["segments"]
    return f"{100 * metrics['errors'] / size:.2f} ({metrics['errors']}/{size})"


def row(name: str, dev: Metrics, test: Metrics) -> tuple[str, ...]:
    last = test or dev
    weights = f"{dev['lmwt']}, {dev['word_ins_penalty']}" if "lmwt" in dev else ""
    change = "{difference:+.2f} ({low:+.2f} to {high:+.2f})".format(**last["baseline"]) if "baseline" in last else ""
    return name, cell(dev), cell(test), weights, Path(last["options"]["baseline"]).parent.name, change


def main(exp: Path) -> None:
    print("Errors in %. LM weight and insertion penalty are chosen on dev. The last column is the change")
    print("from the baseline (on test, if there is one), with its 95% bootstrap interval.")
    if any(exp.glob("*/whole_dev")):
        print("Rows marked `whole` are of the same lattices under the whole LM; the others are of the pruned one.")
    if any(exp.glob("*/*_heard")):
        print("Rows marked `heard` are of a tenth of the training set.")
    print("Rows marked `classify` count wrongly classified segments, or for a CRF frames.\n")
    rows: list[tuple[str, ...]] = [("system", "dev", "test", "weight", "baseline", "change")]
    for kind, mark in (("decode", ""), ("whole", ":whole"), ("classify", ":classify")):
        for system in sorted(exp.iterdir()):
            if (dev := metrics_of(system / f"{kind}_dev")) and not is_outdated(system / f"{kind}_dev"):
                rows.append(row(system.name + mark, dev, metrics_of(system / f"{kind}_test")))
                if heard := metrics_of(system / f"{kind}_heard"):
                    rows.append(row(f"{system.name}{mark}:heard", {}, heard))
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    for cells in rows:
        print("".join(map(str.ljust, cells, widths)).rstrip())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
